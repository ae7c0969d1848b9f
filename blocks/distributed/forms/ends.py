"""Boundary conditions of a PDE with diffusion."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ....errors import ModelError
from ....numerics.arrays import Array, as_real, frozen

BoundaryCondition: TypeAlias = float | str | Array | Sequence[float | str]
"""A Robin coefficient, "neumann", "dirichlet" or "periodic", or a list of these."""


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
        The PDE whose joint has set this end's conditions, if there is one.
    periodic : ndarray of bool
        Which components go on at the other end.
    """

    robin: Array
    dirichlet: Array
    joined_to: str | None = None
    periodic: Array = field(default_factory=lambda: np.zeros(1, dtype=bool))

    def __post_init__(self) -> None:
        object.__setattr__(self, "robin", frozen(np.where(self.dirichlet, 0.0, self.robin)))
        object.__setattr__(self, "dirichlet", frozen(self.dirichlet))
        periodic = np.broadcast_to(self.periodic, self.dirichlet.shape)
        object.__setattr__(self, "periodic", frozen(periodic))


def as_end(value: BoundaryCondition | End, size: int, what: str) -> End:
    """Return the end that a user typed, or that of another block."""
    if isinstance(value, End):
        typed = np.array(value.robin, dtype=object)
        typed[value.dirichlet] = "dirichlet"
        typed[value.periodic] = "periodic"
        value = typed.tolist()
    entries = np.array(value, dtype=object)
    if entries.shape == (size, size) and not np.any(entries[~np.eye(size, dtype=bool)]):
        entries = entries.diagonal()
    words = {entry.lower() for entry in entries.flat if isinstance(entry, str)}
    if entries.shape not in [(), (size,)] or words - {"dirichlet", "neumann", "flux", "periodic"}:
        raise ModelError(
            f'{what} must be a Robin coefficient, "neumann", "dirichlet" or "periodic", or a '
            f"list of {size} of these, but is {value!r}."
        )
    entries = np.broadcast_to(entries, size)
    robin = as_real([0.0 if isinstance(entry, str) else entry for entry in entries], what)
    kinds = np.array([str(entry).lower() for entry in entries])
    return End(robin, kinds == "dirichlet", periodic=kinds == "periodic")


def free_end(size: int) -> End:
    """Return the end through which nothing flows but what is connected to it."""
    return End(np.zeros(size), np.zeros(size, dtype=bool))


def has_condition(end: End) -> Array:
    """Say for each component whether its end is anything but free."""
    return (end.robin != 0) | end.dirichlet | end.periodic
