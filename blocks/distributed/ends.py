"""Boundary conditions of a PDE with diffusion."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array, as_real, frozen

BoundaryCondition: TypeAlias = float | str | Array | Sequence[float | str]
"""A Robin coefficient, "neumann" or "dirichlet", or a list with one of these for each component."""


@dataclass(frozen=True, eq=False)
class End:
    """The boundary conditions at one end, by component: x = g, or else x_z = robin x + g.

    Attributes
    ----------
    robin : ndarray
        The Robin coefficients.
    dirichlet : ndarray of bool
        Which components have their value given.
    joined_to : str or None
        The PDE whose joint has made this end a Dirichlet one, if there is one.
    """

    robin: Array
    dirichlet: Array
    joined_to: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "robin", frozen(np.where(self.dirichlet, 0.0, self.robin)))
        object.__setattr__(self, "dirichlet", frozen(self.dirichlet))


def as_end(value: BoundaryCondition | End, size: int, what: str) -> End:
    """Return the end that a user typed, or that of another block."""
    if isinstance(value, End):
        pairs = zip(value.robin, value.dirichlet, strict=True)
        value = ["dirichlet" if is_dirichlet else robin for robin, is_dirichlet in pairs]
    entries = np.array(value, dtype=object)
    if entries.shape == (size, size) and not np.any(entries[~np.eye(size, dtype=bool)]):
        entries = entries.diagonal()
    words = {entry.lower() for entry in entries.flat if isinstance(entry, str)}
    if entries.shape not in [(), (size,)] or words - {"dirichlet", "neumann"}:
        raise ModelError(
            f'{what} must be a Robin coefficient, "neumann" or "dirichlet", or a '
            f"list of {size} of these, but is {value!r}."
        )
    entries = np.broadcast_to(entries, size)
    robin = as_real([0.0 if isinstance(entry, str) else entry for entry in entries], what)
    return End(robin, np.array([str(entry).lower() == "dirichlet" for entry in entries]))
