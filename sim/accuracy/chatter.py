"""Find the block whose function jumps back and forth, where a solver makes no headway."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ...blocks.distributed.derived.end_flux import EndFlux
from ...blocks.lumped.nonlinear import Saturation, StaticBlock
from ...numerics.arrays import Array
from ..modelling.dynamics import Dynamics
from .law_scan import Path

_MANY_JUMPS = 6  # among the last steps
# A solver's points may all lie on one side of a jump. So each is also taken this many steps ahead.
_STEPS_AHEAD = 4
# A change is a jump if half of it is left after its interval was halved this often.
_HALVINGS = 20
_ROUNDING = 1e-6  # a change below this fraction of the function's size is none


def chattering_block(dynamics: Dynamics, recent: Path) -> str | None:
    """Return the first block that has jumped many times in a solver's recent steps."""
    t, X, w = recent
    with suppress(ArithmeticError, ValueError):  # a point may lie outside a function's domain
        rates = np.array([dynamics.load(*point)[0] for point in zip(t, X, w, strict=True)])
        for name in dynamics.storing:  # there, the load is not the rate
            rates[:, dynamics.model.states[name]] = 0
        ahead = X + _STEPS_AHEAD * np.diff(t).mean() * rates
        states = np.stack([X, ahead], axis=1).reshape(2 * len(X), -1)
        own = [
            b.name
            for b in [*dynamics.static, *dynamics.dynamic]
            if not isinstance(b, Saturation | EndFlux)
        ]
        for name in [*own, *dynamics.reacting]:
            if _count_jumps(partial(_result, dynamics, name, t[-1], w[-1]), states) >= _MANY_JUMPS:
                return name
    return None


def _result(dynamics: Dynamics, name: str, t: float, known: Array, X: Array) -> Array:
    """Return what a block's own function gives."""
    model, w = dynamics.model, dynamics.complete(t, X, known)
    if isinstance(model.wired[name], StaticBlock):
        return np.asarray(w[model.free[name]])
    return np.asarray(dynamics.with_nonlinear(t, X, w, np.zeros(len(X)))[model.states[name]])


def _count_jumps(function: Callable[[Array], Array], states: Array) -> int:
    """Return how many of the largest changes from one state to the next are jumps."""
    values = np.array([function(X) for X in states])
    changes = abs(np.diff(values, axis=0))
    row = int((changes.max(axis=0) / (abs(values).max(axis=0) + np.finfo(float).tiny)).argmax())
    count = 0
    for k in np.argsort(-changes[:, row])[: 2 * _MANY_JUMPS]:
        (a, b), (at_a, at_b) = states[k : k + 2], values[k : k + 2, row]
        for _ in range(_HALVINGS):
            middle = (a + b) / 2
            value = function(middle)[row]
            if abs(value - at_a) > abs(value - at_b):
                b, at_b = middle, value
            else:
                a, at_a = middle, value
        is_large = changes[k, row] > _ROUNDING * abs(values[:, row]).max()
        count += bool(is_large and abs(at_b - at_a) > changes[k, row] / 2)
    return count
