"""A result is right, or says that it is not. Each right value is a closed form."""

import pickle

import numpy as np
import pdeblocks as pb
import pytest
import walls
from graphs import wall
from scipy.optimize import brentq
from scipy.special import erfc

EMPTY, PDE = pb.CouplingGraph(), pb.ParabolicPDE
METHODS = pytest.mark.parametrize("method", ["legendre", "fem"])


def steep(z):
    return 1 - 0.45 * (np.tanh((z - 0.25) / 0.005) - np.tanh((z - 0.75) / 0.005))


@METHODS
@pytest.mark.filterwarnings("ignore::pdeblocks.ResolutionWarning")
@pytest.mark.parametrize("resolution", [None, 20])
@pytest.mark.parametrize("diffusion", [steep, lambda z: 0.01 + (z > 0.3)], ids=["steep", "jump"])
def test_an_insulated_rod_keeps_its_mass_at_any_resolution(diffusion, resolution, method):
    rod = PDE("rod", diffusion, divergence=True)
    options = {"method": method, "resolution": resolution, "tolerance": 1e-2}
    response = pb.simulate(EMPTY.add(rod), 20.0, initial={"rod": lambda z: z * z}, **options)
    assert response[rod.integral()] == pytest.approx(1 / 3, rel=1e-9)


@METHODS
def test_the_flux_through_a_jump_is_that_of_two_resistances(method):
    ends = {"left_bc": "dirichlet", "right_bc": "dirichlet"}
    wall = PDE("wall", lambda z: 1.0 if z < 0.4 else 0.01, divergence=True, **ends)
    point = pb.steady_state(EMPTY.connect("u", wall.left), {"u": 1.0}, method=method)
    assert point[wall.slope(0)] == pytest.approx(-1 / (0.4 + 0.6 / 0.01), rel=1e-8)
    assert point.resolution.breaks["wall"] == pytest.approx([0, 0.4, 1])


def test_the_norm_is_the_papers_in_divergence_form_too():
    rod = PDE("rod", lambda z: 1 + z, divergence=True)
    response = pb.simulate(EMPTY.add(rod), 1.0, initial={"rod": 3.0})
    assert response.norm() == pytest.approx(3 * np.sqrt(np.log(2)))


@METHODS
@pytest.mark.parametrize("start", [0.0, 283.0])
def test_a_flux_warms_thick_ground_by_the_square_root_of_time(start, method):
    ground = PDE("ground", 1e-6, length=30)
    graph = EMPTY.connect("q", ground.left, -1 / 2).connect(ground.at(0), "y")
    options = {"inputs": {"q": 100.0}, "initial": {"ground": start}, "method": method}
    response = pb.simulate(graph, np.linspace(0, 3600, 11), **options)
    exact = 100 * np.sqrt(1e-6 * response.time / np.pi)
    assert response["y"][0] - start == pytest.approx(exact, abs=1e-4 * exact[-1])


def test_a_layer_too_thin_for_any_first_guess_is_found():
    rod = PDE("rod", 1e-16, left_bc="dirichlet")
    options = {"inputs": {"u": 1.0}, "initial": {"rod": lambda z: z}}
    response = pb.simulate(EMPTY.connect("u", rod.left), [0, 1], **options)
    assert response[rod.at(1e-8)][0, -1] == pytest.approx(erfc(0.5), abs=1e-3)


def test_an_initial_step_is_right_from_the_start():
    rod, z = PDE("rod", 1.0, length=20), np.array([6.0, 6.9, 7.1, 8.0])
    response = pb.simulate(EMPTY.add(rod), 0.5, initial={"rod": lambda z: 1.0 * (z < 7)})
    exact = erfc((z[:, None] - 7) / np.sqrt(4 * response.time + 1e-300)) / 2
    assert response.state("rod", z)[0] == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize("thickness", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("start", [0.0, 283.0])
def test_a_foil_on_either_side_of_insulation_settles_at_the_steady_state(thickness, start):
    foil, options = PDE("foil", 9.7e-5, length=thickness), {"inputs": {"q": 1.0, "cold": start}}
    options["initial"] = {"foil": start, "wool": start}
    wool = PDE("wool", 4e-7, length=0.1, right_bc="dirichlet")
    before = EMPTY.join(foil, wool, (237, 0.04)).connect("q", foil.left, -1 / 237)
    before = before.connect("cold", wool.right)
    wool = PDE("wool", 4e-7, length=0.1, left_bc="dirichlet")
    behind = EMPTY.join(wool, foil, (0.04, 237)).connect("q", foil.right, 1 / 237)
    behind = behind.connect("cold", wool.left)
    for graph in (before, behind):
        assert pb.simulate(graph, 5e5, **options)[foil.at(0)][0, -1] - start == pytest.approx(2.5)
        capacity = 237 / 9.7e-5 * thickness / (0.04 / 4e-7 * 0.1)
        root = brentq(lambda k, c: np.cos(k) - c * k * np.sin(k), 0.1, 2, capacity)
        assert pb.spectrum(graph, 1) == pytest.approx(-4e-7 * (root / 0.1) ** 2, rel=1e-6)


def test_what_is_connected_to_a_joint_acts_alike_whichever_side_conducts_better():
    for k in (1e-4, 1e4):
        a, b = PDE("a", 1.0, left_bc="dirichlet"), PDE("b", 1.0, right_bc="dirichlet")
        graph = EMPTY.join(a, b, (1, k)).connect("heat", a.right, add=True)
        graph = graph.connect("jump", graph["b"].left, add=True)
        point = pb.steady_state(graph, {"heat": 3.0, "jump": 2.0})
        assert point[a.at(1)] == pytest.approx((3 - 2 * k) / (1 + k))


@METHODS
def test_a_point_source_makes_a_corner(method):
    rod = PDE("rod", 1.0, left_bc="dirichlet", right_bc="dirichlet")
    graph = EMPTY.connect("u", rod.point_source(0.3)).connect(rod.at(0.3), "y")
    assert pb.steady_state(graph, {"u": 1.0}, method=method)["y"] == pytest.approx(0.21, rel=1e-9)
    assert pb.frequency_response(graph, 0.0, method=method) == pytest.approx(0.21, rel=1e-9)


def test_a_given_resolution_is_used_and_its_warning_has_the_true_error():
    rod = PDE("rod", 1.0, left_bc="dirichlet", right_bc="dirichlet")
    graph = EMPTY.connect("u", rod.point_source(0.3)).connect(rod.at(0.3), "y")
    with pytest.warns(pb.ResolutionWarning, match="too low for the steady state.* 3.1%"):
        point = pb.steady_state(graph, {"u": 1.0}, resolution=24)
    assert point.resolution == {"rod": 24}
    assert point.error == pytest.approx(1 - point["y"][0] / 0.21, rel=0.05)


@METHODS
@pytest.mark.parametrize("peclet", [30, 100, -400])
def test_a_tube_with_strong_flow_has_a_real_spectrum(peclet, method):
    speed, ends = abs(peclet), {"left_bc": peclet} if peclet > 0 else {"right_bc": peclet}
    tube = PDE("tube", 1 / speed, -1.0, advection=-np.sign(peclet), **ends)
    roots = [
        brentq(lambda k, n: k + 2 * np.arctan(2 * k / speed) - n * np.pi, 0, 20, n)
        for n in (1, 2, 3)
    ]
    exact = -1 - speed / 4 - np.square(roots) / speed
    assert pb.spectrum(EMPTY.add(tube), 3, method=method) == pytest.approx(exact, rel=1e-4)


def test_a_loop_around_a_tube_has_its_slow_eigenvalue():
    tube = PDE("tube", 0.005, advection=-1.0, left_bc="dirichlet")
    graph = EMPTY.connect(tube.at(1), tube.left, 0.5)

    def loop_gain(s):
        slow, fast = (1 + np.array([-1, 1]) * np.sqrt(1 + 0.02 * s)) / 0.01
        return 0.5 * np.exp(slow) * (1 - slow / fast)

    assert pb.spectrum(graph, 1) == pytest.approx(
        brentq(lambda s: loop_gain(s) - 1, -2, 0), rel=1e-4
    )


def test_every_port_keeps_its_meaning_under_strong_flow():
    """At Peclet 24 the plain form is still accurate, and a frequency response always uses it."""
    tube = PDE("tube", 0.05, advection=lambda z: -1 - 0.4 * z, left_bc="dirichlet", right_bc=-2.0)
    reads = [tube.at(0.6), tube.slope(0), tube.slope(0.2), tube.slope(1), tube.integral(np.cos)]
    writes = [tube.left, tube.right, tube.point_source(0.4), tube.source(np.sin), tube.right]
    lag = pb.ODE("lag", -1.0)
    for read, write in zip(reads, writes, strict=True):
        graph = EMPTY.connect(read, lag.input).connect(lag.output, write, 0.3)
        plain = np.linalg.eigvals(
            pb.to_control(graph.connect("u", lag.input).connect(read, "y"), resolution=60).A
        )
        assert abs(plain - pb.spectrum(graph, 1)[0]).min() < 5e-3


def test_a_spectrum_that_doubles_cannot_hold_is_refused():
    tubes = PDE(
        "tubes",
        [1e-3, 1e-3],
        [[0, 1e-30], [0, 0]],
        advection=[-1.0, 1.0],
        left_bc="dirichlet",
        right_bc="dirichlet",
    )
    with pytest.raises(pb.ModelError, match="ill-conditioned"):
        pb.spectrum(EMPTY.add(tubes), 1)


def test_many_eigenvalues_get_as_many_polynomials_as_they_need():
    found = pb.spectrum(EMPTY.add(PDE("rod", 1.0)), 40)
    assert found == pytest.approx(-((np.pi * np.arange(40)) ** 2), rel=1e-4, abs=1e-7)


def front(z, t):
    return (1 + np.exp((z - 20 - 5 * t / 6**0.5) / 6**0.5)) ** -2


def run_front(**options):
    field = PDE("field", 1.0, 1.0, length=100, nonlinearity=lambda z, x: -x * x)
    initial = {"field": lambda z: front(z, 0)}
    return pb.simulate(EMPTY.add(field), 20.0, initial=initial, **options)[field.at(60)][0, -1]


def test_a_front_runs_into_an_unstable_state():
    assert run_front() == pytest.approx(front(60, 20), rel=1e-3)
    with pytest.warns(pb.ResolutionWarning, match="too low"):
        run_front(resolution=56)


def test_a_blow_up_of_the_discretisation_is_not_called_the_plants():
    with pytest.raises(pb.SimulationError, match="The plant does not do that"):
        run_front(resolution=24)


@pytest.mark.parametrize("resolution", [None, 30])
def test_a_true_blow_up_is(resolution):
    rod = PDE("rod", 1.0, nonlinearity=lambda z, x: x * x)
    with pytest.raises(pb.SimulationError, match="t = 0.5") as caught:
        pb.simulate(EMPTY.add(rod), 1.0, initial={"rod": 1.9999}, resolution=resolution)
    assert "resolution" not in str(caught.value)


@pytest.mark.parametrize("resolution", [None, 60])
def test_a_stiff_boundary_law_does_not_magnify_the_solvers_error_unseen(resolution, recwarn):
    def law(v):
        return 1e8 * (np.exp(-v[1] / 2) * v[0] - np.exp(v[1] / 2) * (1 - v[0]))

    bath, face = PDE("bath", 1.0, length=30), pb.Nonlinearity("face", law, n_inputs=2)
    graph = EMPTY.connect(bath.at(0), face.input[0]).connect("E", face.input[1])
    options = {
        "initial": {"bath": 1.0},
        "inputs": {"E": lambda t: 12 - t},
        "resolution": resolution,
    }
    response = pb.simulate(
        graph.connect(face.output, bath.left), np.linspace(0, 24, 121), **options
    )
    is_right = response[bath.slope(0)][0, 5:].max() == pytest.approx(0.4463, rel=5e-3)
    assert is_right or recwarn.pop(pb.ResolutionWarning)


def test_a_large_gain_on_a_small_difference_tightens_the_solver():
    lag = pb.NonlinearODE("lag", lambda t, w, u: np.cos(t) + 1e-6 * np.sin(3 * t) + 0 * w)
    graph = EMPTY.connect(lag.output, "y", 1e6).connect("main", "y", -1e6)
    response = pb.simulate(graph, np.linspace(0, 9, 4), inputs={"main": np.sin})
    assert response["y"][0] == pytest.approx((1 - np.cos(3 * response.time)) / 3, abs=1e-3)


def test_what_hardly_moves_raises_no_alarm():
    near, far = PDE("near", 1.0), PDE("far", 1.0, nonlinearity=lambda z, x: 300 - x)
    probe = pb.ODE("probe", -50.0, 50.0)
    graph = EMPTY.join(near, far).connect("u", near.left, -1).connect(far.at(1), probe.input)
    graph = graph.connect(probe.output, "y").connect(probe.output, "e").connect("y", "e", -1)
    rest = pb.steady_state(graph, {"u": 0.0})
    assert pb.simulate(graph, 1.0, initial=rest).error < 1e-4
    assert pb.simulate(graph, 0.01, initial=rest, inputs={"u": 1.0}).error < 1e-4


def test_a_tolerance_out_of_reach_is_said_with_the_estimate():
    rod = PDE("rod", 1.0, left_bc="dirichlet")
    with pytest.warns(pb.ResolutionWarning, match="1e-12 is out of reach.* is about"):
        pb.simulate(EMPTY.connect("u", rod.left), 0.1, inputs={"u": 1.0}, tolerance=1e-12)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-7])
def test_a_result_carries_its_resolution_and_its_error(tolerance):
    rod, omega = PDE("rod", 1.0, left_bc="dirichlet"), np.array([1e6])
    graph = EMPTY.connect("u", rod.left).connect(rod.at(0.002), "y")
    found = pickle.loads(pickle.dumps(pb.frequency_response(graph, omega, tolerance=tolerance)))
    true = abs(found / np.exp(-0.002 * np.sqrt(1j * omega)) - 1).max()
    assert true < tolerance and 0.5 < found.error / true < 2 and type(2 * found) is np.ndarray
    again = pb.frequency_response(graph, omega, resolution=found.resolution, tolerance=tolerance)
    assert np.array_equal(again, found) and again.error == found.error


@pytest.mark.parametrize("kind", walls.KINDS)
def test_random_walls_are_right_and_their_errors_are_known(kind):
    warned, stated, true = np.array([walls.outcome(kind, seed) for seed in range(20, 40)]).T
    assert warned.sum() <= 1 and (true[warned == 0] <= 10 * walls.TOLERANCE).all()
    ratios = (stated / true)[np.maximum(stated, true) > 1e-8]
    assert ratios.min() > 0.1 and ratios.max() < 10


def test_a_design_is_judged_on_a_model_that_resolves_the_plant():
    def plant(diffusion):
        rod = PDE("rod", diffusion, 1.0, divergence=True)
        return EMPTY.connect("u", rod.right).connect(rod.at(0), "y")

    design = pb.design(plant(1.0), 2.0)
    barrier = plant(lambda z: 1e-2 if 0.5 < z < 0.502 else 1.0)
    a, b, c = (
        PDE(n, k, 1.0, length=w) for n, k, w in [("a", 1, 0.5), ("b", 1e-2, 0.002), ("c", 1, 0.498)]
    )
    layers = EMPTY.join(a, b).join(b, c).connect("u", c.right).connect(a.at(0), "y")
    true = -pb.spectrum(design.compensator.close_loop(layers), 1).real
    assert design.rate_on(barrier) == pytest.approx(true, rel=1e-3) and true < 1.8


def test_a_wall_that_rests_at_one_temperature_needs_no_refinement():
    response = pb.simulate(wall(), 0.01, initial={f"layer {k}": 300.0 for k in (1, 2, 3)})
    assert response["y"] == pytest.approx(300, rel=1e-8) and max(response.resolution.values()) < 30
