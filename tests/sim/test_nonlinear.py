"""Graphs with nonlinear blocks."""

import numpy as np
import pdeblocks as pb
import pytest
from pdeblocks.sim.accuracy.first_bases import first_bases
from pdeblocks.sim.modelling.dynamics import Dynamics
from pdeblocks.sim.modelling.model import Model

EMPTY, TANK = pb.CouplingGraph(), pb.ODE("tank", 0.0)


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
    graph = EMPTY.connect("a", rod.left).connect("b", rod.right)
    inputs = {"a": lambda t: wave(0, t), "b": lambda t: wave(20, t)}
    response = pb.simulate(
        graph, [0, 2, 4], initial={"rod": lambda z: wave(z, 0)}, inputs=inputs, **options
    )
    assert response["rod"][0, :, -1] == pytest.approx(wave(np.linspace(0, 20, 101), 4), abs=error)


@pytest.mark.parametrize("options", [(8, "legendre"), (320, "fem")])
def test_jacobian_equals_differences_of_the_whole_right_side(options):
    rod = pb.ParabolicPDE(
        "rod", [1.0, 2.0], nonlinearity=lambda z, x: np.array([x[0] * x[1], z * np.sin(x[0])])
    )
    soft = pb.Nonlinearity("soft", np.tanh)
    ode = pb.NonlinearODE("ode", lambda t, w, u: u * w - w**3, measurement=lambda t, w: w**2)
    graph = (
        EMPTY.connect(rod.at(0)[0], soft.input)
        .connect(ode.output, soft.input)
        .connect(soft.output, ode.input)
    )
    dynamics = Dynamics(
        Model(graph := graph.connect(soft.output, rod.right[1]), first_bases(graph, *options))
    )
    model = dynamics.model
    X, direction = np.random.default_rng(0).normal(size=(2, model.size)) / np.sqrt(model.size)
    known = np.zeros(model.n_free)
    ahead = dynamics.rate(0, X + 1e-4 * direction, known)
    behind = dynamics.rate(0, X - 1e-4 * direction, known)
    found = dynamics.jacobian(0, X, known) @ direction
    linear = model.A @ direction
    assert found - linear == pytest.approx((ahead - behind) / 2e-4 - linear, abs=1e-5)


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
    response = pb.simulate(chain.connect(mixer.output[1], TANK.input), 2.0, inputs={"u": 5})
    assert response["tank"][0, -1] == pytest.approx(2)
    with pytest.raises(pb.ModelError, match="loop through 'mixer', 'clip' is not linear"):
        pb.simulate(chain.connect(mixer.output[1], clip.input), 1.0)


def test_a_nonlinearity_that_acts_only_briefly_is_not_stepped_over():
    gate = pb.Nonlinearity("gate", lambda u: 1.0 * (abs(u - 70.5) < 0.5))
    graph = EMPTY.connect("u", gate.input).connect(gate.output, TANK.input)
    response = pb.simulate(graph, 100.0, inputs={"u": pb.table([0, 100], [0, 100])})
    assert response["tank"][0, -1] == pytest.approx(1, abs=1e-4)


def test_a_small_state_is_integrated_as_accurately_as_a_large_one():
    graph = EMPTY.add(pb.ODE("spring", [[0, 1], [-1, 0]]))
    response = pb.simulate(graph, [0, 20], initial={"spring": [1e-6, 0]}, solver="LSODA")
    assert response["spring"][0, -1] == pytest.approx(1e-6 * np.cos(20), rel=1e-4, abs=0)


def test_a_nonlinearity_may_jump_in_z():
    plain = pb.ParabolicPDE("rod", 1.0, lambda z: -50.0 * (z < 0.3))
    hidden = pb.ParabolicPDE("rod", 1.0, nonlinearity=lambda z, x: -50 * (z < 0.3) * x)
    linear = pb.steady_state(EMPTY.add(hidden)).linearise()
    assert pb.spectrum(linear, 1) == pytest.approx(pb.spectrum(EMPTY.add(plain), 1), abs=1e-7)


def test_a_derivative_edge_into_a_nonlinear_block_is_exact_unless_it_closes_a_loop():
    lag, clip = pb.ODE("lag", -1.0), pb.Saturation("clip", -0.5, 0.5)
    graph = EMPTY.connect(lag.output, clip.input, derivative=1)
    response = pb.simulate(graph, 2.0, initial={"lag": 1.0})
    assert response["clip"][0] == pytest.approx(np.maximum(-np.exp(-response.time), -0.5), abs=1e-6)
    with pytest.raises(pb.ModelError, match="loop through 'clip' is not linear"):
        pb.simulate(graph.connect(clip.output, lag.input), 1.0)
