"""A linear block as data: for a saved design, and where a change of coordinates has no class."""

from dataclasses import dataclass

from ....errors import ModelError
from ...block import store
from ..forms.distributed_block import DistributedBlock, terms_of_block
from ..forms.terms import Terms
from ..forms.weak_form import WeakForm, form_with


@dataclass(frozen=True, eq=False, repr=False)
class RecordedBlock(DistributedBlock):
    """A block that is nothing but its terms, and the words that described it."""

    terms: Terms
    description: str

    def __post_init__(self) -> None:
        store(self, size=self.terms.mass.shape[0], length=self.terms.mass.length)

    @property
    def start(self) -> float:
        """The left end of the domain."""
        return self.terms.start

    def weak_form(self) -> WeakForm:
        """Return the recorded terms."""
        return form_with(self, self.terms)

    def describe(self) -> str:
        """Return the recorded words."""
        return self.description


def recorded_block(block: DistributedBlock) -> RecordedBlock:
    """Return a linear block as data."""
    if not block.is_linear:
        raise ModelError(
            f"Block '{block.name}' is nonlinear, and a file cannot hold its functions."
        )
    return RecordedBlock(block.name, terms_of_block(block), block.describe(), symbol=block.symbol)
