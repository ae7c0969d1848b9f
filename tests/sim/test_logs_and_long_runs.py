"""Uneven times, long tables and very short dead times."""

import numpy as np
import pdeblocks as pb
import pytest
from scipy.linalg import expm
from scipy.special import lambertw

EMPTY = pb.CouplingGraph()


@pytest.mark.parametrize("frequency", [0.0, 3.0, 300.0])
@pytest.mark.parametrize("spread", [1e-3, 0.5, 6.0])
def test_uneven_times_are_stepped_exactly(spread, frequency):
    rng = np.random.default_rng(0)
    times = np.cumsum(np.exp(spread * rng.uniform(-1, 0, 300)))
    A = np.array([[-0.01, frequency, 0], [-frequency, -0.01, 1e3], [0, 0, -1e3]])
    A = np.block([[A, np.zeros((3, 1))], [np.eye(1, 3), np.full((1, 1), -0.01)]])
    u, B, x, exact = rng.normal(size=300), np.ones((4, 1)), np.ones(4), []
    for width, value in zip(np.diff(times), u, strict=False):
        x = expm(width * np.block([[A, B], [np.zeros((1, 5))]]))[:4] @ np.append(x, value)
        exact.append(x)
    graph, inputs = (
        EMPTY.connect("u", pb.ODE("ode", A, B).input),
        {"u": pb.table(times, u, hold=True)},
    )
    found = pb.simulate(graph, times, initial={"ode": 1.0}, inputs=inputs)["ode"]
    assert (
        pytest.approx(np.array(exact), rel=1e-7, abs=1e-7 * np.abs(exact).max()) == found[:, 1:].T
    )


def chain(place, is_linear=True):
    wait, lag = pb.Delay("wait", 14.3), pb.ODE("lag", -0.05, 0.05)
    mass = (
        pb.ODE("mass", -0.01)
        if is_linear
        else pb.NonlinearODE("mass", lambda t, w, u: u - 0.01 * w)
    )
    blocks = [lag, mass]
    if place is not None:
        blocks.insert(place, wait)
    graph, source = EMPTY, "u"
    for block in blocks:
        graph, source = graph.connect(source, block.input), block.output
    return graph.connect(source, "y")


@pytest.mark.parametrize("hold", [True, False])
@pytest.mark.parametrize(("place", "is_linear"), [(0, True), (1, True), (2, True), (0, False)])
def test_a_dead_time_anywhere_in_a_chain_shifts_the_response_to_a_table(place, is_linear, hold):
    times = np.arange(100.0)
    inputs = {"u": pb.table(times, np.random.default_rng(0).normal(size=100), hold=hold)}
    exact = pb.simulate(chain(None), np.append(0, times[15:] - 14.3), inputs=inputs)["y"][0, 1:]
    response, found = None, []
    for part in (times[:50], times[49:55], times[54:57], times[56:]):  # some are shorter than it
        response = pb.simulate(chain(place, is_linear), part, inputs=inputs, initial=response)
        found += list(response["y"][0, 1:])
    assert found[14:] == pytest.approx(exact, abs=1e-7 if is_linear else 1e-5)


@pytest.mark.parametrize("dead_time", [0.3, 0.01, 1e-7])
def test_a_loop_with_a_short_dead_time_decays_as_lamberts_function_says(dead_time):
    wait, mass = pb.Delay("wait", dead_time), pb.ODE("mass", 0.0)
    graph = EMPTY.connect(mass.output, wait.input).connect(wait.output, mass.input, -0.005)
    rate = lambertw(-0.005 * dead_time).real / dead_time
    initial = {"mass": 1.0, "wait": lambda t: np.exp(rate * t)}
    # The steps are far longer than the dead time, or this much work would not do.
    response = pb.simulate(graph, 1000.0, initial=initial, max_work=1000)
    assert response["mass"][0] == pytest.approx(np.exp(rate * response.time), abs=2e-6)
    assert response["wait"][0] == pytest.approx(
        np.exp(rate * (response.time - dead_time)), abs=2e-6
    )


def test_a_long_run_keeps_the_ringing_of_a_short_dead_time():
    wait, mass = pb.Delay("wait", 1.0), pb.ODE("mass", 0.0)
    graph = EMPTY.connect(mass.output, wait.input).connect(wait.output, mass.input, -np.pi / 2)
    initial = {"mass": 1.0, "wait": lambda t: np.cos(np.pi * t / 2)}
    response = pb.simulate(graph, 120.0, initial=initial)
    assert response["mass"][0] == pytest.approx(np.cos(np.pi * response.time / 2), abs=1e-4)


def test_a_sampled_controller_has_a_steady_state_from_which_nothing_moves():
    control = pb.SampledSystem("control", 0.1, A=1.0, B=0.1, C=1.0, D=2.0)
    tank = pb.NonlinearODE("tank", lambda t, level, inflow: inflow - np.sqrt(level))
    graph = EMPTY.connect("r", control.input).connect(tank.output, control.input, -1)
    graph = graph.connect(control.output, tank.input)
    point = pb.steady_state(graph, {"r": 9.0}, guess={"tank": 1.0})
    assert point[control.output] == pytest.approx(3.0) and "control" in point.linearise()
    response = pb.simulate(graph, [0.05, 3.0], initial=point, inputs={"r": 9.0})
    assert response["tank"] == pytest.approx(9.0)
    assert pb.steady_state(graph, {"r": 4.0}, guess=response)["tank"] == pytest.approx(4.0)


@pytest.mark.parametrize("count", [3, 14])
def test_uneven_steps_below_every_time_constant_follow_a_ramp_through_integrators(count):
    chain = pb.ODE("chain", np.eye(count, k=-1), np.eye(count, 1), np.eye(count))
    times = np.cumsum(np.append(0, np.random.default_rng(0).uniform(0.01, 0.9, 60)))
    graph = pb.CouplingGraph().connect("u", chain.input)
    found = pb.simulate(graph, times, inputs={"u": pb.table([0, 100], [0, 100])})["chain"]
    powers = np.arange(2, count + 2)
    assert found == pytest.approx(times ** powers[:, None] / np.cumprod(powers)[:, None], rel=1e-10)
