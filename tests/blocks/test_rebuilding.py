"""`replace`, `without` and any order of connection give what building afresh would give."""

import pickle
from itertools import permutations

import numpy as np
import pdeblocks as pb
import pytest

G, PDE = pb.CouplingGraph, pb.ParabolicPDE


def decay(t, w, u):
    return -w


def assert_same_block(found, fresh):
    for key, value in vars(fresh).items():
        other = getattr(found, key)
        if isinstance(value, pb.Profile):
            z = np.linspace(0, value.length, 7)
            assert other.length == value.length and np.array_equal(other(z), value(z)), key
        elif key.endswith("_bc"):
            assert np.array_equal([other.robin, other.dirichlet], [value.robin, value.dirichlet])
        elif not key.startswith("_"):
            assert np.array_equal(other, value), key


@pytest.mark.parametrize("travels", [False, True])
@pytest.mark.parametrize(
    ("kind", "arguments", "changes"),
    [
        (PDE, {"diffusion": 1.0}, {"length": 2}),
        (PDE, {"diffusion": lambda z: 1 + z, "reaction": [np.sin]}, {"length": 2.5}),
        (PDE, {"diffusion": 1, "reaction": np.cos, "left_bc": "dirichlet"}, {"diffusion": [1, 2]}),
        (PDE, {"diffusion": [1, 2], "right_bc": 3}, {"diffusion": 1}),
        (PDE, {"diffusion": 1, "reaction": np.ones((2, 2))}, {"reaction": 3}),
        (pb.ODE, {"A": -1}, {"B": [[1, 2]]}),
        (pb.ODE, {"A": -1}, {"A": [-1, -2, -3]}),
        (pb.ODE, {"A": [-1, -2], "B": [1, 1], "D": 0}, {"A": -1}),
        (pb.ODE, {"A": -1, "D": 2}, {"A": [-1, -2]}),
        (pb.SampledSystem, {"period": 1, "A": 0.5}, {"A": [0.5, 0.2], "C": [1, 1]}),
        (pb.NonlinearODE, {"function": decay}, {"n_states": 3}),
        (pb.NonlinearODE, {"function": decay, "n_states": 3}, {"measurement": decay}),
        (pb.NonlinearODE, {"function": decay, "n_states": 3, "n_outputs": 2}, {"n_states": 4}),
        (pb.Saturation, {"lower": 0, "upper": [1, 2]}, {"upper": 1}),
        (pb.Sum, {"signs": "+-", "size": 2}, {"signs": "--+"}),
        (pb.Delay, {"time": 1}, {"size": 2}),
    ],
)
def test_replace_gives_the_block_of_the_constructor(kind, arguments, changes, travels):
    block = kind("block", **arguments).replace(symbol="x")
    if travels:
        block = pickle.loads(pickle.dumps(block))
    fresh = kind("block", symbol="x", **arguments | changes)
    assert_same_block(block.replace(**changes), fresh)


def test_replace_does_not_see_what_became_of_the_arguments():
    level, ends = [1.0], [2.0]
    rod = PDE("rod", lambda z: level[0], level, left_bc=ends)
    level[0] = ends[0] = 5.0
    assert_same_block(rod.replace(name="rod"), PDE("rod", lambda z: 1.0, 1.0, left_bc=2.0))


def test_replace_keeps_what_a_linearisation_changed():
    rod = PDE("rod", 1.0, nonlinearity=lambda z, x: 1 - x)
    linear = pb.steady_state(G().add(rod)).linearise()["rod"]
    assert linear.replace(diffusion=2.0).reaction(0.3) == pytest.approx(-1)


def test_a_middle_layer_goes_with_both_its_joints():
    a, b, c = PDE("a", 1, 2), PDE("b", 3), PDE("c", 1, 1, right_bc="dirichlet")
    apart = G().join(a, b).join(b, c).without("b")
    assert pb.spectrum(apart, 2) == pytest.approx([2, 1 - np.pi**2 / 4])
    assert pb.spectrum(apart.join(a, c), 3) == pytest.approx(pb.spectrum(G().join(a, c), 3))


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_joint_goes_with_its_couplings(order):
    b = PDE("b", 1, 1)
    joined = G().join(PDE("a", 1), b)
    graph = joined
    for k in order:
        graph = graph.without(joined.couplings[k])
    assert pb.spectrum(graph, 2) == pytest.approx([1, 0], abs=1e-9)
    assert_same_block(joined["b"].replace(), b)


def test_a_signal_whose_block_has_gone_is_no_input_and_takes_a_new_size():
    lag, pair = pb.ODE("lag", -1), pb.ODE("pair", [-1, -2])
    graph = G().connect("u", pair.input).connect(pair.output[0], lag.input).connect(lag.output, "y")
    bare = graph.without("lag")
    assert (bare.inputs, bare.outputs) == (("u",), ())
    gains = pb.frequency_response(bare.connect(pair.output, "y"), [0.0])
    assert gains[..., 0] == pytest.approx(np.diag([1, 0.5]))


@pytest.mark.parametrize("size", [1, 3])
def test_a_loop_is_the_same_in_every_order_of_connection(size):
    tank = pb.ODE("tank", np.zeros(size))
    edges = [("r", "e", 2), ("e", "u", 3), ("u", tank.input), (tank.output, "y"), ("y", "e", -1)]
    for order in permutations(edges):
        graph = G()
        for edge in order:
            graph = graph.connect(*edge)
        gain = pb.frequency_response(graph, [1.0], outputs="y")[..., 0]
        assert gain == pytest.approx(6 / (1j + 3) * np.eye(size))
