"""The lowest peak under limits, beside a linear programme and a closed form."""

import numpy as np
import pytest
from pdeblocks.numerics.linalg.peaks import AffineMatrices, lowest_peak_within
from scipy.optimize import linprog


@pytest.mark.parametrize("seed", range(3))
def test_real_scalars_give_the_optimum_of_the_linear_programme(seed):
    rng = np.random.default_rng(seed)
    (f, F), (g, G) = ((rng.normal(size=40), rng.normal(size=(40, 5))) for _ in range(2))
    f, g = f + F @ np.ones(5), 0.2 * g
    ones, zeros = np.ones((40, 1)), np.zeros((40, 1))
    rows = np.block([[F, -ones], [-F, -ones], [G, zeros], [-G, zeros]])
    exact = linprog(np.eye(6)[-1], rows, np.r_[-f, f, 1 - g, 1 + g], bounds=(None, None)).fun
    goal, limit = (AffineMatrices(a[:, None, None], A[:, None, None]) for a, A in [(f, F), (g, G)])
    found = lowest_peak_within([goal], [limit])
    assert found.peak == pytest.approx(exact, rel=3e-4) and found.excess <= 1


def test_completing_a_complex_matrix_gives_parrotts_bound():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    terms = np.zeros((1, 3, 3, 2), complex)
    terms[0, 2, 2] = 1, 1j
    free = AffineMatrices(matrix[None], terms)
    found = lowest_peak_within([free], [AffineMatrices(0 * free.fixed, terms / 100)])
    bound = max(np.linalg.norm(matrix[:2], 2), np.linalg.norm(matrix[:, :2], 2))
    assert found.peak == pytest.approx(bound, rel=3e-4)
