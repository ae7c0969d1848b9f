"""Pipelines as values, the check of each step, and the alternatives that can be swapped in."""

from copy import copy
from dataclasses import replace

import numpy as np
import pdeblocks as pb
import pytest
from plants import FEEDBACK, INITIAL, PAPER, SCALAR
from reference import deviations, loop_eigenvalues, matrices, plant_matrices
from scipy.linalg import solve_continuous_are
from scipy.special import i1


def slowest(design, spec=PAPER):
    return -loop_eigenvalues(plant_matrices(spec), matrices(design.compensator))[0].real


def test_editing_a_pipeline_leaves_the_original(feedback):
    names = feedback.names
    assert feedback.remove(names[2]).names == names[:2] + names[3:]
    assert feedback.insert(pb.HopfCole(), before=names[0]).names == ("hopf_cole", *names)
    assert feedback.insert(pb.Triangularisation(), after=names[2]).names[3] == "triangularisation_2"
    assert feedback.replace(names[0], pb.Backstepping(3.0))[names[0]].mu == 3
    assert feedback.part(names[1], names[2]).names == names[1:3]
    assert feedback.names == names and feedback[names[0]].mu == 2.3
    with pytest.raises(pb.ModelError, match="Did you mean 'backstepping'"):
        feedback.remove("backsteping")


def test_a_short_pipeline_returns_the_couplings_that_remain(plant, feedback):
    chain = feedback.remove("triangularisation").run(plant)
    assert chain.graph.loops() == [("pde[0]", "pde[1]")]
    assert "not a cascade: pde[0] <=> pde[1]" in repr(chain)
    assert all(check.passed for check in chain.verify())
    with pytest.raises(pb.DesignError, match="no step that yields a law"):
        pb.design_feedback(plant, feedback.part(last="triangularisation"))


@pytest.mark.parametrize(
    ("dropped", "message"),
    [
        (
            "backstepping",
            "'sensor_decoupling' needs the reaction .* found the plant's own. Put Backstepping",
        ),
        (
            "sensor_decoupling",
            "'actuator_decoupling' needs .* found a coupling with "
            "sensor.state. Put SensorDecoupling",
        ),
        (
            "actuator_normal_form",
            "needs block 'actuator' in its decoupling form, but found it in other",
        ),
    ],
)
def test_a_step_in_the_wrong_place_says_what_it_needed_and_found(plant, feedback, dropped, message):
    with pytest.raises(pb.DesignError, match=message):
        feedback.remove(dropped).run(plant)


def test_steps_that_commute_can_be_reordered(plant, feedback):
    moved = feedback.remove("actuator_normal_form").insert(
        pb.ActuatorNormalForm(), before="backstepping"
    )
    assert pb.design_feedback(plant, moved).spectrum.error < 1e-5


def test_every_step_of_the_papers_example_verifies(design):
    checks = design.verify()
    assert len(checks) == 10 and max(check.residual for check in checks) < 1e-5


def test_a_kernel_scaled_by_one_percent_is_caught(plant):
    def scaled(problem, tolerance):
        kernel = pb.SpectralSolver()(problem, tolerance)
        rows = tuple(tuple(replace(p, tensor=1.01 * p.tensor) for p in row) for row in kernel.rows)
        return replace(kernel, rows=rows)

    assert pb.verify(pb.Backstepping(2.3, solver=scaled).apply(plant)).dynamics > 1e-3


@pytest.mark.parametrize("index", range(5))
def test_any_flipped_sign_or_dropped_edge_is_caught(design, index):
    step = design.feedback.steps[index]
    for edge in step.after.couplings:
        dropped = step.after.without(edge)
        for after in (dropped, dropped.connect(edge.source, edge.target, -edge.gain, add=True)):
            broken = pb.Step("broken", step.before, step.change, after=after)
            assert not pb.verify(broken).passed, edge


def test_a_wrong_inverse_is_caught(plant):
    class WrongInverse(pb.Similarity):
        def port_to_new(self, port):
            right = super().port_to_new(port)
            return None if right is None else 1.01 * right

    after = pb.Similarity(plant["sensor"], 2.0).rewrite(plant)
    check = pb.verify(pb.Step("broken", plant, WrongInverse(plant["sensor"], 2.0), after=after))
    assert check.dynamics < 1e-10 and check.inverse > 5e-3


def test_every_intermediate_graph_simulates_the_same_output(design):
    plant = design.plant
    expected = pb.simulate(plant, 0.3, inputs={"u": [1.0, -2.0]})["y"]
    for step in design.feedback.steps[:-1]:
        response = pb.simulate(step.after, 0.3, inputs={"u": [1.0, -2.0]})
        assert design.feedback.from_step(response, step.name)["y"] == pytest.approx(
            expected, abs=1e-6
        )


def test_mapped_closed_loop_equals_the_simulated_cascade(design):
    feedback = design.feedback
    settled = pb.simulate(feedback.closed_loop, 0.05, initial=INITIAL, resolution=40)
    loop = pb.simulate(feedback.closed_loop, 2.0, initial=settled, resolution=40)
    start = feedback.to_step(settled)
    mapped, cascade = feedback.to_step(loop), pb.simulate(feedback.graph, 2.0, initial=start)
    back = feedback.from_step(cascade)
    for name in ("actuator", "pde", "sensor"):
        assert abs(mapped[name] - cascade[name]).max() < 1e-5 * abs(cascade[name]).max()
        assert abs(back[name] - loop[name]).max() < 1e-5 * abs(loop[name]).max()
    assert abs(back["u"] - loop["u"]).max() < 1e-4 * abs(loop["u"]).max()


def test_mapped_observer_error_equals_the_simulated_cascade():
    observer = pb.design_observer(pb.standard_plant(**SCALAR), 3.0)
    settled = pb.simulate(observer.error_dynamics, 0.05, initial={"pde": 1.0})
    error = pb.simulate(observer.error_dynamics, 1.0, initial=settled)
    cascade = pb.simulate(observer.graph, 1.0, initial=observer.to_step(settled))
    for name in ("actuator", "pde", "sensor"):
        for a, b in [(observer.to_step(error), cascade), (observer.from_step(cascade), error)]:
            assert abs(a[name] - b[name]).max() < 1e-5 * abs(b[name]).max()


def test_one_step_replaces_three(plant, feedback, observer):
    one = pb.Pipeline(
        pb.OneStep(2.3, FEEDBACK["sensor_poles"]), *feedback.part("actuator_normal_form")
    )
    design = pb.design(plant, feedback=one, observer=observer)
    assert design.feedback.graph.is_cascade() and all(c.passed for c in design.feedback.verify())
    assert slowest(design) == pytest.approx(2.3, rel=0.02)


def test_for_one_component_one_step_gives_the_same_law():
    plant = pb.standard_plant(**SCALAR)
    three = pb.feedback_pipeline(plant, mu=2.0, sensor_poles=[-3, -4])
    one = pb.Pipeline(pb.OneStep(2.0, [-3, -4]), *three.part("actuator_normal_form"))
    a, b = (
        pb.simulate(pb.design_feedback(plant, p).closed_loop, 1.0, initial={"pde": 1.0})["y"]
        for p in (one, three)
    )
    assert a == pytest.approx(b, abs=1e-8)


def test_successive_approximation_gives_a_working_design(plant, observer):
    pipeline = pb.feedback_pipeline(plant, **FEEDBACK, solver=pb.SuccessiveApproximation())
    design = pb.design(plant, feedback=pipeline, observer=observer)
    assert slowest(design) == pytest.approx(2.3, rel=0.02)
    assert all(check.passed for check in design.verify())


def test_a_mu_for_each_component_removes_the_double_eigenvalue(plant):
    feedback = pb.design_feedback(plant, **FEEDBACK | {"mu": [2.3, 3.1]})
    assert pb.spectrum(feedback.closed_loop, 2) == pytest.approx([-2.3, -3.1], abs=1e-5)


def test_lqr_and_given_gains_take_the_place_of_poles():
    plant = pb.standard_plant(**SCALAR)
    F0, B0, F1, C1 = (np.array(SCALAR[name], float) for name in ("F0", "B0", "F1", "C1"))
    rules = {"sensor_poles": pb.LQR([4, 1], 0.5), "actuator_poles": pb.LQR(decay_rate=2.5)}
    feedback = pb.design_feedback(plant, mu=2.0, **rules)
    assert feedback["K0"] == pytest.approx(
        2 * B0.T @ solve_continuous_are(F0, B0, np.diag([4, 1]), 0.5)
    )
    assert np.linalg.eigvals(feedback["F1_tilde"]).real.max() < -2.5
    gain = np.hstack([feedback["K11"], feedback["K12"]])
    again = pb.design_feedback(plant, mu=2.0, **rules | {"actuator_poles": pb.GivenGain(gain)})
    assert again["F1_tilde"] == pytest.approx(feedback["F1_tilde"])

    M = np.array([[6.0], [1.0]])
    observer = pb.design_observer(
        plant, mu=4.0, actuator_poles=pb.GivenGain(M), sensor_poles=pb.LQR(decay_rate=3)
    )
    expected = np.linalg.eigvals(F1 - M @ C1)
    assert deviations(expected, pb.spectrum(observer.error_dynamics)).max() < 1e-4
    with pytest.raises(pb.DesignError, match="does not stabilise block 'sensor'"):
        pb.design_feedback(plant, mu=2.0, sensor_poles=pb.GivenGain([0, 0]))


def test_the_appendix_splits_each_cascade_into_an_ode_and_a_pde(design):
    for half, steps in [
        (design.feedback, (pb.Omega1(), pb.Omega2())),
        (design.observer, (pb.Theta1(), pb.Theta2())),
    ]:
        chain = pb.Pipeline(*steps).run(half.graph)
        edges = set(chain.graph.to_networkx().edges())
        assert not {e for e in edges if "pde" in e and {"actuator", "sensor"} & set(e)}
        assert ("actuator", "sensor") in edges and all(check.passed for check in chain.verify())
        if half is design.feedback:
            assert chain["Omega1"].derivative()(1.0) == pytest.approx(np.eye(2, 3), abs=1e-7)
        else:
            weight = chain["Theta2"] @ design.plant["pde"].diffusion
            assert weight.derivative()(0.0) == pytest.approx(np.eye(3, 2, -1), abs=1e-6)
            assert chain["Theta1"].derivative()(0.0) == pytest.approx(np.zeros((2, 3)), abs=1e-6)


def test_modal_baseline_stabilises_without_a_cascade(plant):
    pipelines = {
        "feedback": pb.Pipeline(pb.ModalFeedback(2.3)),
        "observer": pb.Pipeline(pb.Dual(pb.ModalFeedback(4.6))),
    }
    design = pb.design(plant, **pipelines)
    assert slowest(design) == pytest.approx(2.3, rel=0.02)
    assert not design.feedback.graph.is_cascade()


def test_a_kernel_from_a_formula_is_a_step_too():
    plant = pb.standard_plant(Lambda=1, A=10)

    def step(rate):
        def kernel(z, s):
            r = np.sqrt(rate * (z**2 - s**2))
            return -rate * z * i1(r) / r

        return pb.Step("bessel", plant, pb.Volterra(plant["pde"], kernel, reaction=-2.0))

    assert pb.verify(step(12)).residual < 1e-9
    assert not pb.verify(step(11)).passed


def test_compare_gives_a_row_for_each_pipeline_even_one_that_fails():
    plant = pb.standard_plant(**SCALAR)
    slow, fast = (pb.feedback_pipeline(plant, rate) for rate in (1.0, 3.0))
    table = pb.compare(
        plant, {"slow": slow, "fast": {"feedback": fast}, "broken": fast.remove("backstepping")}
    )
    assert table["decay_rate"][:2] == pytest.approx([1, 3], rel=0.01)
    assert table["peak_input"][1] > table["peak_input"][0]
    assert "Put Backstepping" in table["error"][2] and np.isnan(table["order"][2])
    assert len(table.plot().axes) == 6 and "design_time" in repr(table)


def test_changes_may_read_outputs_and_follow_each_other():
    plant = pb.standard_plant(Lambda=1, A=-1, F1=-1, B=1, C1=2, F0=-2, B0=1, C=3)
    rod, scaling = plant["pde"], pb.Scaling(plant["pde"], lambda z: z)
    for change in [
        pb.Feedback(plant["u"], -2 * pb.Readout.of(plant["sensor"].output)),
        pb.Shift(rod.source(lambda z: z * z / 2), plant.into(rod.right)),
        scaling.then(scaling),
    ]:
        assert pb.verify(pb.Step("own", plant, change)).residual < 1e-9
    with pytest.raises(pb.ModelError, match="no ODE, PDE or input named 'stranger'"):
        pb.Step("own", plant, pb.Similarity(pb.ODE("stranger", 1.0), 2.0))


def test_an_observers_step_is_checked_against_the_graph_that_it_shows(design):
    step = copy(design.observer.steps[-1])
    step.after = step.after.without(step.after.couplings[0])
    assert not pb.verify(step).passed


def test_a_redesign_repeats_only_the_steps_from_the_first_that_changed():
    plant = pb.standard_plant(**SCALAR)
    first, second = (
        pb.design_feedback(plant, mu=2.0, actuator_poles=[p, -5]) for p in (-7.0, -9.0)
    )
    assert first.steps[0] is second.steps[0] and first.steps[-1] is not second.steps[-1]
    assert -9 in second.spectrum.assigned and second.converged
    assert pb.design_feedback(plant, mu=2.5).steps[0]["mu"] == 2.5
