"""Carry a step's kernels and weights back through the steps that prepared the plant."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..numerics.arrays import Array
from ..numerics.functions.profile import Profile, interpolate, trimmed
from ..numerics.kernels.kernel import Kernel
from ..numerics.kernels.kernel_plot import Curve
from .changes.change import Change, Composition
from .changes.pointwise import Mixing, Remap, Scaling
from .changes.restating import Unrolling
from .step import Step

# The results that multiply the PDE's state under an integral, and those that are shapes of it.
WEIGHTS = ("Sigma1", "Sigma2", "R")
SHAPES = ("N", "Gamma1")
# A profile times the factor of `Coordinates` gets this many more terms. Those below `_ROUNDING`
# times its size are dropped again.
_TERMS_OF_FACTOR = 40
_ROUNDING = 1e-13
# A sphere's factor z has no inverse at its centre, so z is kept above this fraction of the radius.
_INSIDE = 1e-9


@dataclass(frozen=True)
class Coordinates:
    """x_step(place(z)) = factor(z) x(z), where z runs over the plant's own `length`."""

    length: float
    step_length: float
    is_reflected: bool
    factor: Callable[[Array], Array]
    is_changed: bool = False

    def place(self, z: Array) -> Array:
        """Return the step's coordinate of points of the plant."""
        fractions = z / self.length
        return (1 - fractions if self.is_reflected else fractions) * self.step_length

    def back(self, places: Array) -> Array:
        """Return the plant's coordinate of points of the step."""
        fractions = places / self.step_length
        return (1 - fractions if self.is_reflected else fractions) * self.length

    def then(self, matrix: Callable[[Array], Array], **changes: Any) -> Coordinates:
        """Return the coordinates after a factor, which is a function of the present place."""

        def factor(z: Array) -> Array:
            return matrix(self.place(z)) @ self.factor(z)

        return replace(self, factor=factor, is_changed=True, **changes)


def coordinates_after(pde: DistributedBlock, steps: Sequence[Step]) -> Coordinates:
    """Return what the steps that act point by point have made of a PDE's coordinates."""
    identity = np.eye(pde.size)
    found = Coordinates(pde.length, pde.length, False, lambda z: np.tile(identity, (len(z), 1, 1)))
    for change, is_dual in _changes_of(steps):
        if isinstance(change, Unrolling):
            found = found.then(
                lambda z: np.maximum(z, _INSIDE * pde.length)[:, None, None] * identity
            )
        elif isinstance(change, Remap):
            axis = change.forward
            # An error is dual to the state that the step stretched, and so shrinks by as much.
            matrix = identity[axis.order] * (axis.length / axis.old.length if is_dual else 1)
            is_reflected = found.is_reflected != axis.reflect
            found = found.then(
                partial(_fixed, matrix), step_length=axis.length, is_reflected=is_reflected
            )
        elif isinstance(change, Scaling):
            exponent = -change.exponent.reflected() if is_dual else change.exponent
            found = found.then(partial(_exponential, exponent))
        elif isinstance(change, Mixing):
            found = found.then(change.inverse.T.reflected() if is_dual else change.T)
    return found


def _changes_of(steps: Sequence[Step]) -> Iterator[tuple[Change, bool]]:
    """Yield each change, also those within one step, and whether it belongs to the dual."""
    for step in steps:
        parts = cast(Composition, step.change).changes if "T_mixing" in step else (step.change,)
        yield from ((part, step.dual is not None) for part in parts)


def _fixed(matrix: Array, places: Array) -> Array:
    return matrix


def _exponential(exponent: Profile, places: Array) -> Array:
    return np.exp(exponent.diagonal(places))[..., None] * np.eye(exponent.shape[0])


class OwnKernel(Kernel):
    """A step's kernel on the plant's own axis, for the plant's own state."""

    def __init__(self, kernel: Kernel, coordinates: Coordinates, diffusion: Profile) -> None:
        self._kernel, self._coordinates, self.diffusion = kernel, coordinates, diffusion
        self.is_upper = coordinates.is_reflected

    def values_inside(self, z: Array, s: Array) -> Array:
        """Return the step's kernel, with the factors of both points and that of ds."""
        own = self._coordinates
        values = self._kernel(own.place(z), own.place(s)) * own.step_length / own.length
        return np.linalg.solve(own.factor(z), values @ own.factor(s))

    def kinks(self, row: int, column: int) -> list[Curve]:
        """Return the step's kinks on the plant's axis."""
        own = self._coordinates
        places = abs(own.factor(np.array([own.length]))[0]).argmax(axis=0)
        curves = self._kernel.kinks(places[row], places[column])
        return [(own.back(z), own.back(s)) for z, s in curves]


def own_profile(profile: Profile, own: Coordinates, *, is_weight: bool) -> Profile:
    """Return a weight that gives the same integral, or the shape that a state has, in the plant."""

    def values(z: Array) -> Array:
        if is_weight:
            return profile(own.place(z)) @ own.factor(z) * own.step_length / own.length
        return np.linalg.solve(own.factor(z), profile(own.place(z)))

    breaks = np.sort(own.back(profile.breaks)).clip(0, own.length)
    return trimmed(interpolate(values, breaks, profile.terms + _TERMS_OF_FACTOR), _ROUNDING)


def marked(result: Any, own: Coordinates) -> Any:
    """Return a kernel or a profile whose plots say that their z is not the plant's."""
    if not own.is_changed or not isinstance(result, Kernel | Profile):
        return result
    twin = copy(result)
    object.__setattr__(twin, "axis_note", "in the step's coordinates")
    return twin
