import math
from itertools import permutations

import flint
import numpy as np
import pdeblocks as pb
import pytest
from pdeblocks.numerics.functions.fitting import as_profile
from pdeblocks.numerics.kernels.chain_least_squares import ChainLeastSquares, Link
from pdeblocks.numerics.kernels.residual_moments import ResidualMoments
from pdeblocks.numerics.linalg.eigen import eigenvalues_near, eigenvalues_of_schur, match
from pdeblocks.numerics.systems.normal_form import normal_form
from pdeblocks.numerics.systems.placement import place, split_reachable
from pdeblocks.numerics.systems.robust_placement import place_robustly
from pdeblocks.numerics.systems.transfer_matrix import _SchurForm, transfer
from reference import deviations
from scipy.linalg import block_diag, schur
from scipy.signal import place_poles

Z = np.linspace(0.013, 1.987, 41)


def profile(value):
    return as_profile(value, 2.0, "f")[0]


def test_profile_calculus_matches_closed_forms():
    f, g = profile(np.sin), profile(lambda z: math.exp(z))
    for found, expected in [
        (f.derivative(), np.cos(Z)),
        (f.antiderivative(), 1 - np.cos(Z)),
        (f @ g - 2 * f, np.sin(Z) * (np.exp(Z) - 2)),
        (g.reflected(), np.exp(2 - Z)),
    ]:
        assert found(Z).ravel() == pytest.approx(expected, abs=1e-11)


def test_jumps_and_kinks_of_a_function_are_found():
    box, roof = profile(lambda z: 3.0 if 0.3 < z < 0.7 else 0.0), profile(lambda z: abs(z - 0.6))
    assert box.breaks == pytest.approx([0, 0.3, 0.7, 2], abs=1e-10)
    assert [jump.item() for _, jump in box.jumps()] == pytest.approx([3, -3])
    assert box.antiderivative()(1.5) == pytest.approx(1.2)
    assert (box @ roof).integral() == pytest.approx(3 * (0.3**2 + 0.1**2) / 2)


@pytest.mark.parametrize(
    "function", [lambda z: 1 / (z - 1), lambda z: np.tan(np.pi * z / 2), np.log]
)
def test_singular_function_is_refused(function):
    with pytest.raises(pb.ModelError, match="not finite|singular"):
        profile(function)


def test_chain_least_squares_equals_a_dense_solve():
    rng = np.random.default_rng(0)
    first, own = rng.normal(size=(3, 4)), rng.normal(size=(3, 5, 4))
    left, right = rng.normal(size=(2, 3, 2, 4))
    rights = [right[0], right[1], np.zeros((0, 4))]
    edges = block_diag(*left)
    edges[:4, 4:] -= block_diag(*right[:2])
    matrix = np.vstack([np.pad(first, [(0, 0), (0, 8)]), block_diag(*own), edges])
    penalties = [np.zeros(0), rng.uniform(size=4), np.zeros(0)]
    matrix = np.vstack([matrix, np.pad(np.diag(penalties[1]), [(0, 0), (4, 4)])])
    a, b, d = rng.normal(size=3), rng.normal(size=(3, 5)), rng.normal(size=(3, 2))
    found = ChainLeastSquares(first, map(Link, own, left, rights, penalties)).solve(a, b, d)
    target = np.concatenate([a, b.ravel(), d.ravel(), np.zeros(4)])
    assert found.ravel() == pytest.approx(np.linalg.lstsq(matrix, target)[0])


def test_moments_of_an_operator_equal_those_of_its_values():
    rng = np.random.default_rng(0)
    moments = ResidualMoments(6, is_open=True)
    basis = moments.basis
    factors = {order: rng.normal(size=(9, 9)) for order in [(2, 0), (1, 1), (0, 2), (0, 0)]}
    tables = [f[..., None] * basis.table(basis.nodes, basis.nodes, *d) for d, f in factors.items()]
    expected = moments.inside.T @ sum(tables).reshape(81, -1)
    assert moments.of_operator(factors) == pytest.approx(expected, abs=1e-12 * abs(expected).max())


@pytest.mark.parametrize("inputs", [1, 2, 4])
@pytest.mark.parametrize(
    "poles",
    [[-1, -2, -3, -4], [-2, -2, -2, -2], [-1 + 2j, -1 - 2j] * 2, [-3, -3, -1 + 1j, -1 - 1j]],
)
@pytest.mark.parametrize("unit", [1.0, 1e-4])
def test_any_poles_are_placed(poles, inputs, unit):
    rng = np.random.default_rng(inputs)
    A, B = unit * rng.normal(size=(4, 4)), rng.normal(size=(4, inputs))
    K = place(A, B, unit * np.array(poles, complex))
    assert np.poly((A - B @ K) / unit) == pytest.approx(np.poly(poles), rel=1e-7)


def test_a_mode_that_is_in_place_costs_no_gain():
    K = place(np.diag([1.0, -50.0]), np.ones((2, 1)), np.array([-2, -50], complex))
    assert K.ravel() == pytest.approx([3, 0], abs=1e-12)


def test_unreachable_mode_is_found_in_any_coordinates():
    T = np.random.default_rng(1).normal(size=(3, 3))
    A, B = T @ np.diag([1, 0.75, -2]) @ np.linalg.inv(T), T @ [[1], [0], [1]]
    assert split_reachable(A, B)[1] == pytest.approx([0.75])


def test_internal_dynamics_of_the_normal_form_have_the_zeros():
    valve = pb.ODE.from_transfer_function("valve", np.poly([-3, 0.5]), np.poly([-1, -2, -4, -6]))
    form = normal_form(valve.A, valve.B, valve.C)
    F = form.T @ valve.A @ np.linalg.inv(form.T)
    assert form.chains == ((0, 1),)
    assert np.sort(np.linalg.eigvals(F[2:, 2:])) == pytest.approx([-3, 0.5])
    assert F[2:, 1] == pytest.approx([0, 0], abs=1e-12)


def test_refined_eigenvalues_beat_plain_ones_on_a_sensitive_matrix():
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    A = Q @ (np.diag([-1, -2, -3, -4, -5, -1e6]) + 60 * np.eye(6, k=1)) @ Q.T
    with flint.ctx.workprec(200):
        exact = np.array([complex(v) for v in flint.acb_mat(A.tolist()).eig(algorithm="approx")])
    refined, plain = (
        deviations(exact, v).max() for v in (eigenvalues_near(A, 1.0), np.linalg.eigvals(A))
    )
    assert refined < 1e-6 and refined < plain / 100


def test_table_fit_recovers_a_curve_from_noisy_data_and_reports_its_error():
    z = np.linspace(0, 2, 40)
    data = 1 + np.sin(z) + 0.01 * np.random.default_rng(0).normal(size=40)
    fit = pb.fit_table(z, data)
    assert fit(z) == pytest.approx(1 + np.sin(z), abs=0.015)
    assert fit.max_error == pytest.approx(abs(fit(z) - data).max())
    assert fit.degree < 7
    with pytest.raises(pb.ModelError, match="not extrapolated"):
        pb.ParabolicPDE("rod", fit, length=3.0)


def test_a_short_table_keeps_its_hot_spot_and_a_poor_fit_warns():
    z, hot_spot = np.linspace(0, 1, 5), [3, 9, 12, 6, 3]
    assert pb.fit_table(z, hot_spot)(z) == pytest.approx(hot_spot, abs=0.6)
    with pytest.warns(pb.ResolutionWarning, match="give a higher `degree`"):
        pb.fit_table(z, hot_spot, degree=1)


def test_a_function_with_much_rounding_is_still_fitted():
    profile, _ = as_profile(lambda z: (1e6 + np.sin(z)) - 1e6, 1.0, "f")
    assert profile(0.5) == pytest.approx(np.sin(0.5), abs=1e-8) and len(profile.breaks) == 2


@pytest.mark.filterwarnings("ignore:Convergence was not reached")
@pytest.mark.parametrize("inputs", [1, 2, 3, 5])
@pytest.mark.parametrize(
    "poles",
    [
        [-1, -2, -3, -4, -5],
        [-1, -2, -3, -1 + 1j, -1 - 1j],
        [-2, -3 + 2j, -3 - 2j, -1 + 1j, -1 - 1j],
    ],
)
def test_robust_placement_has_the_gain_of_scipy(poles, inputs):
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(5, 5)), np.linalg.qr(rng.normal(size=(5, inputs)))[0]
    expected = place_poles(A, B, poles).gain_matrix
    assert place_robustly(A, B, np.array(poles)) == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_eigenvalues_are_read_off_a_schur_form_in_its_order():
    A = np.random.default_rng(1).normal(size=(7, 7))
    T, _ = schur(A)
    values = eigenvalues_of_schur(T)
    assert values.imag.any() and values.real == pytest.approx(T.diagonal())
    assert np.sort_complex(values) == pytest.approx(np.sort_complex(np.linalg.eigvals(A)))


@pytest.mark.parametrize("decades", [2, 8, 18])
def test_many_frequencies_of_a_stiff_chain_of_lags_have_their_closed_form(decades):
    rng = np.random.default_rng(0)
    rates = np.geomspace(1, 10.0**decades, 50)
    order = rng.permutation(50)
    A = (np.diag(-rates) + np.diag(rates[1:], -1))[np.ix_(order, order)]
    A[order == 0, order == 49] = -0.5  # feedback, so that no order of the states is triangular
    s = 1j * np.geomspace(0.01, 3, 80)
    chain = np.prod(rates / (s[:, None] + rates), axis=1)
    found = transfer(A, np.eye(50)[order][:, :1], np.eye(50)[49:, order], s)[:, 0, 0]
    assert found == pytest.approx(chain / (1 + 0.5 * chain), rel=1e-11, abs=0)


def test_the_schur_form_solves_a_mild_matrix_without_falling_back():
    # `transfer` solves directly wherever this form fails, and so would hide a fault in it.
    rng = np.random.default_rng(2)
    A, B, s = rng.normal(size=(8, 8)), rng.normal(size=(8, 2)), 1j * np.geomspace(0.1, 10, 5)
    states, is_accurate = _SchurForm(A).solve(B, s)
    assert is_accurate.all()
    assert s[:, None, None] * states - A @ states == pytest.approx(np.array([B] * 5), abs=1e-12)


def test_matching_has_the_least_cost_also_for_equal_and_exact_values():
    rng = np.random.default_rng(0)
    for _ in range(200):
        wanted = -rng.integers(1, 4, 4).astype(complex)
        found = -rng.integers(1, 5, rng.integers(4, 6)) + rng.choice([0, 1e-9, 0.3], 1)

        def cost(chosen, wanted=wanted):
            return np.sum(abs(np.divide(chosen, wanted) - 1) ** 1.5)

        least = min(map(cost, permutations(found, 4)))
        assert cost(match(wanted, found)) == pytest.approx(least, abs=1e-12)
