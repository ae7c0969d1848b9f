"""Components of a NonlinearPDE that have no capacity, or no diffusion."""

import numpy as np
import pdeblocks as pb
import pytest

EMPTY = pb.CouplingGraph()
ENDS = {"left_bc": "dirichlet", "right_bc": "dirichlet"}


def diffusion(z, t, x, x_z, v):
    return x_z


@pytest.mark.parametrize("method", ["legendre", "fem"])
@pytest.mark.parametrize("capacity", [[1, 0], lambda z, t, x, x_z, v: [1, 0]])
def test_a_potential_follows_its_source_at_once(capacity, method):
    """a_t = a_zz + b and 0 = b_zz + a, from a = sin(pi z) and a b that does not suit it."""
    pair = pb.NonlinearPDE(
        "pair", diffusion, lambda z, t, x, x_z, v: x[::-1], capacity=capacity, size=2, **ENDS
    )
    initial = {"pair": lambda z: [np.sin(np.pi * z), 0.0]}
    response = pb.simulate(EMPTY.add(pair), [0, 0.05, 0.2], initial=initial, method=method)
    decay = np.exp((np.pi**-2 - np.pi**2) * response.time)
    assert response[pair.at(0.5)] == pytest.approx(np.outer([1, np.pi**-2], decay), abs=1e-4)


def test_a_nonlinear_potential_jumps_with_its_input():
    wall = pb.NonlinearPDE("wall", lambda z, t, x, x_z, v: (1 + x) * x_z, capacity=0.0, **ENDS)
    inputs = {"u": pb.step(1.0, 2.0) + pb.table([2, 3], [0, 2])}
    response = pb.simulate(EMPTY.connect("u", wall.right), [0, 1, 2, 2.5], inputs=inputs)
    exact = np.sqrt(1 + response["u"][0] + response["u"][0] ** 2 / 2) - 1
    assert response[wall.at(0.5)][0] == pytest.approx(exact, abs=1e-4)


def volume(t):
    return t + 0.5 * (1 - np.cos(t))


@pytest.mark.parametrize(
    ("laws", "ends", "sign"),
    [
        ([lambda z, t, x, x_z, v: -v[0] * x], {"left_bc": "dirichlet"}, 1),
        ([lambda z, t, x, x_z, v: -v[0] * x], ENDS, -1),
        ([lambda z, t, x, x_z, v: 0, lambda z, t, x, x_z, v: -v[0] * x_z], ENDS, 1),
    ],
)
def test_a_pipe_gives_out_what_came_in_one_volume_ago(laws, ends, sign):
    pipe = pb.NonlinearPDE("pipe", *laws, n_inputs=1, **ends)
    graph = EMPTY.connect("flow", pipe.input, sign).connect("inlet", pipe.boundary(float(sign < 0)))
    t, fine = np.linspace(0, 4, 41), np.linspace(0, 4, 40001)
    inputs = {"flow": lambda t: 1 + 0.5 * np.sin(t), "inlet": lambda t: np.sin(t) ** 3}
    response = pb.simulate(graph, t, inputs=inputs, tolerance=1e-3)
    exact = np.sin(np.interp(volume(t) - 1, volume(fine), fine)) ** 3
    assert response[pipe.at(float(sign > 0))][0] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("takes_flux", [False, True])
def test_a_cooled_pipe_rests_and_linearises_to_transport(takes_flux):
    pipe = pb.NonlinearPDE(
        "pipe",
        lambda z, t, x, x_z, v: -v[0] * x,
        lambda z, t, x, x_z, v: -x,
        capacity=3.0,
        n_inputs=1,
        left_bc=0.0 if takes_flux else "dirichlet",
    )
    graph = EMPTY.connect("flow", pipe.input).connect(pipe.at(1), "y")
    graph = graph.connect("feed", pipe.flux_in(0) if takes_flux else pipe.left)
    point = pb.steady_state(graph, {"flow": 2.0, "feed": 2.0 if takes_flux else 1.0})
    assert point["y"] == pytest.approx(np.exp(-0.5))
    s = 0.7j
    passed = np.exp(-(3 * s + 1) / 2)
    by_flow = (np.exp(-0.5) - passed) / (6 * s) - takes_flux * passed / 2
    found = pb.frequency_response(point.linearise(), [0.7], inputs=["flow", "feed"])
    assert found.ravel() == pytest.approx([by_flow, passed / (1 + takes_flux)], rel=1e-4)


def test_a_fluid_that_is_carried_may_warm_a_wall_that_conducts():
    def exchange(z, t, x, x_z, v):
        return 2 * (x[::-1] - x)

    both = pb.NonlinearPDE(
        "both",
        lambda z, t, x, x_z, v: [-x[0], 0.1 * x_z[1]],
        exchange,
        size=2,
        left_bc=["dirichlet", 0],
    )
    fluid, wall = pb.TransportPDE("fluid", 1.0, -2.0), pb.ParabolicPDE("wall", 0.1, -2.0)
    apart = EMPTY.exchange(fluid, wall, 2.0).exchange(wall, fluid, 2.0).connect("u", fluid.inlet)
    options = {"timepts": [0, 1.5, 3], "inputs": {"u": lambda t: np.sin(t) ** 4}}
    found = pb.simulate(EMPTY.connect("u", both.left[0]), **options)[both.at(1)[0]]
    assert found == pytest.approx(pb.simulate(apart, **options)[fluid.outlet], abs=2e-4)


@pytest.mark.parametrize(
    ("laws", "options", "message"),
    [
        ([lambda z, t, x, x_z, v: [-x_z[1], x_z[0]]], {"size": 2}, "as a beam has"),
        (
            [
                lambda z, t, x, x_z, v: [0, -x_z[2], x_z[0]],
                lambda z, t, x, x_z, v: [x[1], 0, -x[2]],
            ],
            {"size": 3, "capacity": [1, 1, 0]},
            "as a beam has",
        ),
        ([diffusion], {"capacity": 0.0}, "no capacity, its equation has no unique solution"),
        ([diffusion], {"capacity": -1.0}, "must be positive or zero"),
    ],
)
def test_what_is_out_of_reach_is_refused_with_its_cause(laws, options, message):
    with pytest.raises(pb.ModelError, match=message):
        pb.simulate(
            EMPTY.add(pb.NonlinearPDE("pde", *laws, **options)), 1.0, initial={"pde": np.sin}
        )
