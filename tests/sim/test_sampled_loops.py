"""Many samples around a nonlinear plant, and dead times behind a hold."""

import math

import numpy as np
import pdeblocks as pb
import pytest
from plants import in_series
from scipy.integrate import solve_ivp


@pytest.mark.parametrize("stiffness", [1.0, 30.0, 1e5])
@pytest.mark.parametrize("points", [11, 38])
def test_a_sampled_loop_agrees_with_a_solver_that_restarts_at_each_sample(stiffness, points):
    def rate(t, w, u):
        return stiffness * (u - w**3 - w) + np.sin(5 * t)

    tank, hold = pb.NonlinearODE("tank", rate), pb.SampleHold("hold", 0.01)
    loop = in_series(hold, pb.Saturation("valve", -1, 1.5), tank, source="e").connect(
        "y", "e", -0.8
    )
    times = np.linspace(0, 1, points)
    found = pb.simulate(loop, times, inputs={"e": pb.table([0, 0.5, 1], [2, 0, 1])})["y"][0]

    w, wanted = np.zeros(1), [0.0]
    for start in np.arange(100) / 100:
        u = np.clip(np.interp(start, [0, 0.5, 1], [2, 0, 1]) - 0.8 * w, -1, 1.5)
        run = solve_ivp(
            rate,
            (start, start + 0.01),
            w,
            "LSODA",
            dense_output=True,
            args=(u,),
            rtol=1e-10,
            atol=1e-12,
        )
        inside = times[(times > start + 1e-9) & (times < start + 0.01 + 1e-9)]
        w, wanted = run.y[:, -1], [*wanted, *(run.sol(t)[0] for t in inside)]
    assert found == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("delay", [0.03, 0.1, 0.237])
def test_a_dead_time_behind_a_hold_is_exact_also_when_a_run_goes_on(delay):
    blocks = pb.SampleHold("hold", 0.1), pb.Delay("late", delay), pb.ODE("sum", 0)
    graph, ramp = in_series(*blocks), {"u": pb.table([0, 10], [0, 10])}
    first = pb.simulate(graph, [0, 1.05], inputs=ramp)
    second = pb.simulate(graph, [1.05, 2.0], inputs=ramp, initial=first)
    samples = np.arange(20) / 10
    wanted = samples @ np.clip(2.0 - delay - samples, 0, 0.1)
    assert second["y"][0, -1] == pytest.approx(wanted, rel=1e-10)


def test_short_steps_are_of_order_two_even_at_a_loose_tolerance():
    ramp = pb.NonlinearODE("ramp", lambda t, w, u: t + u)
    graph = in_series(pb.SampleHold("hold", 0.01), ramp)
    response = pb.simulate(graph, [0, 1], rtol=1e-3, atol=1e-3)
    assert response["y"][0, -1] == pytest.approx(0.5, abs=1e-12)


def _draining_tank():
    tank = pb.NonlinearODE("tank", lambda t, w, u: 300 * (u - math.sqrt(w[0])))
    return in_series(pb.SampleHold("hold", 0.01), tank)


def test_a_trial_step_outside_the_domain_of_a_function_does_not_end_the_run():
    inflow = {"u": 0.6 - pb.step(0.5, 0.5)}
    response = pb.simulate(_draining_tank(), [0, 1], initial={"tank": 0.36}, inputs=inflow)
    assert response["y"][0, -1] == pytest.approx(0.1**2, rel=1e-6)


def test_a_solution_that_leaves_the_domain_of_a_function_is_a_simulation_error():
    inflow = {"u": 0.6 - pb.step(0.5, 1.0)}
    with pytest.raises(pb.SimulationError, match=r"stopped at t = 0\.50"):
        pb.simulate(_draining_tank(), [0, 1], initial={"tank": 0.36}, inputs=inflow)


@pytest.mark.parametrize(
    ("rate", "final"),
    [
        (lambda t, w, u: 1 - 1e6 * (1 + u) / 2 * (w - 300), 301.5),  # a quench that is shut off
        (lambda t, w, u: u - 1e7 * np.maximum(w - 300, 0), 298.5),  # a stop that is left
    ],
)
def test_a_state_moves_again_once_a_stiff_term_lets_it_go(rate, final):
    graph = in_series(pb.SampleHold("hold", 0.01), pb.NonlinearODE("part", rate))
    inputs = {"u": 1 - pb.step(0.5, 2.0)}
    response = pb.simulate(graph, [0, 2], initial={"part": 300 + 1e-7}, inputs=inputs)
    assert response["y"][0, -1] == pytest.approx(final, abs=1e-3)


def test_a_sample_costs_one_call_of_a_pdes_nonlinearity():
    calls = []

    def cubic(z, x):
        calls.append(1)
        return -(x**3)

    rod = pb.ParabolicPDE("rod", 1.0, nonlinearity=cubic)
    hold = pb.SampleHold("hold", 1e-3)
    graph = pb.CouplingGraph().connect("u", hold.input).connect(hold.output, rod.source())
    response = pb.simulate(graph, [0, 1], initial={"rod": 0.5}, inputs={"u": 0.0}, resolution=6)
    assert response["rod"][0, :, -1] == pytest.approx((4 + 2) ** -0.5, rel=1e-6)  # x' = -x^3
    assert 1000 <= len(calls) < 1200


def test_a_held_and_limited_source_heats_a_nonlinear_pde_as_in_closed_form():
    rod = pb.ParabolicPDE("rod", 1.0, nonlinearity=lambda z, x: -(x**2))
    hold, valve = pb.SampleHold("hold", 1e-3), pb.Saturation("valve", -1, 1)
    graph = (
        pb.CouplingGraph()
        .connect("u", hold.input)
        .connect(hold.output, valve.input)
        .connect(valve.output, rod.source())
    )
    response = pb.simulate(graph, [0, 1], inputs={"u": 3.0}, resolution=6)
    assert response["rod"][0, :, -1] == pytest.approx(math.tanh(1), rel=1e-6)  # x' = 1 - x^2
