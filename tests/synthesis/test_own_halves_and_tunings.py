"""A user's own half designs and tunings, for any sizes of u and y, judged by collocation."""

from dataclasses import dataclass

import numpy as np
import pdeblocks as pb
import pytest
from c_programs import needs_c, run_c
from reference import loop_eigenvalues, matrices, plant_matrices, sensitivity
from scipy.linalg import solve_continuous_are

SPEC = {"Lambda": [1.0], "A": [[2.0]], "F1": [[-3.0]], "B": [[3.0]], "C1": [[1.0]]}
PLANT, TRUTH = pb.standard_plant(**SPEC), plant_matrices(SPEC)


class Optimal(pb.HalfDesign):
    def gain(self, model):
        A, B = (model.A.T, model.C.T) if self.is_observer else (model.A, model.B)
        P = solve_continuous_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
        return P @ B if self.is_observer else -B.T @ P

    @property
    def assigned(self):
        values = np.linalg.eigvals(self.closed_matrix(24))
        return {"slow": values[values.real > -50]}


class Kalman(Optimal):
    is_observer = True


def mixed(n_inputs, n_outputs):
    """Return a plant with copies of u and y, in proportions 1 : 2 : 3, and its true matrices."""
    into, out = np.arange(1.0, n_inputs + 1)[None], np.arange(1.0, n_outputs + 1)[:, None]
    rod, lag = PLANT["pde"], PLANT["actuator"]
    graph = pb.CouplingGraph().connect("u", lag.input, into).connect(lag.output, rod.right)
    A, B, C, D = TRUTH
    return graph.connect(rod.at(0), "y", out), (A, B @ into, out @ C, out @ D @ into)


def optimal(plant, **options):
    return pb.design(plant, feedback=Optimal(plant), observer=Kalman(plant), **options)


@pytest.mark.parametrize("sizes", [(1, 1), (2, 1), (1, 3)])
def test_own_halves_have_their_rate_and_sensitivity_on_another_model(sizes):
    plant, truth = mixed(*sizes)
    for design in (optimal(plant), optimal(plant, filter_order=2), optimal(plant).reduced()):
        control, measures = matrices(design.compensator), design.robustness
        assert -loop_eigenvalues(truth, control, False)[0].real >= 0.95 * design.decay_rate
        peak = sensitivity(truth, control, [measures.peak_frequency])
        assert peak == pytest.approx(measures.peak_sensitivity, rel=1e-3)
    assert design.compensator.order < optimal(plant).compensator.order


def test_two_inputs_hold_one_output_and_one_input_cannot_hold_three():
    plant = mixed(2, 1)[0]
    loop = optimal(plant).compensator.close_loop(plant, reference=True)
    assert pb.steady_state(loop, {"r": 3.0})["y"] == pytest.approx(3.0)
    plant = mixed(1, 3)[0]
    with pytest.raises(pb.DesignError, match="cannot hold 3 outputs"):
        optimal(plant).compensator.close_loop(plant, reference=True)


@needs_c
def test_c_code_takes_other_sizes_of_u_and_y(tmp_path):
    control = optimal(mixed(2, 3)[0]).sampled(0.02).compensator
    control.export(tmp_path / "k.c")
    program = """
        #include <stdio.h>
        #include "k.h"
        int main(void) {
            k_state state;
            double y[K_OUTPUTS] = {1, -2, 3}, u[K_INPUTS];
            k_init(&state);
            k_step(&state, y, u);
            k_step(&state, y, u);
            printf("%.17g %.17g\\n", u[0], u[1]);
            return 0;
        }
    """
    expected = (control.C @ control.B + control.D) @ [1, -2, 3]
    assert np.ravel(run_c(tmp_path, program, tmp_path / "k.c")) == pytest.approx(expected)


def test_a_design_with_own_halves_is_saved_and_sampled_again(tmp_path):
    design = optimal(PLANT)
    design.save(tmp_path / "d.npz")
    loaded = pb.load(tmp_path / "d.npz")
    assert loaded.summary() == design.summary()
    assert pytest.approx(design.sampled(0.1).compensator.A) == loaded.sampled(0.1).compensator.A


def test_a_gain_with_the_wrong_sign_or_in_the_wrong_place_is_refused():
    class Flipped(Optimal):
        assigned = Optimal(PLANT).assigned

        def gain(self, model):
            return -super().gain(model)

    with pytest.raises(pb.ConvergenceError, match="the sign of the gain"):
        pb.design(PLANT, feedback=Flipped(PLANT))
    with pytest.raises(pb.ModelError, match="`feedback` was given the observer"):
        pb.design(PLANT, feedback=Kalman(PLANT))


@dataclass(frozen=True)
class NoiseLimit(pb.Tuning):
    bound: float

    def apply(self, problem):
        problem.minimise(problem.sensitivity)
        problem.limit(problem.noise, self.bound, "the noise gain")


class Notch(pb.Tuning):
    def apply(self, problem):
        problem.require_zero(problem.denominator, 0.7)


def test_a_limit_is_met_exactly_and_costs_sensitivity():
    loose, tight = (pb.design(PLANT, 1.0, filter_order=3, tuning=NoiseLimit(b)) for b in (60, 30))
    assert loose.robustness.noise_gain == pytest.approx(60, rel=5e-3)
    assert tight.robustness.noise_gain == pytest.approx(30, rel=5e-3)
    assert loose.robustness.peak_sensitivity < tight.robustness.peak_sensitivity


def test_a_limit_that_cannot_be_met_gives_one_that_can():
    with pytest.raises(pb.DesignError, match="the noise gain = ") as caught:
        pb.design(PLANT, 1.0, filter_order=3, tuning=NoiseLimit(0.1))
    nearest = float(str(caught.value).split("= ")[1].split(". ")[0])
    design = pb.design(PLANT, 1.0, filter_order=3, tuning=NoiseLimit(nearest))
    assert design.robustness.noise_gain <= 1.005 * nearest


def test_tunings_combine_and_outlast_sampling():
    design = pb.design(PLANT, 1.0, filter_order=4, tuning=[Notch(), NoiseLimit(200)]).sampled(0.01)
    assert abs(design.compensator.poles - np.exp(0.007j)).min() < 1e-9
    assert design.robustness.noise_gain <= 201


def test_a_loaded_design_asks_for_its_tuning(tmp_path):
    pb.design(PLANT, 1.0, filter_order=2, tuning=Notch()).save(tmp_path / "d.npz")
    with pytest.raises(pb.DesignError, match="tuning=Notch"):
        pb.load(tmp_path / "d.npz").sampled(0.01)
    assert pb.load(tmp_path / "d.npz").retuned(tuning=Notch()).sampled(0.01).converged
