"""Fluxes, reactions and capacities that depend on the state, on time and on a signal."""

import pickle

import numpy as np
import pdeblocks as pb
import pytest
from pdeblocks.sim.accuracy.first_bases import first_bases
from pdeblocks.sim.modelling.dynamics import Dynamics
from pdeblocks.sim.modelling.model import Model
from scipy.optimize import brentq

EMPTY, PDE = pb.CouplingGraph(), pb.NonlinearPDE
METHODS = pytest.mark.parametrize("method", ["legendre", "fem"])
HELD = {"left_bc": "dirichlet", "right_bc": "dirichlet"}


def fick(z, t, x, x_z, v):
    return x_z


def kirchhoff(z, t, x, x_z, v):
    return (1 + x) * x_z


def at_end(graph, port, duration, **options):
    return pb.simulate(graph, np.linspace(0, duration, 11), **options)[port][0, -1]


@METHODS
def test_a_diffusivity_that_depends_on_the_state(method):
    rod = PDE("rod", lambda z, t, x, x_z, v: (0.4 + 0.3 * x) * x_z, **HELD)
    graph = EMPTY.connect("a", rod.left).connect("b", rod.right)
    options = {"initial": {"rod": lambda z: z}, "inputs": {"a": 0.1, "b": 0.2}, "method": method}
    assert at_end(graph, rod.at(0.5), 0.3, **options) == pytest.approx(0.258469, abs=2e-5)


def test_a_source_that_moves():
    rod = PDE(
        "rod",
        lambda z, t, x, x_z, v: 0.01 * x_z,
        lambda z, t, x, x_z, v: np.exp(-(((z - 0.2 - 0.6 * t) / 0.05) ** 2)),
    )
    assert at_end(EMPTY.add(rod), rod.at(0.7), 1) == pytest.approx(0.147495, abs=2e-5)


def test_a_reaction_that_reads_an_integral():
    rod = PDE("rod", fick, lambda z, t, x, x_z, v: (5 * z - v) * x, n_inputs=1)
    graph = EMPTY.connect(rod.integral(lambda z: 5 * z), rod.input)
    assert at_end(graph, rod.at(1), 0.5, initial={"rod": 1}) == pytest.approx(1.209667, abs=2e-6)


def test_a_flow_that_fades():
    river = PDE(
        "river",
        lambda z, t, x, x_z, v: 0.1 * x_z,
        lambda z, t, x, x_z, v: -0.1 * np.exp(-t / 4.5) * x_z,
        length=100,
    )
    initial = {"river": lambda z: np.exp(-((z - 50) ** 2) / 18)}
    assert at_end(EMPTY.add(river), river.at(50), 20, initial=initial) == pytest.approx(
        0.825745, abs=1e-4
    )


def manufactured_error(geometry, m, **options):
    """x = exp(-t) cos z, with the capacity 2 + x and the flux (1 + x) x_z."""

    def reaction(z, t, x, x_z, v):
        exact, slope = np.exp(-t) * np.cos(z), -np.exp(-t) * np.sin(z)
        divergence = slope**2 - (1 + exact) * (exact + m * np.exp(-t) * np.sinc(z / np.pi))
        return -(2 + exact) * exact - divergence

    shape = {"geometry": geometry, "length": 2.0, "right_bc": "dirichlet"}
    body = PDE("body", kirchhoff, reaction, capacity=lambda z, t, x, x_z, v: 2 + x, **shape)
    options |= {"initial": {"body": np.cos}, "inputs": {"u": lambda t: np.exp(-t) * np.cos(2)}}
    response = pb.simulate(EMPTY.connect("u", body.right), [0, 1], rtol=1e-9, **options)
    return abs(response.state("body")[0, :, -1] - np.cos(np.linspace(0, 2, 101)) / np.e).max()


@pytest.mark.filterwarnings("ignore::pdeblocks.ResolutionWarning")
@pytest.mark.parametrize(("geometry", "m"), [("slab", 0), ("cylinder", 1), ("sphere", 2)])
def test_orders_of_convergence(geometry, m):
    errors = [manufactured_error(geometry, m, method="fem", resolution=n) for n in (101, 201)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.25) and errors[1] < 1e-4
    errors = [manufactured_error(geometry, m, resolution=n) for n in (5, 10)]
    assert errors[1] < 1e-4 * errors[0] and errors[1] < 1e-7


def test_a_porous_medium_fills_from_dry():
    soil = PDE("soil", lambda z, t, x, x_z, v: np.maximum(x, 0) * x_z, left_bc="dirichlet")
    options = {"inputs": {"u": lambda t: t}, "tolerance": 1e-2}
    response = pb.simulate(EMPTY.connect("u", soil.left), [0, 0.6], **options)
    assert response.state("soil", [0.2, 0.8])[0, :, -1] == pytest.approx([0.4, 0], abs=5e-3)


@pytest.mark.parametrize("resistance", [0.0, 0.3])
@pytest.mark.parametrize("order", [1, -1])
def test_it_joins_a_linear_layer_on_either_side(order, resistance):
    ends = ["left_bc", "right_bc"][::order]
    hot, cold = (
        PDE("hot", kirchhoff, **{ends[0]: "dirichlet"}),
        pb.ParabolicPDE("cold", 2.0, **{ends[1]: "dirichlet"}),
    )
    graph = EMPTY.join(*[hot, cold][::order], resistance=resistance)
    outside = 0 if order == 1 else 1
    point = pb.steady_state(graph.connect("u", hot.boundary(outside)), {"u": 2.0})
    face = brentq(lambda x: 4 - x - x * x / 2 - x / (0.5 + resistance), 0, 2)
    assert point[hot.flux_out(outside)] == pytest.approx(-face / (0.5 + resistance), rel=1e-5)


def test_a_periodic_one_keeps_its_mass():
    ring = PDE("ring", lambda z, t, x, x_z, v: 0.05 * x_z - x * x / 2, left_bc="periodic")
    initial = {"ring": lambda z: 1 + 0.5 * np.sin(2 * np.pi * z)}
    response = pickle.loads(
        pickle.dumps(pb.simulate(EMPTY.add(ring), np.linspace(0, 1, 5), initial=initial))
    )
    assert response[ring.integral()] == pytest.approx(1, rel=1e-9)
    assert response[ring.at(0)] == pytest.approx(response[ring.at(1)], abs=1e-4)


def busy(geometry="slab", inner_radius=0.0):
    """Return two species in which everything depends on everything, and inputs to hold them."""

    def flux(z, t, x, x_z, v):
        return [
            (1 + x[0] * x[1] + v[0]) * x_z[0] - z * v[0] * x[1],
            (2 + (z > 0.7)) * x_z[1] - z * x[0] ** 2,
        ]

    def reaction(z, t, x, x_z, v):
        return [v[0] * z - x[0] * x[1], 1 - x[1] + x_z[0] ** 2]

    tube = PDE(
        "tube", flux, reaction, capacity=lambda z, t, x, x_z, v: 1 + x**2, size=2, n_inputs=1,
        right_bc=["dirichlet", -2.0], geometry=geometry, inner_radius=inner_radius,
    )  # fmt: skip
    graph = (
        EMPTY.connect("v", tube.input)
        .connect("g", tube.right)
        .connect("p", tube.point_source(0.6)[0])
    )
    graph = graph.connect(tube.flux_out(1), "flux").connect(tube.average(), "mean")
    return graph, {"v": 0.5, "g": [0.8, 0.3], "p": 0.0}


@METHODS
def test_the_jacobian_equals_differences_of_the_right_side(method):
    graph, _ = busy()
    model = Model(graph, first_bases(graph, 7, method))
    dynamics, rng = Dynamics(model), np.random.default_rng(0)
    X, w = 0.1 * rng.uniform(size=model.size), rng.uniform(size=model.n_free)
    steps = 1e-6 * np.eye(model.size)
    exact = (
        np.array([dynamics.rate(0, X + h, w) - dynamics.rate(0, X - h, w) for h in steps]).T / 2e-6
    )
    assert abs(dynamics.jacobian(0, X, w) - exact).max() < 1e-6 * abs(exact).max()


@pytest.mark.parametrize("shape", [("slab", 0.0), ("sphere", 0.0), ("cylinder", 0.3)])
def test_the_linearisation_has_the_slopes_of_the_steady_states(shape):
    graph, inputs = busy(*shape)

    def outputs(name, change):
        point = pb.steady_state(
            graph, inputs | {name: inputs[name] + change}, guess=centre, tolerance=1e-7
        )
        return np.r_[point["flux"], point["mean"]]

    centre = pb.steady_state(graph, inputs, guess={"tube": 0.7}, tolerance=1e-7)
    linear = centre.linearise()
    for name, change in [("v", 1e-4), ("p", 1e-4), ("g", np.array([1e-4, 2e-4]))]:
        gain = pb.frequency_response(linear, 0.0, inputs=name, outputs=["flux", "mean"])[..., 0]
        exact = (outputs(name, change) - outputs(name, -change)) / 2
        assert gain.real @ np.ravel(change) == pytest.approx(exact, abs=1e-3 * abs(exact).max())


def test_its_linearisation_is_designed_for_and_the_controller_holds_it():
    def reaction(z, t, x, x_z, v):
        return np.exp(x)

    slab = PDE("slab", lambda z, t, x, x_z, v: (1 + 0.2 * x) * x_z, reaction, capacity=2.0)
    plant = EMPTY.connect("u", slab.flux_in(1)).connect(slab.at(0), "y")
    point = pb.steady_state(plant, {"u": -1.5}, guess={"slab": 0.5})
    assert pb.spectrum(point.linearise(), 1).real > 0.5
    loop = pb.design(point.linearise(), 1.0).compensator.close_loop(plant, about=point)
    initial = {"slab": lambda z: point.state("slab", z) + 0.1}
    assert at_end(loop, "y", 12, initial=initial) == pytest.approx(point["y"][0], abs=1e-4)


def run(*functions, **options):
    return pb.simulate(EMPTY.add(PDE("p", *functions, **options)), [0, 2], initial={"p": np.cos})


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: run(lambda z, x: x), r"flux of block 'p' must take \(z, t, x, x_z, v\)"),
        (lambda: run(1.0), "must be a function"),
        (lambda: run(fick, capacity=-1), "capacity of block 'p' must be positive"),
        (
            lambda: run(fick, capacity=lambda z, t, x, x_z, v: x - 0.7),
            "capacity .* must be positive",
        ),
        (lambda: run(lambda z, t, x, x_z, v: -x_z), "ill-posed"),
        (lambda: run(lambda z, t, x, x_z, v: v[0] * x_z), "n_inputs"),
        (lambda: run(lambda z, t, x, x_z, v: x_z[:, :3]), "a column for each"),
        (lambda: PDE("p", fick).input, "n_inputs"),
        (lambda: run(lambda z, t, x, x_z, v: (1 - t) * x_z), "ill-posed"),
    ],
)
def test_bad_input_names_its_cause(attempt, cause):
    with pytest.raises((pb.ModelError, pb.SimulationError), match=cause):
        attempt()
