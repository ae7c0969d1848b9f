"""The variables that an FMU shows, under the user's names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .rounding import Origin
from .terms import set_point_places

if TYPE_CHECKING:
    from ..compensator import Compensator
    from ..estimator import Estimator
    from ..following.steering import Steering

PROGRAMME_POINTS = 32  # FMI 2 has no arrays whose size can change


class Vector(NamedTuple):
    """Some real variables. Their `role` is "input", "output" or "parameter"."""

    role: str
    names: Sequence[str]
    starts: ArrayLike
    meaning: str


class Interface(NamedTuple):
    """The `kind` of code, its timing, and its vectors by their names in the wrapper."""

    kind: str
    period: float
    delay: float
    vectors: dict[str, Vector]


def _entries(sizes: Mapping[str, int]) -> list[str]:
    """Return a name for each entry of some signals. Entries count from 1, as in Modelica."""
    return [
        name if size == 1 else f"{name}[{k + 1}]"
        for name, size in sizes.items()
        for k in range(size)
    ]


def _signals(control: Compensator, origin: Origin | None) -> tuple[list[str], list[str]]:
    """Return the names of the entries of u and of y."""
    if control.signals and origin:
        sizes = origin.signal_sizes()
        u, y = ({name: sizes[name] for name in own} for own in control.signals)
        return _entries(u), _entries(y)
    return _entries(control.outputs), _entries(control.inputs)


def _each(prefix: str, names: Sequence[str]) -> list[str]:
    return [f"{prefix}_{name}" for name in names]


def _set_points(controlled: Sequence[str], starts: ArrayLike) -> Vector:
    names = ["r"] if len(controlled) == 1 else _each("r", controlled)
    return Vector("input", names, starts, "The set-point")


def controller_interface(control: Compensator, origin: Origin | None) -> Interface:
    """Return the variables of a compensator."""
    (u, y), (u_operating, y_operating) = _signals(control, origin), control.operating_point
    held = set_point_places(control)
    vectors = {
        "Y": Vector("input", y, y_operating, "A measurement"),
        "RESULT": Vector("output", u, u_operating, "An input of the plant"),
        "REFERENCE": _set_points([y[k] for k in held], y_operating[held]),
        "GIVEN": Vector("input", _each("given", u), u_operating, "For take_over and manual"),
        "LOWER": Vector("parameter", _each("lower", u), -np.inf, "The lower limit"),
        "UPPER": Vector("parameter", _each("upper", u), np.inf, "The upper limit"),
    }
    return Interface("compensator", control.sample_time or 0, control.delay, vectors)


def follower_interface(
    follower: Steering, controlled: Sequence[str], origin: Origin | None
) -> Interface:
    """Return the variables of a follower. `controlled` names what the set-point is for."""
    vectors = controller_interface(follower.compensator, origin).vectors
    u, start = vectors["RESULT"].names, follower.default_reference
    if len(controlled) != len(start):  # some have several entries
        controlled = _entries({"controlled": len(start)})
    reference = _set_points(controlled, start)
    points = range(1, PROGRAMME_POINTS + 1)
    times = [f"programme_time[{k}]" for k in points]
    values = [f"programme_{name}[{k}]" for k in points for name in reference.names]
    (lower, upper), (fall, rise) = follower.limits, follower.rate_limits
    vectors |= {
        "REFERENCE": reference,
        "LOWER": vectors["LOWER"]._replace(starts=lower),
        "UPPER": vectors["UPPER"]._replace(starts=upper),
        "KNOWN": Vector("input", _entries(follower.known), follower.point.known, "A known input"),
        "RATE_LOWER": Vector("parameter", _each("rate_lower", u), fall, "The fastest fall"),
        "RATE_UPPER": Vector("parameter", _each("rate_upper", u), rise, "The fastest rise"),
        "TIMES": Vector("parameter", times, 0.0, "A time of the programme, from the start"),
        "VALUES": Vector("parameter", values, np.tile(start, len(points)), "The set-point then"),
    }
    return Interface("follower", follower.period, follower.delay, vectors)


def estimator_interface(estimator: Estimator) -> Interface:
    """Return the variables of an estimator. Its results are named as in `with_plant`."""
    y, known, estimates = estimator.operating_point
    results = {f"{name}_hat": size for name, size in estimator.outputs.items()}
    vectors = {
        "Y": Vector("input", _entries(estimator.inputs), y, "A measurement"),
        "RESULT": Vector("output", _entries(results), estimates, "An estimate"),
        "KNOWN": Vector("input", _entries(estimator.known), known, "A known input"),
    }
    return Interface("estimator", estimator.sample_time, 0.0, vectors)
