"""Transfer matrices of the closed loop, which are affine in the filter Q."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError
from ...numerics.arrays import Array


class Factors(NamedTuple):
    """The map `fixed + left Q right` at several frequencies, which are the first axis."""

    fixed: Array
    left: Array
    right: Array


class LoopMap:
    """A transfer matrix of the closed loop, as it depends on Q. A `FilterProblem` has several.

    ``loop_map[rows, columns]`` picks some outputs and inputs.
    """

    def __init__(self, factors: Callable[[Array], Factors]) -> None:
        self.factors = factors

    def weighted(self, weight: Callable[[Array], ArrayLike] | float) -> LoopMap:
        """Return the map times a scalar that may depend on the frequency.

        Parameters
        ----------
        weight : callable or float
            A function gets an array of angular frequencies.

        Returns
        -------
        LoopMap
        """

        def factors(omega: Array) -> Factors:
            fixed, left, right = self.factors(omega)
            values = np.broadcast_to(weight(omega) if callable(weight) else weight, omega.shape)
            if not np.isfinite(values).all():
                raise ModelError("The weight of a tuning must be finite at every frequency.")
            return Factors(fixed * values[:, None, None], left * values[:, None, None], right)

        return LoopMap(factors)

    def __getitem__(self, key: tuple[Any, Any]) -> LoopMap:
        def factors(omega: Array) -> Factors:
            fixed, left, right = self.factors(omega)
            rows = np.atleast_1d(np.arange(fixed.shape[1])[key[0]])
            columns = np.atleast_1d(np.arange(fixed.shape[2])[key[1]])
            return Factors(fixed[:, rows[:, None], columns], left[:, rows], right[..., columns])

        return LoopMap(factors)


def stacked(upper: LoopMap, lower: LoopMap) -> LoopMap:
    """Return one map above another that has the same input."""

    def factors(omega: Array) -> Factors:
        first, second = upper.factors(omega), lower.factors(omega)
        fixed = np.concatenate([first.fixed, second.fixed], axis=1)
        return Factors(fixed, np.concatenate([first.left, second.left], axis=1), first.right)

    return LoopMap(factors)


def driven_by(loop_map: LoopMap, source: Array) -> LoopMap:
    """Return a map behind a system, at the frequencies for which its values are given."""

    def factors(omega: Array) -> Factors:
        fixed, left, right = loop_map.factors(omega)
        return Factors(fixed @ source, left, right @ source)

    return LoopMap(factors)


def seen_through(system: Array, loop_map: LoopMap) -> LoopMap:
    """Return a map before a system, at the frequencies for which its values are given."""

    def factors(omega: Array) -> Factors:
        fixed, left, right = loop_map.factors(omega)
        return Factors(system @ fixed, system @ left, right)

    return LoopMap(factors)
