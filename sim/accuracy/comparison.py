"""Compare two solutions on all that a user reads, each against how much it varies.

So the verdict depends neither on units nor on offsets. A quantity that hardly varies needs a floor
under its scale, or no resolution would ever do: a sensor that the heat has not reached yet, or an
error signal that is zero but for rounding.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.lumped.nonlinear import DynamicBlock, StaticBlock
from ...blocks.ports import Integral, NamedOutput, OutputPort, Slope
from ...numerics.arrays import Array
from ...numerics.differences import quick_slopes
from ..modelling.dynamics import dynamics_of
from .trial import Discrepancy, Trial
from .watch_list import defect_rows, watch_list, watched_rows

# No scale is below this fraction of the terms that a quantity is the sum of. With a tolerance of
# 1e-4, that leaves five digits for their rounding to add up.
_ROUNDING = 1e-7
# If every PDE is uniform and at rest, it is measured against this fraction of its size.
_FRACTION_IF_UNIFORM = 1e-2
# A state that is zero still has this fraction of the rounding of the largest.
_FRACTION_OF_ALL = 1e-3
# No scale of a component is below this fraction of its block's largest.
_FRACTION_OF_BLOCK = 1e-9
_ABOVE_ZERO = 1e-300  # keeps 0 / 0 out of a ratio


@dataclass(frozen=True)
class Measure:
    """How a kind of result is judged.

    With `over_time`, the columns are times, and a scale is the range over them. Otherwise each
    column stands alone. With `has_phase`, the values are amplitudes, which have no offset. `quiet`
    is a fraction of a PDE's range. A port or a layer that varies less is measured against that
    fraction.
    """

    over_time: bool
    has_phase: bool
    quiet: float


OVER_TIME = Measure(over_time=True, has_phase=False, quiet=1e-3)
# Finite elements and the steps at a front are as far off in a quiet place as in any other.
WITH_FRONTS = Measure(over_time=True, has_phase=False, quiet=0.1)
AT_REST = Measure(over_time=False, has_phase=False, quiet=1e-3)
# A Bode plot spans many decades, so small amplitudes count too.
AMPLITUDES = Measure(over_time=False, has_phase=True, quiet=1e-6)
AMPLITUDES_OF_STATES = Measure(over_time=False, has_phase=True, quiet=1e-2)


def _relative(difference: Array, scale: Array) -> float:
    """Return the largest ratio. 0 / 0 is 0, and what is not finite is infinite."""
    with np.errstate(all="ignore"):
        ratios = np.where(difference == 0, 0, difference / scale)
    return float(np.where(np.isnan(ratios), np.inf, ratios).max(initial=0))


def _field(trial: Trial, name: str, z: Array) -> Array:
    return trial.model.fields[name].evaluate(trial.X[trial.model.states[name]], z)


def field_scales(trial: Trial, measure: Measure) -> dict[str, Array]:
    """Return how much each PDE varies: component, and column or else one for all."""
    axes = (1, 2) if measure.over_time else (1,)
    scales, sizes = {}, {}
    is_uniform = True
    for name, basis in trial.model.bases.items():
        values = _field(trial, name, basis.probe_points())
        size = abs(values).max(axis=axes).reshape(len(values), -1)
        spread = size if measure.has_phase else np.ptp(values, axis=axes).reshape(size.shape)
        floor = np.maximum(_ROUNDING * size, _FRACTION_OF_BLOCK * spread.max(axis=0))
        scales[name], sizes[name] = np.maximum(spread, floor), size
        is_uniform = is_uniform and bool((spread <= _ROUNDING * size).all())
    if is_uniform:  # all that varies is rounding, which a finer model has more of
        scales = {
            name: np.maximum(scales[name], _FRACTION_IF_UNIFORM * sizes[name]) for name in sizes
        }
    for group in watch_list(trial.model.graph).neighbours:
        largest = np.max([scales[name] for name in group], axis=0)
        scales |= {name: np.maximum(scales[name], measure.quiet * largest) for name in group}
    return scales


def scales_of_walls(trial: Trial, scales: Mapping[str, Array]) -> dict[str, Array]:
    """Return the scales of the PDEs, with that of the whole wall for each of its joined layers."""
    whole = dict(scales)
    for wall in watch_list(trial.model.graph).walls:
        whole |= dict.fromkeys(wall, np.max([scales[name] for name in wall], axis=0))
    return whole


def _range_of_port(port: OutputPort, scale: Array) -> Array:
    """Return how much a PDE's port would vary if it saw all of the PDE's variation."""
    block = cast(DistributedBlock, port.block)
    length = block.length - block.start
    if isinstance(port, Integral):
        return port.profile.magnitude @ scale * length
    if isinstance(port, NamedOutput):
        return scale.max(axis=0, keepdims=True)
    return scale / length if isinstance(port, Slope) else scale


class _Reading(NamedTuple):
    """The difference of a quantity between two trials, its own scale, and that of its rounding."""

    difference: Array
    own: Array
    rounding: Array


def _reading(found: Array, right: Array, terms: Array, measure: Measure) -> _Reading:
    if measure.over_time:
        own, terms = np.ptp(right, axis=1, keepdims=True), terms.max(axis=1, keepdims=True)
    else:
        own = abs(right)
    return _Reading(abs(found - right), own, _ROUNDING * terms)


def _sizes(X: Array) -> Array:
    """Return what each state's rounding is proportional to."""
    return abs(X) + _FRACTION_OF_ALL * abs(X).max(axis=0, initial=0)


def _sizes_of_free(trial: Trial) -> Array:
    """Return what the rounding of each entry of w is proportional to.

    A nonlinear block passes on the rounding of its arguments, also where its output is zero, as
    the flux between two equal temperatures is. Its slopes are taken at the last column.
    """
    model, sizes = trial.model, abs(trial.w)
    if trial.times is None:
        return sizes
    dynamics, of_states = dynamics_of(model), _sizes(trial.X)
    blocks: list[StaticBlock | DynamicBlock] = [*dynamics.dynamic, *dynamics.static]
    for block in blocks:
        with suppress(ArithmeticError, ValueError):  # the point may be at the edge of its domain
            slopes = dynamics.slopes(
                block, trial.times[-1], trial.X[:, -1], trial.w[:, -1], quick_slopes
            )
            C, D = model.fed([block])
            of_input = abs(C) @ of_states + abs(D) @ sizes
            passed = abs(slopes.C) @ of_states[model.states[block.name]] + abs(slopes.D) @ of_input
            sizes[model.free[block.name]] += np.where(np.isfinite(passed), passed, 0)
    return sizes


def _read_ports(trial: Trial, check: Trial, measure: Measure) -> list[_Reading]:
    """Return the reading of each watched port."""
    (C, D), (C_check, D_check) = watched_rows(trial.model), watched_rows(check.model)
    columns: Any = slice(None)
    if trial.regular is not None and trial.regular.any():
        columns = trial.regular
    found, right = C @ trial.X + D @ trial.w, C_check @ check.X + D_check @ check.w
    terms = abs(C_check) @ _sizes(check.X) + abs(D_check) @ _sizes_of_free(check)
    if measure.over_time:
        whole = _reading(found[:, columns], right[:, columns], terms, measure)
        # A value at a jump belongs to the range too, but a spike there must not dwarf all others.
        largest = abs(right[:, columns]).max(axis=1, keepdims=True)
        with_jumps = np.minimum(np.ptp(right, axis=1, keepdims=True), largest)
        whole = whole._replace(own=np.maximum(whole.own, with_jumps))
    else:
        whole = _reading(found, right, terms, measure)
    ends = np.cumsum([port.size for port in watch_list(trial.model.graph).ports])
    return [_Reading(*(x[a:b] for x in whole)) for a, b in pairwise([0, *ends])]


def largest_difference(
    trial: Trial, check: Trial, measure: Measure, only: Collection[str] | None = None
) -> Discrepancy:
    """Return the largest relative difference in any state, port or signal, or `only` in some."""
    watched = watch_list(trial.model.graph)
    scales = field_scales(check, measure)
    whole = scales_of_walls(trial, scales)
    bases = check.model.bases if only is None else {}
    with_states = watched.with_states if only is None else []

    found = {}
    for name, basis in bases.items():
        z = basis.probe_points()
        difference = abs(_field(trial, name, z) - _field(check, name, z)).max(axis=1)
        found[f"block '{name}'"] = _relative(difference, whole[name])

    # Whatever a quiet port feeds is measured as leniently as the port is.
    lenience: dict[str, Any] = defaultdict(lambda: 1.0)
    for port, reading in zip(watched.ports, _read_ports(trial, check, measure), strict=True):
        name = port.block.name
        if name in scales:
            floor = measure.quiet * _range_of_port(port, scales[name])
            scale = np.maximum(reading.own, floor)
            for rows, fed in watched.fed_by.get(port, []):
                least = np.finfo(float).eps * scale + _ABOVE_ZERO
                ratios = (scale / np.maximum(reading.own, least))[rows]
                for other in fed:
                    lenience[other] = np.maximum(lenience[other], ratios.max(axis=0, initial=1))
        else:
            scale = reading.own * lenience[name]
        if only is None or name in only:
            found[f"'{port}'"] = _relative(reading.difference, np.maximum(scale, reading.rounding))

    for name in with_states:
        own, right = trial.X[trial.model.states[name]], check.X[check.model.states[name]]
        reading = _reading(own, right, _sizes(check.X)[check.model.states[name]], measure)
        scale = np.maximum(reading.own, measure.quiet * reading.own.max(axis=0)) * lenience[name]
        found[f"block '{name}'"] = _relative(
            reading.difference, np.maximum(scale, reading.rounding)
        )
    where = max(found, key=found.__getitem__, default="")
    return Discrepancy(found.get(where, 0.0), where)


def end_defects(trial: Trial, scales: Mapping[str, Array]) -> dict[tuple[str, float], float]:
    """Return for each end of a PDE how far x may be off there, relative to its scale.

    A layer that is far too thin for both of two trials shows in no difference, but it shows here.
    """
    columns: Any = slice(None) if trial.regular is None else trial.regular
    scales = scales_of_walls(trial, scales)
    defects = {}
    for (name, z), (C, D) in defect_rows(trial.model).items():
        sizes = abs(C @ trial.X + D @ trial.w)
        defects[name, z] = _relative(
            sizes[:, columns], np.broadcast_to(scales[name], sizes.shape)[:, columns]
        )
    return defects


def scaled_coefficients(trial: Trial, name: str, scales: Mapping[str, Array]) -> Array:
    """Return a PDE's coefficients in units of its scale: function, component, column."""
    scale = scales_of_walls(trial, scales)[name]
    coefficients = trial.model.fields[name].coefficients(trial.X[trial.model.states[name]])
    return (coefficients / np.where(scale > 0, scale, 1)[:, None]).swapaxes(0, 1)
