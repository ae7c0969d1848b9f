import math

import numpy as np
import pdeblocks as pb
import pytest
from plants import FEEDBACK, PAPER, random_plant
from scipy.integrate import quad_vec
from scipy.linalg import expm
from scipy.special import i1, j1

SOLVERS = [pb.SpectralSolver(), pb.SuccessiveApproximation()]
POINTS = [(1.0, 0.5), (0.6, 0.1), (0.9, 0.85)]


def backstep(solver, mu=2.0, **spec):
    return pb.Backstepping(mu, solver=solver).apply(pb.standard_plant(**spec))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("left", "printed"), [("robin", -15.8134808696), ("dirichlet", -7.90674043481)]
)
def test_scalar_kernel_and_its_inverse_equal_the_bessel_formulas(solver, left, printed):
    step = backstep(solver, Lambda=1, A=10, left=left)
    assert step["K"](1, 0.5).item() == pytest.approx(printed, abs=1e-9)
    for z, s in POINTS:
        r, factor = np.sqrt(12 * (z**2 - s**2)), -12 * (z if left == "robin" else s)
        assert step["K"](z, s).item() == pytest.approx(factor * i1(r) / r, abs=1e-9)
        assert step["K_I"](z, s).item() == pytest.approx(factor * j1(r) / r, abs=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_kernel_for_equal_diffusion_equals_the_matrix_power_series(solver):
    A = np.array([[3.0, 2.0], [-1.0, 5.0]])
    kernel, rate = backstep(solver, Lambda=[0.7, 0.7], A=A)["K"], (A + 2 * np.eye(2)) / 0.7
    for z, s in POINTS:
        powers = (np.linalg.matrix_power(rate * (z**2 - s**2) / 4, k) for k in range(25))
        series = sum(
            p / (2.0 * math.factorial(k) * math.factorial(k + 1)) for k, p in enumerate(powers)
        )
        assert kernel(z, s) == pytest.approx(-z * rate @ series, abs=1e-9)


def test_decoupling_at_constant_diffusion_equals_the_matrix_exponential():
    # With A = -mu the kernel is zero, and [N, N'] solves a linear ODE with constant coefficients.
    spec = {"F0": [[0.5, 1], [0, -1]], "B0": [0.3, 1], "C0": [0.4, -0.7], "C": [1, 1]}
    plant = pb.standard_plant(Lambda=0.6, A=-2.0, **spec)
    chain = pb.Pipeline(pb.Backstepping(2.0), pb.SensorDecoupling([-3 + 1j, -3 - 1j])).run(plant)
    square = (2 * np.eye(2) + chain["F0_tilde"]) / 0.6
    generator = np.block([[np.zeros((2, 2)), square], [np.eye(2), np.zeros((2, 2))]])
    for z in (0.3, 1.0):
        expected = np.r_[-chain["K0"][0], spec["C0"]] @ expm(generator * z)
        assert chain["N"](z)[0] == pytest.approx(expected[:2], abs=1e-11)


def test_paper_kernel_satisfies_its_equation_by_finite_differences(design):
    K, h = design.feedback["K"], 1e-3

    def Lambda(z):
        return np.diag([f(z) for f in PAPER["Lambda"]])

    for z, s in [(0.8, 0.2), (0.8, 0.72), (0.4, 0.1)]:
        K_zz = (K(z + h, s) - 2 * K(z, s) + K(z - h, s)) / h**2
        G_ss = sum(w * K(z, s + d) @ Lambda(s + d) for w, d in [(1, h), (-2, 0), (1, -h)]) / h**2
        A = np.array([[0.5 + s, 1], [0.5, 2 + s]])
        assert Lambda(z) @ K_zz - G_ss == pytest.approx(K(z, s) @ (A + 2.3 * np.eye(2)), abs=2e-3)


@pytest.mark.parametrize(
    ("kernel", "inverse"), [("K", "K_I"), ("M", "M_I"), ("P_I", "P"), ("S_I", "S")]
)
def test_inverse_kernels_satisfy_the_reciprocity_relation(design, kernel, inverse):
    half = design.feedback if kernel in "KM" else design.observer
    K, K_I = half[kernel], half[inverse]
    t, w = np.polynomial.legendre.leggauss(300)
    between = 0.5 + 0.4 * t
    # Each kernel is cheap to evaluate along one of its two arguments.
    products = (
        K_I(0.9, between) @ K(between, 0.1)
        if kernel in "KM"
        else K(0.9, between) @ K_I(between, 0.1)
    )
    expected = K(0.9, 0.1) + 0.4 * np.tensordot(w, products, 1)
    assert K_I(0.9, 0.1) == pytest.approx(expected, abs=1e-4 * abs(expected).max())


def test_observer_results_meet_the_conditions_that_the_paper_prints(design):
    observer, Lambda = design.observer, design.plant["pde"].diffusion
    assert observer["P_I"](1, 1) == pytest.approx(-np.diag(PAPER["Q1"]), abs=1e-7)
    weight = observer["R"] @ Lambda
    assert weight(1.0) == pytest.approx(observer["M1_tilde"])
    assert weight.derivative()(1.0) == pytest.approx(-np.array(PAPER["B1"]), abs=1e-6)
    assert observer["F21_tilde"] == pytest.approx(observer["F21"] + observer["Gamma1"](0.0))
    assert observer["T_bar"][:, 1:] == pytest.approx(np.array(PAPER["B0"]))
    assert not np.tril(observer["A0_tilde"].magnitude).any()


def test_feedback_results_meet_the_equations_that_the_paper_prints(design):
    found, Lambda = design.feedback, design.plant["pde"].diffusion
    weight = found["Sigma2"] @ Lambda
    spread = quad_vec(lambda z: found["Sigma2"](z) @ found["A0_tilde"](z), 0, 1)[0]
    assert weight.derivative()(0.0) == pytest.approx(
        spread - found["Gamma2"] @ PAPER["B0"], abs=1e-6
    )
    assert found["F21_tilde"] == pytest.approx(found["F21"] - weight(1.0))
    assert found["N"](0.0) == pytest.approx(-found["K0"])
    assert found["Sigma0"] == pytest.approx(
        found["K"](1, 1) + found["M"](1, 1) - np.diag(PAPER["Q1"]), abs=1e-6
    )
    assert not np.triu(found["A0_tilde"].magnitude).any()


@pytest.mark.parametrize("features", [None, ("left_dirichlet",)])
def test_the_two_solvers_agree_wherever_the_kernel_is_unique(features):
    plant = pb.standard_plant(**(random_plant(3, 2, features)[0] if features else PAPER))
    poles = None if features else FEEDBACK["sensor_poles"]
    first, second = (
        pb.feedback_pipeline(plant, mu=2.3, sensor_poles=poles, solver=solver).run(plant)
        for solver in (pb.SpectralSolver(18), pb.SuccessiveApproximation(18))
    )
    z, s = np.array([0.3, 0.7, 0.7, 1.0]), np.array([0.1, 0.2, 0.65, 0.3])
    # The first row has no free data. M is solved on one graph, since K's second row shapes it.
    M = pb.Triangularisation(solver=pb.SuccessiveApproximation(18)).apply(
        first.step("triangularisation").before
    )["M"]
    for found, name in [(second["K"], "K"), (M, "M")]:
        assert found(z, s)[:, 0] == pytest.approx(first[name](z, s)[:, 0], abs=1e-7)
    # Near the origin, the diagonal alone decides the second row too.
    assert second["K"](0.2, [0.05, 0.15]) == pytest.approx(first["K"](0.2, [0.05, 0.15]), abs=1e-4)
    assert second.graph.is_cascade()


def test_a_smaller_tolerance_raises_the_degree_and_lowers_the_error(plant):
    rough, fine = (pb.Backstepping(2.3, tolerance=t).apply(plant) for t in (1e-5, 5e-9))
    assert fine["K"].degree > rough["K"].degree
    assert pb.verify(fine).residual < pb.verify(rough).residual / 5


def test_a_kernel_that_misses_its_tolerance_says_so(plant):
    pipeline = pb.feedback_pipeline(plant, **FEEDBACK, tolerance=1e-9, solver=pb.SpectralSolver(14))
    with pytest.warns(pb.DesignWarning, match="Not converged. The kernel of"):
        assert not pb.design_feedback(plant, pipeline).converged


def test_moving_only_poles_does_not_solve_the_same_kernel_again(plant):
    def run(**changes):
        return pb.feedback_pipeline(plant, **FEEDBACK | changes).run(plant)

    first, actuator, sensor = (
        run(),
        run(actuator_poles=[-5, -7, -8]),
        run(sensor_poles=[-3, -7, -8]),
    )
    assert actuator["K"] is first["K"] and actuator["M"] is first["M"]
    assert sensor["K"] is first["K"] and sensor["M"] is not first["M"]
    assert run(mu=2.4)["K"] is not first["K"]
