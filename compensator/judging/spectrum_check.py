"""Assigned eigenvalues beside those that a loop has."""

from dataclasses import dataclass, replace

from ...errors import ConvergenceError, DesignWarning, warn
from ...numerics.arrays import Array, format_number
from ...numerics.linalg.eigen import match

TOO_SENSITIVE = (
    "The loop is too sensitive for the accuracy reached. Try a slower decay rate; or a smaller mu "
    "and slower poles that lie further apart, with a different mu for each component."
)


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumCheck:
    """The eigenvalues `assigned` to the `blocks`, those `achieved`, and the loop's `decay_rate`."""

    blocks: tuple[str, ...]
    assigned: Array
    achieved: Array
    decay_rate: float

    @classmethod
    def _of(cls, blocks: tuple[str, ...], assigned: Array, found: Array) -> "SpectrumCheck":
        return cls(blocks, assigned, match(assigned, found), float(-found.real.max()))

    def _part(self, rows: slice) -> "SpectrumCheck":
        return replace(
            self,
            blocks=self.blocks[rows],
            assigned=self.assigned[rows],
            achieved=self.achieved[rows],
        )

    @property
    def promised_rate(self) -> float:
        """The decay rate of the slowest assigned eigenvalue."""
        return float(-self.assigned.real.max())

    @property
    def error(self) -> float:
        """The largest relative deviation. Eigenvalues within 2% of each other count by their mean.

        An error e splits a k-fold eigenvalue by e^(1/k), but moves the mean only by e.
        """
        near = abs(self.assigned[:, None] - self.assigned) <= 0.02 * abs(self.assigned)[:, None]
        return float(
            abs(near @ (self.achieved - self.assigned) / near.sum(axis=1) / self.assigned).max()
        )

    def _badness(self, allowed: float = 0.005) -> float:
        """Return one at the limit of what is accepted: the `allowed` error, or 2% of the rate."""
        return max(self.error / allowed, (1 - self.decay_rate / self.promised_rate) / 0.02)

    def _mismatch(self, what: str, diagnosis: str) -> str:
        worst = abs(self.achieved / self.assigned - 1).argmax()
        return (
            f"Not converged: {what} has the decay rate {self.decay_rate:.4g} for a promised "
            f"{self.promised_rate:.4g}, and the eigenvalue {format_number(self.achieved[worst])} "
            f"for an assigned {format_number(self.assigned[worst])} (block "
            f"'{self.blocks[worst]}'). {diagnosis}"
        )

    def _complain(self, what: str, diagnosis: str) -> None:
        """Warn that the loop is not the one designed, or raise if it is far from it."""
        message = self._mismatch(what, diagnosis)
        if not self.decay_rate >= self.promised_rate / 2:
            raise ConvergenceError(message)
        warn(message, DesignWarning)

    def __repr__(self) -> str:
        width = max(map(len, ("block", *self.blocks)))
        rows = [("block", "assigned", "achieved")]
        for block, wanted, found in zip(self.blocks, self.assigned, self.achieved, strict=True):
            rows.append((block, format_number(wanted, 6), format_number(found, 6)))
        return "\n".join(f"{a:{width}}  {b:>18}  {c:>20}" for a, b, c in rows)
