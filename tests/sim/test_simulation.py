"""Linear graphs against closed forms and manufactured solutions."""

import numpy as np
import pdeblocks as pb
import pytest
from plants import PAPER
from reference import plant_matrices
from scipy.optimize import brentq

EMPTY, Z = pb.CouplingGraph(), np.linspace(0, 1, 101)
LAG = pb.ODE("lag", -1.0)
LAGGED = EMPTY.connect("u", LAG.input).connect(LAG.output, "y")


def test_unstable_rod_equals_its_fourier_series():
    rod = EMPTY.add(pb.ParabolicPDE("rod", 1.0, 12.0))
    response = pb.simulate(rod, 1.0, initial={"rod": lambda z: np.cos(np.pi * z) + 0.3})
    exact = 0.3 * np.exp(12) + np.exp(12 - np.pi**2) * np.cos(np.pi * Z)
    assert response["rod"][0, :, -1] == pytest.approx(exact, abs=1e-5)
    assert response.norm()[0] == pytest.approx(np.sqrt(0.59))


def manufactured_error(left, right, **options):
    """Return the error for x = exp(-t) f(z), whose source and boundary inputs an ODE supplies."""
    f, f1, f2 = (lambda z, k=k: 3**k * np.sin(3 * z + 0.4 + k * np.pi / 2) for k in range(3))
    rod = pb.ParabolicPDE(
        "rod",
        lambda z: 1 + z / 2,
        np.cos,
        advection=lambda z: 1 - z,
        length=2.0,
        left_bc=left,
        right_bc=right,
        divergence=True,
    )
    source = rod.source(
        lambda z: -f(z) - (1 + z / 2) * f2(z) - (1.5 - z) * f1(z) - np.cos(z) * f(z)
    )
    graph = EMPTY.connect(LAG.output, source)
    for port, end in [(rod.left, left), (rod.right, right)]:
        graph = graph.connect(
            LAG.output, port, f(port.z) if end == "dirichlet" else f1(port.z) - end * f(port.z)
        )
    response = pb.simulate(graph, [0, 0.5], initial={"rod": f, "lag": 1.0}, **options)
    return abs(response.state("rod", Z * 2)[0, :, -1] - np.exp(-0.5) * f(Z * 2)).max()


ENDS = [(0.7, -0.4), ("dirichlet", 0.5), ("dirichlet", "dirichlet")]


@pytest.mark.filterwarnings("ignore::pdeblocks.ResolutionWarning")
@pytest.mark.parametrize(("left", "right"), ENDS)
def test_legendre_error_falls_faster_than_any_power(left, right):
    errors = [manufactured_error(left, right, resolution=n) for n in (8, 12, 16, 20)]
    orders = np.log(np.divide(errors[:-1], errors[1:])) / np.log([12 / 8, 16 / 12, 20 / 16])
    assert orders[0] > 12 and orders[1] > orders[0] and errors[-1] < 1e-11


@pytest.mark.parametrize(("left", "right"), ENDS)
def test_finite_elements_are_of_second_order(left, right):
    errors = [manufactured_error(left, right, method="fem", resolution=n) for n in (101, 201, 401)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.05)
    assert errors[-1] < 1e-4


def test_a_large_sparse_model_agrees_too():
    assert manufactured_error(0.7, "dirichlet", method="fem", resolution=3001) < 3e-6
    rod = EMPTY.add(pb.ParabolicPDE("rod", 1.0, 12.0))
    assert pb.spectrum(rod, 2, method="fem", resolution=3001) == pytest.approx(
        [12, 12 - np.pi**2], abs=1e-5
    )


@pytest.mark.parametrize(("method", "error"), [("legendre", 1e-10), ("fem", 2e-4)])
def test_frequency_response_of_every_sensor_equals_the_hyperbolic_formula(method, error):
    rod = pb.ParabolicPDE("rod", 1.0, right_bc="dirichlet")
    graph = EMPTY.connect("u", rod.right)
    for name, port in {
        "a": rod.at(0.3),
        "b": rod.slope(0.3),
        "c": rod.slope(1),
        "d": rod.average(),
    }.items():
        graph = graph.connect(port, name)
    k = np.sqrt(3j)
    exact = np.array(
        [np.cosh(0.3 * k), k * np.sinh(0.3 * k), k * np.sinh(k), np.sinh(k) / k]
    ) / np.cosh(k)
    assert pb.frequency_response(graph, 3.0, method=method).ravel() == pytest.approx(
        exact, abs=error
    )


def test_papers_plant_equals_a_collocation_model(plant):
    A, B, C, _ = plant_matrices(PAPER, 30)
    exact = C @ np.linalg.solve(2j * np.eye(len(A)) - A, B)
    assert pb.frequency_response(plant, 2.0)[..., 0] == pytest.approx(exact, abs=1e-10)
    system = pb.to_control(plant)
    assert system(2j) == pytest.approx(exact, abs=1e-10)
    assert system.input_labels == ["u[0]", "u[1]"] and system.state_labels[0] == "actuator[0]"


@pytest.mark.parametrize(("method", "error"), [("legendre", 1e-9), ("fem", 1e-3)])
def test_layered_wall_has_the_exact_eigenvalue_and_steady_state(method, error):
    inner = pb.ParabolicPDE("inner", 2.0, length=0.4, left_bc="dirichlet")
    outer = pb.ParabolicPDE("outer", 0.5, length=0.6, right_bc="dirichlet")
    wall = (
        EMPTY.connect("u", inner.left)
        .join(inner, outer, conductivity=(3.0, 0.2))
        .connect(outer.slope(0.6), "y")
    )
    steady = pb.steady_state(wall, {"u": 1.0}, method=method)
    assert 0.2 * steady["y"] == pytest.approx(-1 / (0.4 / 3 + 0.6 / 0.2))

    def mismatch(rate):
        a, b = np.sqrt(rate / 2), np.sqrt(rate / 0.5)
        inner_flux = 3 * a * np.cos(0.4 * a) * np.sin(0.6 * b)
        outer_flux = -0.2 * b * np.sin(0.4 * a) * np.cos(0.6 * b)
        return inner_flux - outer_flux

    assert pb.spectrum(wall, 1, method=method) == pytest.approx(
        [-brentq(mismatch, 1, 14)], rel=error
    )


def test_two_pdes_coupled_along_the_domain_equal_one_with_two_components():
    first = pb.ParabolicPDE("a", 1.0, -1.0)
    second = pb.ParabolicPDE("b", lambda z: 2 + z, 0.5, right_bc=-1)
    apart = (
        EMPTY.connect("u", first.left)
        .exchange(first, second, lambda z: 1 + z)
        .exchange(second, first, 2.0)
    )
    both = pb.ParabolicPDE(
        "x", [1.0, lambda z: 2 + z], [[-1, 2], [lambda z: 1 + z, 0.5]], right_bc=[0, -1]
    )
    together = EMPTY.connect("u", both.left[0]).connect(both.at(0.5)[1], "y")
    for method in ("legendre", "fem"):
        found, expected = (
            pb.frequency_response(g, 1.0, method=method)
            for g in (apart.connect(second.at(0.5), "y"), together)
        )
        assert found == pytest.approx(expected, abs=1e-10)


def test_an_actuator_with_a_box_profile_adds_the_heat_that_it_should():
    rod = pb.ParabolicPDE("rod", 1.0)
    graph = EMPTY.connect("u", rod.source(lambda z: 0.2 < z < 0.45)).connect(rod.integral(), "heat")
    assert pb.simulate(graph, 2.0, inputs={"u": 3.0})["heat"][0, -1] == pytest.approx(1.5)


@pytest.mark.parametrize("solver", [None, "LSODA", "BDF", "Radau"])
@pytest.mark.parametrize(
    ("waveform", "exact"),
    [
        (2.0, lambda t: 2 - 2 * np.exp(-t)),
        (pb.step(1.234, 3.0), lambda t: 3 * (1 - np.exp(1.234 - t)) * (t > 1.234)),
        (lambda t: 3.0 * (t > 1.234), lambda t: 3 * (1 - np.exp(1.234 - t)) * (t > 1.234)),
        (pb.table([0, 10], [0, 10]), lambda t: t - 1 + np.exp(-t)),
        (
            lambda t: np.sin(9 * t),
            lambda t: (np.sin(9 * t) - 9 * np.cos(9 * t) + 9 * np.exp(-t)) / 82,
        ),
        (
            pb.step(0, 1) + pb.table([0, 2], [0, -1], hold=True),
            lambda t: np.exp(np.minimum(2 - t, 0)) - np.exp(-t),
        ),
    ],
)
def test_each_kind_of_input_gives_the_exact_response(waveform, exact, solver):
    response = pb.simulate(LAGGED, np.linspace(0, 4, 9), inputs={"u": waveform}, solver=solver)
    assert response["y"][0] == pytest.approx(exact(response.time), abs=2e-6 if solver else 1e-9)


@pytest.mark.parametrize("solver", [None, "LSODA", "BDF"])
def test_a_short_pulse_late_in_a_long_run_is_not_stepped_over(solver):
    tank = pb.ODE("tank", 0.0)
    response = pb.simulate(
        EMPTY.connect("u", tank.input),
        1e4,
        inputs={"u": pb.pulse(9876.5, 1e-4, 1e4)},
        solver=solver,
    )
    assert response["tank"][0, -1] == pytest.approx(1, rel=1e-6)


def test_noise_is_seeded_and_independent_of_the_output_times():
    def run(seed, points):
        return pb.simulate(
            LAGGED, np.linspace(0, 20, points), inputs={"u": pb.noise(2.0, 0.01, seed=seed)}
        )

    assert run(1, 2001)["u"].std() == pytest.approx(2, rel=0.05)
    assert run(1, 3)["y"] == pytest.approx(run(1, 2001)["y"][:, ::1000])
    assert abs(run(2, 3)["y"] - run(1, 3)["y"]).max() > 1e-3


def test_a_well_posed_linear_loop_is_solved_and_a_singular_one_names_its_blocks():
    def loop(gain):
        error, amplifier = pb.Sum("error", "+-"), pb.Gain("amplifier", gain)
        graph = EMPTY.connect("r", error.term(0)).connect(error.output, amplifier.input)
        return (
            graph.connect(amplifier.output, "y").connect("y", error.term(1)).connect("y", LAG.input)
        )

    assert pb.steady_state(loop(3.0), {"r": 1.0})["lag"] == pytest.approx([0.75])
    with pytest.raises(pb.ModelError, match="loop through 'error', 'amplifier', 'y' has no unique"):
        pb.simulate(loop(-1.0), 1.0)


def test_a_coarse_basis_is_noticed():
    rod = pb.ParabolicPDE("rod", 1.0)
    with pytest.warns(pb.ResolutionWarning, match="block 'rod'"):
        pb.simulate(EMPTY.add(rod), 1.0, initial={"rod": lambda z: np.cos(60 * z)}, resolution=24)
    layer = pb.ParabolicPDE("rod", 1e-4, -1.0, right_bc="dirichlet")
    for method in ("legendre", "fem"):
        with pytest.warns(pb.ResolutionWarning, match="too low for the solution"):
            pb.simulate(
                EMPTY.connect("u", layer.right),
                5.0,
                inputs={"u": 1.0},
                method=method,
                resolution=16,
            )
    with pytest.warns(pb.ResolutionWarning, match="too low for the spectrum"):
        pb.spectrum(EMPTY.add(rod), 20, resolution=24)


def test_a_response_is_read_by_name_port_and_position(plant):
    response = pb.simulate(plant, 0.1, initial={"pde": [1.0, lambda z: 1 + z], "sensor": [1, 2, 3]})
    assert response["y"][:, 0] == pytest.approx([1, 2])
    assert response.state("pde", [0.25, 0.5])[1, :, 0] == pytest.approx([1.25, 1.5])
    assert response[plant["pde"].at(0.5)[1]][0] == pytest.approx(response.state("pde", 0.5)[1])
    frame = response.to_pandas(z=[0.5])
    assert frame.loc[0.0, "pde[1](0.5)"] == pytest.approx(1.5) and frame["sensor[2]"].iloc[0] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timepts": [0, 2, 1]}, "increasing"),
        ({"timepts": -1}, "duration must be a positive"),
        ({"initial": {"lga": 1}}, "Did you mean 'lag'"),
        ({"initial": {"lag": [1, 2]}}, "must hold 1 number"),
        ({"inputs": {"v": 1}}, "no signal 'v'"),
        ({"inputs": {"u": [1, 2]}}, "2 components, but the signal has 1"),
        ({"inputs": {"u": lambda t: np.nan}}, "finite"),
        ({"method": "fe"}, "Did you mean 'fem'"),
        ({"resolution": {"rod": 8}}, "no PDE block 'rod'"),
        ({"solver": "RK45"}, "no solver"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(pb.ModelError, match=message):
        pb.simulate(LAGGED, **{"timepts": 1.0} | options)


def test_slowly_drifting_times_far_from_zero_are_stepped_exactly():
    times = 1.7e9 + np.cumsum(np.linspace(1e-3, 2e-3, 2000))
    response = pb.simulate(LAGGED, times, inputs={"u": 1.0})
    assert response["y"][0] == pytest.approx(1 - np.exp(times[0] - times), abs=2e-6)


def test_spectrum_of_a_large_model_finds_a_fast_unstable_oscillation():
    graph = EMPTY.add(pb.ParabolicPDE("rod", 1.0, -1.0), pb.ODE("o", [[0.5, 3e3], [-3e3, 0.5]]))
    found = pb.spectrum(graph, 3, method="fem", resolution=2500)
    assert np.sort_complex(found.round(5)) == pytest.approx([-1, 0.5 - 3e3j, 0.5 + 3e3j])
