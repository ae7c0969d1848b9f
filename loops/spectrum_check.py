"""Assigned eigenvalues beside those that a loop has."""

from dataclasses import dataclass
from math import inf

import numpy as np

from ..errors import ConvergenceError, DesignWarning, warn
from ..numerics.arrays import Array, format_number
from ..numerics.linalg.eigen import match

TOO_SENSITIVE = (
    "The loop is too sensitive for the accuracy reached. Try a slower decay rate, or slower poles "
    "that lie further apart. For diffusion, try a smaller mu, with a different mu for each "
    "component."
)
# The relative errors that are accepted: in an eigenvalue of one half of a design, in one of the
# whole loop, which is far more sensitive, and in the decay rate of either.
ERROR_OF_HALF = 0.005
ERROR_OF_LOOP = 0.02
_LOSS_OF_RATE = 0.02
# Assigned eigenvalues this near to each other count as one multiple eigenvalue.
_MULTIPLE = 0.02
# A promised rate that is short of the one asked for by less than this fraction differs by rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumCheck:
    """The eigenvalues that a design assigned, beside those that it has on a fine model.

    Attributes
    ----------
    blocks : tuple of str
        The block to which each eigenvalue belongs.
    assigned, achieved : ndarray
        The eigenvalues, pair by pair.
    decay_rate : float
        That of the slowest of all eigenvalues of the model.
    bounded : tuple of str
        The blocks of transport. What they are assigned is only a bound, and beside it stands the
        slowest eigenvalue that belongs to no other block.
    """

    blocks: tuple[str, ...]
    assigned: Array
    achieved: Array
    decay_rate: float
    resolution: int = 0  # of the model, in the check of a half design
    bounded: tuple[str, ...] = ()

    @property
    def promised_rate(self) -> float:
        """The decay rate of the slowest assigned eigenvalue."""
        return float(-self.assigned.real.max())

    @property
    def error(self) -> float:
        """The largest relative deviation. Eigenvalues within 2% of each other count by their mean.

        An error e splits a k-fold eigenvalue by e^(1/k), but moves the mean only by e.
        """
        is_exact = ~np.isin(self.blocks, self.bounded)
        assigned, achieved = self.assigned[is_exact], self.achieved[is_exact]
        near = abs(assigned[:, None] - assigned) <= _MULTIPLE * abs(assigned)[:, None]
        mean_errors = near @ (achieved - assigned) / near.sum(axis=1)
        return float(abs(mean_errors / assigned).max(initial=0))

    def __repr__(self) -> str:
        width = max(map(len, ("block", *self.blocks)))
        rows = [("block", "assigned", "achieved")]
        for block, wanted, found in zip(self.blocks, self.assigned, self.achieved, strict=True):
            rows.append(
                (
                    block,
                    "below " * (block in self.bounded) + format_number(wanted, 6),
                    format_number(found, 6),
                )
            )
        return "\n".join(f"{a:{width}}  {b:>18}  {c:>20}" for a, b, c in rows)


def compare_spectra(
    blocks: tuple[str, ...], assigned: Array, found: Array, bounded: tuple[str, ...] = ()
) -> SpectrumCheck:
    """Pair the assigned eigenvalues with some of those that were found."""
    is_exact, achieved = ~np.isin(blocks, bounded), np.zeros(len(blocks), complex)
    achieved[is_exact] = match(assigned[is_exact], found)
    if bounded:
        achieved[~is_exact] = max(
            found[~np.isin(found, achieved[is_exact])], key=np.real, default=-inf
        )
    return SpectrumCheck(blocks, assigned, achieved, float(-found.real.max()), bounded=bounded)


def rows_of(check: SpectrumCheck, rows: slice) -> SpectrumCheck:
    """Return a check for some of its eigenvalues."""
    own = check.blocks[rows], check.assigned[rows], check.achieved[rows]
    return SpectrumCheck(*own, check.decay_rate, bounded=check.bounded)


def badness(check: SpectrumCheck, allowed: float = ERROR_OF_HALF) -> float:
    """Return the worse of the errors in the eigenvalues and in the rate; 1 is just accepted."""
    return max(check.error / allowed, (1 - check.decay_rate / check.promised_rate) / _LOSS_OF_RATE)


def badness_of_rate(check: SpectrumCheck) -> float:
    """Return the badness if only the decay rate counts, and not the single eigenvalues."""
    return badness(check, allowed=inf)


def promises_less(check: SpectrumCheck, rate: float) -> bool:
    """Say whether an assigned eigenvalue is slower than a decay rate."""
    return check.promised_rate < rate * (1 - _ROUNDING)


def mismatch(check: SpectrumCheck, what: str, diagnosis: str) -> str:
    """Say by how much `what` misses its eigenvalues, and why."""
    worst = abs(check.achieved / check.assigned - 1).argmax()
    return (
        f"Not converged: {what} has the decay rate {check.decay_rate:.4g} for a promised "
        f"{check.promised_rate:.4g}, and the eigenvalue {format_number(check.achieved[worst])} "
        f"for an assigned {format_number(check.assigned[worst])} (block "
        f"'{check.blocks[worst]}'). {diagnosis}"
    )


def complain(check: SpectrumCheck, what: str, diagnosis: str) -> None:
    """Warn that a loop is not the one designed, or raise if it has less than half its rate."""
    message = mismatch(check, what, diagnosis)
    if not check.decay_rate >= check.promised_rate / 2:  # also if the rate is NaN
        raise ConvergenceError(message)
    warn(message, DesignWarning)
