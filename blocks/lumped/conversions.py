"""Linear systems from and to python-control and scipy."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array, as_real
from ...numerics.systems.realisation import Fraction, StateSpace, realise
from ...support.optional import require

if TYPE_CHECKING:
    import control
    from scipy import signal

LinearSystem: TypeAlias = "control.StateSpace | control.TransferFunction | signal.lti"
"""A state-space system or a transfer function, from python-control or scipy."""


def labels(name: str, size: int) -> list[str]:
    """Return name[0], name[1], ..., as python-control labels a vector."""
    return [name] if size == 1 else [f"{name}[{k}]" for k in range(size)]


def from_fractions(name: str, fractions: Sequence[Sequence[tuple[Any, Any]]]) -> StateSpace:
    """Return the matrices for block `name`, given a (numerator, denominator) for each entry."""
    system = realise([[_checked(name, *fraction) for fraction in row] for row in fractions])
    if not system.C.size:
        raise _no_poles(name)
    return system


def _checked(name: str, numerator: Any, denominator: Any) -> Fraction:
    """Return the polynomials of a proper fraction, without leading zeros."""
    what = f"A polynomial of block '{name}'"
    top = np.trim_zeros(as_real(numerator, what).ravel(), "f")
    bottom = np.trim_zeros(as_real(denominator, what).ravel(), "f")
    if len(bottom) == 0:
        raise ModelError(f"The transfer function of block '{name}' has a denominator that is zero.")
    if len(top) > len(bottom):
        raise ModelError(
            f"The transfer function of block '{name}' must be proper, but its numerator has a "
            "higher degree than its denominator. Give it a fast lag."
        )
    if not len(top):  # the fraction is zero, and needs no pole
        return top, np.ones(1)
    return top, bottom


def _no_poles(name: str) -> ModelError:
    return ModelError(
        f"The system for block '{name}' is a constant, with no pole. Use a Gain in its place."
    )


def from_system(name: str, system: Any) -> StateSpace:
    """Return the matrices of a continuous-time system from python-control or scipy.

    Their own conversions are not used: they drop coefficients that are small in absolute terms,
    and depend on global settings.
    """
    if getattr(system, "dt", None):
        raise ModelError(f"The system for block '{name}' is sampled. Use a SampledSystem.")
    if all(hasattr(system, matrix) for matrix in "ABCD"):
        if not np.size(system.A):
            raise _no_poles(name)
        return StateSpace(system.A, system.B, system.C, system.D)
    if hasattr(system, "ninputs") and hasattr(system, "num"):  # python-control's TransferFunction
        rows = zip(system.num, system.den, strict=True)
        return from_fractions(name, [list(zip(*row, strict=True)) for row in rows])
    if hasattr(system, "num"):  # scipy's has a row in its numerator for each output
        return from_fractions(name, [[(top, system.den)] for top in np.atleast_2d(system.num)])
    if all(hasattr(system, part) for part in ("zeros", "poles", "gain")):
        numerator = system.gain * np.poly(system.zeros)
        return from_fractions(name, [[(numerator, np.poly(system.poles))]])
    raise ModelError(
        f"Block '{name}' needs a state-space system or a transfer function, "
        f"not a {type(system).__name__}."
    )


def to_state_space(
    matrices: Sequence[Array], sample_time: float | None, **signals: Mapping[str, int]
) -> Any:
    """Return a python-control StateSpace, whatever that package's defaults are.

    `signals` gives the sizes, by name, of the `inputs`, the `outputs` and perhaps the `states`.
    """

    def labelled(sizes: Mapping[str, int]) -> list[str]:
        # python-control reserves the full stop.
        return [label for name, n in sizes.items() for label in labels(name.replace(".", "_"), n)]

    return require("control", "control").ss(
        *matrices,
        dt=sample_time or 0,
        remove_useless_states=False,
        **{kind: labelled(sizes) for kind, sizes in signals.items()},
    )
