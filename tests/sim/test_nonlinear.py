"""Nonlinear, delayed and sampled graphs."""

import io
from dataclasses import dataclass

import numpy as np
import pdeblocks as pb
import pytest
from pdeblocks.sim.dynamics import Dynamics
from pdeblocks.sim.model import Model
from pdeblocks.support import progress
from scipy.optimize import brentq

EMPTY, TANK = pb.CouplingGraph(), pb.ODE("tank", 0.0)


@dataclass(frozen=True)
class Leak(pb.DynamicBlock):
    outlet: float

    def derivative(self, t, level, inflow):
        return inflow - self.outlet * np.sqrt(level)


def test_a_users_block_is_simulated_solved_at_rest_and_linearised():
    leak = Leak("leak", outlet=2.0)
    graph = EMPTY.connect("u", leak.input).connect(leak.output, "y")
    response = pb.simulate(graph, 1.5, initial={"leak": 4.0})
    assert response["y"][0] == pytest.approx((2 - response.time) ** 2, abs=1e-5)
    steady = pb.steady_state(graph, {"u": 6.0}, guess={"leak": 1.0})
    assert steady["y"] == pytest.approx([9])
    assert pb.spectrum(steady.linearise()) == pytest.approx([-1 / 3])


@pytest.mark.parametrize(
    ("options", "error"), [({"resolution": 48}, 1e-6), ({"method": "fem", "resolution": 801}, 1e-4)]
)
def test_fisher_front_equals_the_travelling_wave(options, error):
    def wave(z, t):
        return (1 + np.exp((z - 5) / np.sqrt(6) - 5 * t / 6)) ** -2

    rod = pb.ParabolicPDE(
        "rod",
        1.0,
        1.0,
        length=20.0,
        left_bc="dirichlet",
        right_bc="dirichlet",
        nonlinearity=lambda z, x: -(x**2),
    )
    graph, inputs = (
        EMPTY.connect("a", rod.left).connect("b", rod.right),
        {"a": lambda t: wave(0, t), "b": lambda t: wave(20, t)},
    )
    response = pb.simulate(
        graph, [0, 2, 4], initial={"rod": lambda z: wave(z, 0)}, inputs=inputs, **options
    )
    assert response["rod"][0, :, -1] == pytest.approx(wave(np.linspace(0, 20, 101), 4), abs=error)


def test_both_steady_states_of_bratus_problem_are_found_with_their_stability():
    rod = pb.ParabolicPDE(
        "rod",
        1.0,
        left_bc="dirichlet",
        right_bc="dirichlet",
        nonlinearity=lambda z, x: 2 * np.exp(x),
    )
    for height, bracket, stable in [(0, (0, 4), True), (3, (5, 20), False)]:
        theta = brentq(lambda v: v - 2 * np.cosh(v / 4), *bracket)
        steady = pb.steady_state(
            EMPTY.add(rod), guess={"rod": lambda z, h=height: h * np.sin(np.pi * z)}, resolution=32
        )
        assert steady.state("rod", 0.5) == pytest.approx([2 * np.log(np.cosh(theta / 4))], abs=1e-7)
        assert (pb.spectrum(steady.linearise(), 1).real < 0) == stable


def test_missing_steady_states_are_reported():
    with pytest.raises(pb.SimulationError, match="no unique steady state"):
        pb.steady_state(EMPTY.add(pb.ParabolicPDE("rod", 1.0)))
    with pytest.raises(pb.SimulationError, match="steady state"):
        pb.steady_state(EMPTY.add(pb.NonlinearODE("w", lambda t, w, u: 1 + w**2)), guess={"w": 0.7})


@pytest.mark.parametrize("options", [(8, "legendre"), (320, "fem")])
def test_jacobian_equals_differences_of_the_whole_right_side(options):
    rod = pb.ParabolicPDE(
        "rod", [1.0, 2.0], nonlinearity=lambda z, x: np.array([x[0] * x[1], z * np.sin(x[0])])
    )
    soft, ode = (
        pb.Nonlinearity("soft", np.tanh),
        pb.NonlinearODE("ode", lambda t, w, u: u * w - w**3, measurement=lambda t, w: w**2),
    )
    graph = (
        EMPTY.connect(rod.at(0)[0], soft.input)
        .connect(ode.output, soft.input)
        .connect(soft.output, ode.input)
    )
    dynamics = Dynamics(Model(graph.connect(soft.output, rod.right[1]), *options))
    X, direction = np.random.default_rng(0).normal(size=(2, dynamics.model.size)) / np.sqrt(
        dynamics.model.size
    )
    known, linear = np.zeros(dynamics.model.n_free), dynamics.model.A @ direction
    expected = (
        dynamics.rate(0, X + 1e-4 * direction, known)
        - dynamics.rate(0, X - 1e-4 * direction, known)
    ) / 2e-4
    assert dynamics.jacobian(0, X, known) @ direction - linear == pytest.approx(
        expected - linear, abs=1e-5
    )


def test_saturated_loop_ramps_and_then_decays():
    clip = pb.Saturation("clip", -1, 1)
    graph = EMPTY.connect(TANK.output, clip.input, -1).connect(clip.output, TANK.input)
    response = pb.simulate(graph, 5.0, initial={"tank": 3.0})
    t = response.time
    assert response["tank"][0] == pytest.approx(np.where(t < 2, 3 - t, np.exp(2 - t)), abs=1e-5)
    assert response["clip"][0, 0] == -1


def test_loops_are_found_port_by_port():
    clip, mixer = pb.Saturation("clip", -1, 1), pb.Gain("mixer", np.eye(2))
    chain = (
        EMPTY.connect("u", mixer.input[0])
        .connect(mixer.output[0], clip.input)
        .connect(clip.output, mixer.input[1])
    )
    assert pb.simulate(chain.connect(mixer.output[1], TANK.input), 2.0, inputs={"u": 5})["tank"][
        0, -1
    ] == pytest.approx(2)
    with pytest.raises(pb.ModelError, match="loop through 'mixer', 'clip' is not linear"):
        pb.simulate(chain.connect(mixer.output[1], clip.input), 1.0)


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
    assert pb.simulate(graph, [0, 47.29, 47.3005, 47.31], inputs=inputs)["late"][
        0
    ] == pytest.approx([0, 0, 1e3, 0])
    assert pb.simulate(graph.connect("late", TANK.input), 100.0, inputs=inputs)["tank"][
        0, -1
    ] == pytest.approx(1)


@pytest.mark.parametrize("solver", [None, "LSODA"])
def test_sample_and_hold_gives_the_difference_equation(solver):
    hold = pb.SampleHold("hold", 0.1)
    graph = EMPTY.connect(TANK.output, hold.input, -3).connect(hold.output, TANK.input)
    response = pb.simulate(graph, np.linspace(0, 1, 21), initial={"tank": 1.0}, solver=solver)
    assert response["tank"][0, ::2] == pytest.approx(0.7 ** np.arange(11), abs=1e-8)
    assert response["hold"][0] == pytest.approx(-3 * 0.7 ** (np.arange(21) // 2), abs=1e-8)


@pytest.mark.parametrize("solver", ["LSODA", "BDF", "Radau"])
def test_a_blow_up_reports_its_time_and_keeps_the_results(solver):
    graph = EMPTY.add(pb.NonlinearODE("w", lambda t, w, u: w**2))
    with pytest.raises(pb.SimulationError, match="stopped at t = ") as caught:
        pb.simulate(graph, 2.0, initial={"w": 1.0}, solver=solver)
    assert caught.value.time == pytest.approx(1, abs=1e-3)
    assert caught.value.response["w"][0, 125] == pytest.approx(2, rel=1e-4)


def test_overflow_of_a_linear_graph_is_reported_too():
    with pytest.raises(pb.SimulationError, match="no longer finite") as caught:
        pb.simulate(EMPTY.add(pb.ODE("w", 1.0)), 1000.0, initial={"w": 1.0})
    assert caught.value.time == pytest.approx(710, abs=2)
    assert np.isfinite(caught.value.response["w"]).all()


def test_a_block_that_returns_the_wrong_size_is_named():
    with pytest.raises(pb.ModelError, match="Block 'w' returned the shape"):
        pb.simulate(EMPTY.add(pb.NonlinearODE("w", lambda t, w, u: [1, 2])), 1.0)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_only_on_a_terminal(monkeypatch, terminal):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    pb.simulate(EMPTY.add(TANK), 1.0)
    assert ("Simulating [" in stream.getvalue()) == terminal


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


def test_a_nonlinearity_that_acts_only_briefly_is_not_stepped_over():
    gate = pb.Nonlinearity("gate", lambda u: 1.0 * (abs(u - 70.5) < 0.5))
    graph = EMPTY.connect("u", gate.input).connect(gate.output, TANK.input)
    response = pb.simulate(graph, 100.0, inputs={"u": pb.table([0, 100], [0, 100])})
    assert response["tank"][0, -1] == pytest.approx(1, abs=1e-4)


def test_a_small_state_is_integrated_as_accurately_as_a_large_one():
    graph = EMPTY.add(pb.ODE("spring", [[0, 1], [-1, 0]]))
    response = pb.simulate(graph, [0, 20], initial={"spring": [1e-6, 0]}, solver="LSODA")
    assert response["spring"][0, -1] == pytest.approx(1e-6 * np.cos(20), rel=1e-4, abs=0)


def test_steady_state_and_linearisation_hold_in_any_units():
    def rate(t, w, u):
        return [2e7 + u[0] - w[0] ** 2 / 2e7, 0.5 - w[1] / (1e-4 + w[1]), 1e-12 - w[2] ** 2]

    block = pb.NonlinearODE("w", rate, n_states=3)
    steady = pb.steady_state(EMPTY.connect("u", block.input), guess={"w": [2e7, 9e-5, 1e-3]})
    linear = steady.linearise()["w"]
    assert steady["w"] == pytest.approx([2e7, 1e-4, 1e-6], rel=1e-3, abs=0)
    assert linear.A.diagonal() == pytest.approx([-2, -2500, -2e-6], rel=1e-3, abs=0)
    assert linear.B.ravel() == pytest.approx([1, 0, 0], abs=1e-6)


def test_a_nonlinearity_may_jump_in_z():
    plain = pb.ParabolicPDE("rod", 1.0, lambda z: -50.0 * (z < 0.3))
    hidden = pb.ParabolicPDE("rod", 1.0, nonlinearity=lambda z, x: -50 * (z < 0.3) * x)
    linear = pb.steady_state(EMPTY.add(hidden)).linearise()
    assert pb.spectrum(linear, 1) == pytest.approx(pb.spectrum(EMPTY.add(plain), 1), abs=1e-7)


def test_a_response_with_a_dead_time_serves_as_a_guess():
    graph = _delayed().connect("u", TANK.input)
    guess = pb.simulate(graph, 2.0, inputs={"u": 3.0})
    assert pb.steady_state(graph, {"u": 3.0}, guess=guess)["tank"] == pytest.approx([3])


@pytest.mark.parametrize(
    "block", [pb.Saturation("b", -9, 9), pb.Delay("b", 1.0), pb.SampleHold("b", 0.1)]
)
def test_what_cannot_be_differentiated_is_refused(block):
    with pytest.raises(pb.ModelError, match="output of 'b' cannot be differentiated"):
        pb.simulate(EMPTY.connect(block.output, TANK.input, derivative=1), 1.0)


def test_a_derivative_edge_into_a_nonlinear_block_is_exact_unless_it_closes_a_loop():
    lag, clip = pb.ODE("lag", -1.0), pb.Saturation("clip", -0.5, 0.5)
    graph = EMPTY.connect(lag.output, clip.input, derivative=1)
    response = pb.simulate(graph, 2.0, initial={"lag": 1.0})
    assert response["clip"][0] == pytest.approx(np.maximum(-np.exp(-response.time), -0.5), abs=1e-6)
    with pytest.raises(pb.ModelError, match="loop through 'clip' is not linear"):
        pb.simulate(graph.connect(clip.output, lag.input), 1.0)
