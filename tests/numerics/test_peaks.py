"""The lowest peak under limits, beside a linear programme and a closed form."""

import numpy as np
import pytest
from pdeblocks.numerics.linalg.affine import AffineMatrices
from pdeblocks.numerics.linalg.peaks import lowest_peak_within
from pdeblocks.numerics.linalg.semidefinite import GainBounds
from scipy.optimize import linprog


@pytest.mark.parametrize("seed", range(3))
def test_real_scalars_give_the_optimum_of_the_linear_programme(seed):
    rng = np.random.default_rng(seed)
    (f, F), (g, G) = ((rng.normal(size=40), rng.normal(size=(40, 5))) for _ in range(2))
    f, g = f + F @ np.ones(5), 0.2 * g
    ones, zeros = np.ones((40, 1)), np.zeros((40, 1))
    rows = np.block([[F, -ones], [-F, -ones], [G, zeros], [-G, zeros]])
    exact = linprog(np.eye(6)[-1], rows, np.r_[-f, f, 1 - g, 1 + g], bounds=(None, None)).fun
    one = np.ones((40, 1, 1))
    goal, limit = (AffineMatrices(a[:, None, None], one, one, A) for a, A in [(f, F), (g, G)])
    found = lowest_peak_within([goal], [limit], [], np.zeros(5), 1e-4)
    assert found.peak == pytest.approx(exact, rel=3e-4) and found.excess <= 1


def test_completing_a_complex_matrix_gives_parrotts_bound():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    corner = np.eye(3)[None, :, 2:]
    free = AffineMatrices(matrix[None], corner, corner.swapaxes(1, 2), np.array([[1, 1j]]))
    small = free._replace(fixed=0 * free.fixed).scaled(0.01)
    found = lowest_peak_within([free], [small], [], np.zeros(2), 1e-4)
    bound = max(np.linalg.norm(matrix[:2], 2), np.linalg.norm(matrix[:, :2], 2))
    assert found.peak == pytest.approx(bound, rel=3e-4)


def test_the_structured_form_is_the_sum_of_traces_that_it_stands_for():
    rng = np.random.default_rng(1)

    def random(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    matrices = AffineMatrices(random(4, 3, 2), random(4, 3, 2), random(4, 5, 2), random(4, 3))
    bounds, (y, z) = GainBounds(matrices, is_goal=True), rng.normal(size=(2, 31))
    W, X = (root @ root.conj().swapaxes(1, 2) for root in random(2, 4, 5, 5))
    traces = np.trace(bounds.change(y) @ W @ bounds.change(z) @ X, axis1=1, axis2=2)
    assert y @ bounds.form(W, X) @ z == pytest.approx(traces.real.sum())
