"""Capacities, cylinders, spheres, contacts, rings and species at rest, against closed forms."""

import numpy as np
import pdeblocks as pb
import pytest
from scipy import special

EMPTY, PDE = pb.CouplingGraph(), pb.ParabolicPDE
METHODS = pytest.mark.parametrize("method", ["legendre", "fem"])
ROOTS = {"slab": np.pi / 2, "cylinder": special.jn_zeros(0, 1)[0], "sphere": np.pi}
MODES = {"slab": np.cos, "cylinder": special.j0, "sphere": lambda r: np.sinc(r / np.pi)}


def mode_error(geometry, **options):
    body = PDE("body", 6.0, capacity=2.0, length=3.0, geometry=geometry, right_bc="dirichlet")
    root, z = ROOTS[geometry], np.linspace(0, 3, 13)
    initial = {"body": lambda z: MODES[geometry](root * z / 3)}
    response = pb.simulate(EMPTY.add(body), [0, 0.3], initial=initial, **options)
    exact = MODES[geometry](root * z / 3) * np.exp(-(root**2) * 0.1)
    return abs(response.state("body", z)[0, :, -1] - exact).max()


@pytest.mark.filterwarnings("ignore::pdeblocks.ResolutionWarning")
@pytest.mark.parametrize("geometry", ROOTS)
def test_the_first_mode_decays_with_the_orders_of_convergence(geometry):
    errors = [mode_error(geometry, method="fem", resolution=n) for n in (49, 97, 193)]
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.25) and errors[-1] < 1e-4
    errors = [mode_error(geometry, resolution=n) for n in (5, 9, 13)]
    assert errors[1] < 1e-2 * errors[0] and errors[2] < 1e-3 * errors[1] and errors[2] < 1e-8


@METHODS
@pytest.mark.parametrize(("geometry", "m"), [("slab", 0), ("cylinder", 1), ("sphere", 2)])
def test_a_flux_adds_exactly_its_energy(geometry, m, method):
    def capacity(z):
        return 3 + np.sin(z)

    body = PDE(
        "body", lambda z: 2 + z, capacity=capacity, length=2.0, geometry=geometry, divergence=True
    )
    graph = EMPTY.connect("q", body.flux_in(2.0)).connect(body.integral(capacity), "energy")
    response = pb.simulate(graph, [0, 1, 5], inputs={"q": 7.0}, method=method)
    assert response["energy"][0] == pytest.approx(7 * 2**m * response.time, rel=1e-9)
    assert response[body.flux_out(2.0)][0] == pytest.approx(-7)


def test_the_average_is_over_the_volume():
    shell = PDE("shell", 1.0, length=2.0, geometry="sphere", inner_radius=1.0)
    start = pb.simulate(EMPTY.add(shell), 9.0, initial={"shell": lambda z: 1 / z})
    assert start[shell.average()][0] == pytest.approx(1.5 / (7 / 3))
    assert start.state("shell")[0, :, -1] == pytest.approx(1.5 / (7 / 3))
    assert start.plot_heatmap("shell").axes[0].get_ylim() == (1, 2)


@METHODS
@pytest.mark.parametrize("resistance", [0.0, 0.02])
def test_an_insulated_pipe_has_the_logarithmic_resistances(resistance, method):
    shape = {"geometry": "cylinder"}
    steel = PDE(
        "steel", 45.0, capacity=3.6e6, inner_radius=0.05, length=0.055, left_bc="dirichlet", **shape
    )
    wool = PDE(
        "wool", 0.04, capacity=8e4, inner_radius=0.055, length=0.1, right_bc=-10 / 0.04, **shape
    )
    graph = EMPTY.join(steel, wool, resistance=resistance).connect("steam", steel.left)
    point = pb.steady_state(graph, {"steam": 150.0}, method=method)
    total = np.log(1.1) / 45 + resistance / 0.055 + np.log(0.1 / 0.055) / 0.04 + 1 / (10 * 0.1)
    assert point[wool.flux_out(0.1)] * 0.1 == pytest.approx(150 / total, rel=1e-4)
    jump = point[steel.at(0.055)] - point[wool.at(0.055)]
    assert jump == pytest.approx(150 / total * resistance / 0.055, abs=1e-2)


def test_a_contact_leaves_nothing_behind():
    a, b = PDE("a", 1.0), PDE("b", 2.0)
    graph = EMPTY.join(a, b, resistance=0.5)
    for gone, kept in ["ab", "ba"]:
        assert pb.spectrum(graph.without(gone), 1) == pytest.approx(0, abs=1e-9)
        assert pb.spectrum(EMPTY.add(graph[kept].replace()), 1) == pytest.approx(0, abs=1e-9)


@METHODS
def test_a_wave_goes_round_a_ring(method):
    ring = PDE("ring", 0.01, advection=-1.0, left_bc="periodic", right_bc="periodic")
    initial = {"ring": lambda z: 2 + np.sin(2 * np.pi * z)}
    response = pb.simulate(EMPTY.add(ring), 1.3, initial=initial, method=method)
    exact = 2 + np.sin(2 * np.pi * (np.linspace(0, 1, 101) - 1.3)) * np.exp(-0.052 * np.pi**2)
    assert response.state("ring")[0, :, -1] == pytest.approx(exact, abs=3e-4)
    assert response[ring.integral()] == pytest.approx(2, rel=1e-9)
    assert pb.spectrum(EMPTY.add(ring), 2)[1] == pytest.approx(-0.04 * np.pi**2 + 2j * np.pi)


@METHODS
def test_a_bound_species_slows_the_breakthrough(method):
    ends = {"left_bc": "dirichlet", "right_bc": "dirichlet"}
    film = PDE("film", [1.0, 0.0], [[-20, 5], [20, -5]], **ends)
    graph = EMPTY.connect("u", film.left[0]).connect(film.flux_out(1)[0], "y")
    response = pb.simulate(graph, np.linspace(0, 1, 11), inputs={"u": 1.0}, method=method)
    assert response["y"][0, -1] == pytest.approx(0.688576, abs=1e-4)


def test_a_species_at_rest_keeps_its_step():
    film = PDE("film", 0.0, -1.0)
    response = pb.simulate(EMPTY.add(film), 1.0, initial={"film": lambda z: 1.0 * (z < 0.3)})
    assert response.state("film", [0.2999, 0.3001])[0, :, -1] == pytest.approx([np.exp(-1), 0])


BALL = PDE("ball", 1.0, geometry="sphere")
RING = PDE("ring", 1.0, left_bc="periodic")


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: PDE("p", 1.0, capacity=0.0), "capacity of block 'p' must be positive"),
        (lambda: PDE("p", 1.0, capacity=lambda z: z - 0.5), "capacity .* is -0.5 at z = 0"),
        (lambda: PDE("p", lambda z: z), "diffusion of block 'p' must be positive"),
        (lambda: PDE("p", 1.0, geometry="spere"), "Did you mean 'sphere'"),
        (lambda: PDE("p", 1.0, advection=lambda z: 2 / z), "give geometry="),
        (lambda: PDE("p", 1.0, inner_radius=0.5), "needs geometry"),
        (lambda: PDE("p", 1.0, geometry="sphere", inner_radius=2), "the outer radius 1"),
        (lambda: PDE("p", [1, 0], left_bc=[0, "dirichlet"]), "component 2, which does not diffuse"),
        (lambda: PDE("p", [1, 0], advection=1.0), "TransportPDE"),
        (lambda: PDE("p", 1.0, left_bc="periodic", right_bc=2.0), "must be at both"),
        (lambda: BALL.replace(left_bc="dirichlet"), "centre of the sphere"),
        (lambda: EMPTY.connect("u", BALL.left), "centre of the sphere 'ball'"),
        (lambda: EMPTY.connect("u", BALL.point_source(0)), "centre of the sphere"),
        (lambda: EMPTY.connect("u", RING.right), "is periodic"),
        (lambda: EMPTY.connect("u", PDE("p", [1, 0]).left[1]), "does not diffuse"),
        (lambda: PDE("p", 1.0, left_bc="dirichlet").flux_in(0), "value is given"),
        (lambda: BALL.flux_out(0.5), "ends of block 'ball'"),
        (lambda: EMPTY.join(BALL, PDE("p", 1.0)), "one is a sphere"),
        (lambda: EMPTY.join(BALL, BALL.replace(name="p")), "inner_radius=1"),
        (lambda: EMPTY.join(PDE("a", 1), PDE("b", 1), resistance=-1), "resistance must be"),
    ],
)
def test_bad_input_names_its_cause(attempt, cause):
    with pytest.raises(pb.ModelError, match=cause):
        attempt()
