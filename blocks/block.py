"""What all blocks have in common."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..errors import ModelError
from ..support.pickling import HoldsFunctions
from .ports import Input, Output


@dataclass(frozen=True, eq=False, repr=False)
class Block(HoldsFunctions):
    """A subsystem: a frozen value with a name and ports. `symbol` stands for it in pictures."""

    name: str
    symbol: str = field(default="", kw_only=True)

    _is_signal = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ModelError(f"A block's first argument is its name, but {self.name!r} was given.")

    @property
    def _is_linear(self) -> bool:
        """Whether the block is linear and time-invariant, with no dead time."""
        return True

    def _store(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _part(self, what: str) -> str:
        return f"{what} of block '{self.name}'"

    def replace(self, **changes: Any) -> Self:
        """Return the block that the constructor gives with other values for some arguments."""
        return replace(self, **self._as_given() | changes)

    def _as_given(self) -> dict[str, Any]:
        """Return the arguments, as they were typed, whose stored form depends on the others."""
        return dict(vars(self).get("_given", {}))

    def _changed(self, **fields: Any) -> Self:
        """Return a copy with fields that are already in their checked form."""
        twin = copy(self)
        given = vars(self).get("_given", {})
        twin._store(**fields, _given={key: given[key] for key in given.keys() - fields.keys()})
        return twin

    def _describe(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        return f"<{self.name}: {self._describe()}>"


class LumpedBlock(Block):
    """A block with one input vector and one output vector."""

    n_inputs: int = 1
    n_outputs: int = 1
    n_states: int = 0

    @property
    def input(self) -> Input:
        """The input port."""
        return Input(self, self.n_inputs)

    @property
    def output(self) -> Output:
        """The output port."""
        return Output(self, self.n_outputs)


@dataclass(frozen=True, eq=False, repr=False)
class Signal(LumpedBlock):
    """A named junction: the sum of what is connected to it and what a simulation feeds in."""

    size: int

    _is_signal = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(n_inputs=self.size, n_outputs=self.size)

    def _describe(self) -> str:
        return f"signal of size {self.size}"
