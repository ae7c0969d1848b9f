"""A method is an object, a refusal has a type, and a search leaves a trace."""

import pickle

import numpy as np
import pdeblocks as pb
import pytest
from plants import in_series

ROD = pb.standard_plant(Lambda=1.0, A=1.0, F1=-8.0, B=8.0, C1=1.0)
LATE = in_series(pb.Delay("pipe", 0.05), pb.ParabolicPDE("rod", 1.0, 1.0))


class Mirror(pb.Method):
    name = "mirror"

    def objection(self, plant):
        return "It takes no pipe." if "pipe" in plant else ""

    def halves(self, plant, decay_rate):
        placement = pb.ModalPlacement(decay_rate, [-3 * decay_rate])
        return pb.Pipeline(pb.ModalSplit(decay_rate), placement), None


def test_a_method_of_ones_own_makes_the_design_and_is_saved_by_its_name(tmp_path):
    design = pb.design(ROD, 0.5, method=Mirror(), integral=True)
    assert design.feedback.spectrum.assigned == pytest.approx([-1.5])
    assert abs(design.compensator.poles).min() < 1e-8
    design.sampled(0.02).reduced().save(tmp_path / "design.npz")
    loaded = pb.load(tmp_path / "design.npz")
    assert loaded.method == loaded.summary()["method"] == "mirror"
    assert loaded.retuned(integral=False).compensator.sample_time == 0.02
    table = pb.compare(ROD, {"own": Mirror(), "usual": "modal"}, decay_rate=0.5)
    assert table["converged"].all()


def test_a_method_that_objects_is_not_run():
    with pytest.raises(pb.DesignError, match=r"^It takes no pipe\.$"):
        pb.design(LATE, 0.5, method=Mirror())
    with pytest.raises(pb.ModelError, match="an instance"):
        pb.design(ROD, 0.5, method=Mirror)


@pytest.mark.parametrize("method", [None, "modal"])
def test_a_mode_that_no_sensor_sees_is_a_refusal_of_its_own_type(method):
    rod = pb.ParabolicPDE("rod", 1.0, 12.0)
    plant = pb.CouplingGraph().connect("u", rod.right).connect(rod.at(0.5), "y")
    with pytest.raises(pb.FixedModeError) as raised:
        pb.design(plant, 1.0, method=method)
    error = pickle.loads(pickle.dumps(raised.value))
    assert error.mode == pytest.approx(12 - np.pi**2, rel=1e-4)
    assert "the method 'modal': given up. No sensor sees" in repr(error.trace)


def test_a_fixed_mode_is_named_if_a_method_of_ones_own_breaks_down_on_it():
    class Singular(pb.Method):
        def halves(self, plant, decay_rate):
            return np.linalg.inv([[0.0]])

    with pytest.raises(pb.FixedModeError, match="No input reaches the mode at 1"):
        pb.design(in_series(pb.ODE("a", [1, -1], [0, 1], [1, 1])), 1.5, method=Singular())


def test_the_trace_says_what_was_given_up_and_goes_on_through_later_steps(tmp_path):
    design = pb.design(LATE, 1.0)
    backstepping, modal = design.trace.attempts[0].attempts
    assert "dead time" in backstepping.result and "peak sensitivity" in modal.attempts[0].result
    design.sampled(0.01).reduced().save(tmp_path / "design.npz")
    trace = pb.load(tmp_path / "design.npz").trace
    assert [step.what for step in trace.attempts] == ["design", "sampled every 0.01", "reduced"]
    assert repr(trace).startswith(repr(design.trace)) and "a model of order" in repr(trace)


def test_the_trace_of_a_search_for_the_rate_has_each_rate_and_filter():
    design = pb.design(ROD, method="modal", max_sensitivity=2.0, max_noise_gain=100)
    text = repr(design.trace)
    assert text.count("the decay rate") > 3 and "misses the limits" in text
    assert text.count(": taken") == 1 and design.robustness.peak_sensitivity <= 2
