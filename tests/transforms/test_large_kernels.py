"""Kernels that are large, in their values or in their number of entries."""

import numpy as np
import pdeblocks as pb
from pdeblocks.numerics.kernels.kernel_problem import KernelProblem
from pdeblocks.numerics.kernels.row_solver import Attempt, RowSolver
from pdeblocks.numerics.kernels.sector_kernel import Patch
from scipy.special import iv, jv


def test_a_large_kernel_hides_no_true_term_at_the_boundary():
    plant = pb.standard_plant(Lambda=[1.03, 1], A=[[1, 10], [10, 2]], Q1=0.5)
    kernel = pb.Backstepping([3, 4]).apply(plant)["K"]
    assert kernel.row_sizes.max() > 100
    change = pb.Volterra(plant["pde"], kernel, -np.diag([3, 4]), tolerance=1e-3)
    assert pb.verify(pb.Step("loose", plant, change)).residual < 1e-6


def test_the_degree_stops_rising_where_a_row_would_fill_the_memory():
    highest = {}

    class NeverContent(RowSolver):
        def solve_row(self, problem, row, sectors, kinks, degree):
            highest[len(sectors)] = degree
            return Attempt(1.0, tuple(Patch(sector, np.ones((1, 1, 12))) for sector in sectors))

    pde = pb.ParabolicPDE("pde", np.arange(12, 0, -1))
    ends = np.zeros(12), np.zeros(12, bool)
    NeverContent()(
        KernelProblem(pde.diffusion, pde.reaction, np.ones(12), *ends, pde.reaction), 1e-6
    )
    assert (highest[12], highest[8]) == (37, 40)


def test_a_large_formula_and_its_inverse_leave_no_term_behind():
    def kernel(bessel, sign):
        def value(z, s):
            root = np.sqrt(60 * max(z * z - s * s, 1e-20))
            return sign * 60 * z * bessel(1, root) / root

        return value

    rod = pb.ParabolicPDE("rod", 1.0, 60.0)
    plant = pb.CouplingGraph().connect("u", rod.right).connect(rod.at(0), "y")
    there = pb.Volterra(rod, kernel(iv, -1), 0.0).rewrite(plant)
    back = pb.Volterra(there["rod"], kernel(jv, 1), 60.0).rewrite(there)
    assert sorted(map(str, back.couplings)) == sorted(map(str, plant.couplings))
