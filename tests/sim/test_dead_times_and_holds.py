"""Dead times, holds, and runs that go on from an earlier one."""

import numpy as np
import pdeblocks as pb
import pytest

EMPTY, TANK = pb.CouplingGraph(), pb.ODE("tank", 0.0)


def test_dead_time_equals_the_method_of_steps_and_the_exponential():
    delay = pb.Delay("delay", 1.0)
    graph = (
        EMPTY.connect(TANK.output, delay.input)
        .connect(delay.output, TANK.input, -1)
        .connect("u", TANK.input)
        .connect(TANK.output, "y")
    )
    response = pb.simulate(graph, 3.0, initial={"tank": 1.0, "delay": 1.0})
    t = response.time
    exact = 1 - t + np.maximum(t - 1, 0) ** 2 / 2 - np.maximum(t - 2, 0) ** 3 / 6
    assert response["y"][0] == pytest.approx(exact, abs=1e-6)
    assert pb.frequency_response(graph, 2.0).item() == pytest.approx(1 / (2j + np.exp(-2j)))


def test_dead_time_passes_a_short_pulse_whole():
    delay = pb.Delay("delay", 7.3)
    graph = EMPTY.connect("u", delay.input).connect(delay.output, "late")
    inputs = {"u": pb.pulse(40.0, 1e-3, 1e3)}
    around_the_pulse = pb.simulate(graph, [0, 47.29, 47.3005, 47.31], inputs=inputs)
    assert around_the_pulse["late"][0] == pytest.approx([0, 0, 1e3, 0])
    filled = pb.simulate(graph.connect("late", TANK.input), 100.0, inputs=inputs)
    assert filled["tank"][0, -1] == pytest.approx(1)


@pytest.mark.parametrize("solver", [None, "LSODA"])
def test_sample_and_hold_gives_the_difference_equation(solver):
    hold = pb.SampleHold("hold", 0.1)
    graph = EMPTY.connect(TANK.output, hold.input, -3).connect(hold.output, TANK.input)
    response = pb.simulate(graph, np.linspace(0, 1, 21), initial={"tank": 1.0}, solver=solver)
    assert response["tank"][0, ::2] == pytest.approx(0.7 ** np.arange(11), abs=1e-8)
    assert response["hold"][0] == pytest.approx(-3 * 0.7 ** (np.arange(21) // 2), abs=1e-8)


def _delayed():
    delay = pb.Delay("delay", 1.0)
    return EMPTY.connect(TANK.output, delay.input).connect(delay.output, TANK.input, -1)


def _counting():
    counter = pb.SampledSystem("counter", 0.3, 0.5)
    return EMPTY.connect(TANK.output, counter.input).connect(counter.output, TANK.input, -1)


@pytest.mark.parametrize("seam", [0.6, 1.0, 1.37])
@pytest.mark.parametrize("build", [_delayed, _counting])
def test_a_run_that_is_continued_equals_one_long_run(build, seam):
    graph = build().connect("u", TANK.input)
    inputs = {"u": 2 * pb.pulse(0.2, 0.1) - pb.noise(1.0, 0.25, seed=3)}
    whole = pb.simulate(graph, [0, 3.1], initial={"tank": 1.0}, inputs=inputs)
    first = pb.simulate(graph, seam, initial={"tank": 1.0}, inputs=inputs)
    second = pb.simulate(graph, 3.1 - seam, initial=first, inputs=inputs)
    assert second.time[[0, -1]] == pytest.approx([seam, 3.1])
    assert second["tank"][0, -1] == pytest.approx(whole["tank"][0, -1], abs=1e-6)


def test_a_dead_time_keeps_a_signal_that_is_livelier_than_the_states():
    sine, delay = pb.Nonlinearity("sine", np.sin), pb.Delay("delay", 5.0)
    graph = EMPTY.connect("u", sine.input).connect(sine.output, delay.input)
    past, ramp = {"delay": lambda t: np.sin(10 * t)}, {"u": pb.table([0, 20], [0, 200])}
    response = pb.simulate(graph, np.linspace(0, 20, 6), initial=past, inputs=ramp)
    assert response["delay"][0] == pytest.approx(np.sin(10 * (response.time - 5)), abs=1e-5)


def test_a_response_with_a_dead_time_serves_as_a_guess():
    graph = _delayed().connect("u", TANK.input)
    guess = pb.simulate(graph, 2.0, inputs={"u": 3.0})
    assert pb.steady_state(graph, {"u": 3.0}, guess=guess)["tank"] == pytest.approx([3])
