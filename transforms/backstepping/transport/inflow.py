"""What a law lets flow into a transport PDE at the input's end, in the target's own terms."""

from typing import NamedTuple

import numpy as np

from ....blocks.distributed.transport import velocity_of
from ....blocks.lumped.ode import ODE
from ....errors import ConvergenceError
from ....graph.graph import CouplingGraph, blocks_of
from ....graph.readout import Readout
from ....graph.rewriting.equations import Equations
from ....numerics.arrays import Array
from ....numerics.functions import legendre
from ....numerics.functions.fitting import fit
from ....numerics.functions.profile import Profile, constant, interpolate, trimmed
from ....numerics.kernels.characteristics import invert
from ....numerics.kernels.transport.problem import compare_speeds, crossing_time
from ....numerics.linalg.assembly import dense
from ...polynomial_model import polynomial_model
from ...step import Condition
from ..roles import Roles
from .reflections import rate_within_reflections, reflection_rate, round_trip

_TERMS = 48  # of a weight over the time of a crossing; it is as smooth as the kernels are
# The frequencies below which a reflection is cancelled, in units of one over the round trip. The
# lowest that gives the rate is taken, since each costs gain.
_CORNERS = (0, 1, 2, 3, 4.5, 6.5, 9, 13, 18, 25, 36, 50)
_RESOLUTION = 56  # which resolves waves of more than twice the highest of these
# The target is to beat the promised rate by this factor, so that a finite compensator still has it.
_MARGIN = 1.05


class Inflow(NamedTuple):
    """A readout with a row for each component that enters, and what its step is to say of it.

    What is `assigned` to the PDE is no eigenvalue, but a bound on all that it has.
    """

    readout: Readout
    assigned: dict[str, Array]
    results: dict[str, float]
    conditions: list[Condition]


def inflow_of_target(roles: Roles, rate: float, *, leaves_reflection: bool) -> Inflow:
    """Return the inflow with which the target has a decay rate, or as much of it as it can."""
    pipe, bound = roles.pipe, reflection_rate(roles)
    quickest = _for_least_time(roles)
    results = {"round_trip": round_trip(roles), "reflection_rate": bound}
    if not any(roles.fed_right.gain(pipe.at(z)).any() for z in (0.0, pipe.length)):
        return Inflow(quickest, {pipe.name: np.array([-rate])}, results, [])
    if not leaves_reflection:
        statement = (
            f"The law cancels the reflection at the {roles.terms.signal}'s end of '{pipe.name}'. "
            "It has to be exact at all frequencies, so any delay may destroy that."
        )
        return Inflow(
            quickest,
            {pipe.name: np.array([-rate])},
            results,
            [Condition("Reflection", statement, notable=True)],
        )

    rate = rate_within_reflections(roles, rate)
    for corner in np.divide(_CORNERS, results["round_trip"]):
        readout = quickest + _reflection_of_short_waves(roles, corner)
        if _rate_with(roles, readout) >= _MARGIN * rate:
            statement = (
                f"The reflections at the ends of '{pipe.name}' stay for short waves. They allow a "
                f"decay rate of up to {bound:.4g}."
            )
            said = Condition("Reflection", statement, notable=bool(np.isfinite(bound)))
            return Inflow(
                readout, {pipe.name: np.array([-rate])}, results | {"corner": float(corner)}, [said]
            )
    raise ConvergenceError(
        f"With its reflections left in place, '{pipe.name}' does not reach the decay rate "
        f"{rate:.4g}. They allow up to {bound:.4g}, but only with a very high gain. Ask for less."
    )


def target_graph(roles: Roles, equations: Equations, inflow: Readout) -> CouplingGraph:
    """Return the PDE and the far ODE, with nothing but a given inflow at the input's end."""
    pipe, inlet = roles.pipe, roles.pipe.inlet
    fed = equations.condition(pipe, 0.0) + roles.at_right.T @ inflow
    others = [name for name in roles.graph if name != pipe.name and name not in roles.far_names]
    kept = equations.edited(remove=lambda port: port.key == inlet.key, add=[(inlet, fed)])
    return kept.to_graph().without(*(name for name in others if name in kept.blocks))


def _rate_with(roles: Roles, inflow: Readout) -> float:
    """Return the decay rate of the loop that an inflow closes."""
    graph = target_graph(roles, roles.equations, inflow)
    on_loops = {name for loop in graph.loops() for name in loop}
    graph = graph.without(*(ode.name for ode in blocks_of(graph, ODE) if ode.name not in on_loops))
    return float(-np.linalg.eigvals(dense(polynomial_model(graph, _RESOLUTION).A)).real.max())


def _reflection_of_short_waves(roles: Roles, corner: float) -> Readout:
    """Return the plant's reflection, behind a high pass.

    Near its outlet, a component holds what is about to leave. A mean over that is a low pass, which
    is subtracted. It has to be, since the couplings that the kernels leave act on long waves.
    """
    pipe, velocity = roles.pipe, velocity_of(roles.pipe)
    time, reflected = crossing_time(velocity), Readout(len(roles.at_right))
    for end in (0.0, pipe.length):

        def weight(z: Array, end: float = end) -> Array:
            fading = np.exp(-corner * abs(time.diagonal(z) - time.diagonal(end)))
            return (corner * fading / abs(velocity.diagonal(z)))[..., None] * np.eye(pipe.size)

        value, gain = Readout.of(pipe.at(end)), roles.fed_right.gain(pipe.at(end))
        if corner and gain.any():
            value -= Readout.of(pipe.integral(fit(weight, time.breaks)))
        reflected += gain @ value
    return reflected


def _for_least_time(roles: Roles) -> Readout:
    """Return the inflow that makes up for what each component will pick up from faster ones.

    Without it they would come to rest one after the other. Let b_k(t) be what component k will
    give out at z = 0 after the time t. The inflow of component j is -sum int W_jk(t) b_k(t) dt. In
    turn, b_k is what k holds now, and what it will pick up from those that are faster still.
    """
    pipe, velocity = roles.pipe, velocity_of(roles.pipe)
    entering, time = np.flatnonzero(roles.entering), crossing_time(velocity)
    is_slower = compare_speeds(velocity)[np.ix_(entering, entering)] < 0
    source = roles.source_profile(roles.on_trace)[entering, :] * is_slower
    clocks = [time[i, i] for i in entering]
    crossings = time.diagonal(pipe.length)[entering]

    def picked_up(j: int, k: int, ahead: Array) -> Array:
        """Return the gain from b_k to component j, where that is a time ahead of its outlet."""
        return source(invert(clocks[j], ahead))[..., j, k]

    total = constant(np.zeros((len(entering), pipe.size)), pipe.length)
    for j in np.flatnonzero(source.magnitude.any(axis=1)).tolist():
        weights: dict[int, Profile] = {}
        for k in sorted(np.flatnonzero(is_slower[j]).tolist(), key=lambda k: -crossings[k]):

            def W(t: Array, j: int = j, k: int = k, slower: dict[int, Profile] = weights) -> Array:
                values = picked_up(j, k, crossings[j] - t)
                for m, own in slower.items():
                    spans = np.column_stack([t, np.full(len(t), crossings[m])])
                    later, dt = legendre.composite_gauss(spans, _TERMS)
                    values += (
                        own(later)[..., 0, 0] * picked_up(m, k, later - t[:, None]) * dt
                    ).sum(1)
                return values[:, None, None]

            weights[k] = interpolate(W, np.array([0, crossings[k]]), _TERMS)
            entry = _along_z(weights[k], clocks[k])
            total = total - np.eye(len(entering))[:, [j]] @ entry @ roles.at_right[[k]]
    return Readout.of(pipe.integral(total)) if total.magnitude.any() else Readout(len(entering))


def _along_z(weight: Profile, clock: Profile) -> Profile:
    """Return the weight over z that gives the same integral as one over the time to the outlet."""
    pace = clock.derivative()
    return trimmed(interpolate(lambda z: weight(clock(z)[:, 0, 0]) * pace(z), clock.breaks, _TERMS))
