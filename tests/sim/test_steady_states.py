"""Steady states, and the linear graph about one."""

from dataclasses import dataclass

import numpy as np
import pdeblocks as pb
import pytest
from plants import kiln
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


def test_steady_state_and_linearisation_hold_in_any_units():
    def rate(t, w, u):
        return [2e7 + u[0] - w[0] ** 2 / 2e7, 0.5 - w[1] / (1e-4 + w[1]), 1e-12 - w[2] ** 2]

    block = pb.NonlinearODE("w", rate, n_states=3)
    steady = pb.steady_state(EMPTY.connect("u", block.input), guess={"w": [2e7, 9e-5, 1e-3]})
    linear = steady.linearise()["w"]
    assert steady["w"] == pytest.approx([2e7, 1e-4, 1e-6], rel=1e-3, abs=0)
    assert linear.A.diagonal() == pytest.approx([-2, -2500, -2e-6], rel=1e-3, abs=0)
    assert linear.B.ravel() == pytest.approx([1, 0, 0], abs=1e-6)


def test_a_heater_that_is_off_has_its_whole_gain_and_another_corner_is_named():
    def gain(block, u):
        graph = pb.CouplingGraph().connect("u", block.input).connect(block.output, "y")
        return pb.steady_state(graph, {"u": u}).linearise()[block.name].matrix.item()

    assert [gain(pb.Saturation("heater", 0, 10), u) for u in (-1, 0, 10, 11)] == [0, 1, 1, 0]
    assert gain(pb.Nonlinearity("square", lambda u: u**2), 0) == pytest.approx(0)
    with pytest.warns(pb.DesignWarning, match="'diode' has a corner"):
        gain(pb.Nonlinearity("diode", lambda u: np.maximum(u, 0)), 0)


def test_a_value_for_an_unread_output_is_added_to_it_with_a_warning():
    tank = pb.ODE("tank", -1, 2, 1)
    graph = pb.CouplingGraph().connect("u", tank.input).connect(tank.output, "y")
    with pytest.warns(pb.InputWarning, match="'y' is added"):
        point = pb.steady_state(graph, {"u": 1.0, "y": 10.0})
    assert point["y"] == pytest.approx([12])


@pytest.mark.parametrize("guess", [None, {"wall": 100.0, "element": 150.0}])
def test_a_flux_that_is_zero_at_rest_is_no_error(guess):
    point = pb.steady_state(kiln(), {"u": 0.0}, guess=guess)
    assert point["y"] == pytest.approx([20]) and point.error < 1e-6


@pytest.mark.parametrize("celsius", [0.0, 1e-15, 1e-9, 1e-3, 20.0])
def test_a_law_in_kelvin_has_its_slope_at_zero_celsius(celsius):
    law = pb.Nonlinearity("law", lambda x: (x + 273.15) ** 4 - 273.15**4)
    graph = pb.CouplingGraph().connect("u", law.input).connect(law.output, "y")
    linear = pb.steady_state(graph, {"u": celsius}).linearise()
    assert linear["law"].matrix.item() == pytest.approx(4 * (celsius + 273.15) ** 3, rel=1e-7)
