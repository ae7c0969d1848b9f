"""The example of Deutscher and Gehring, against reference values and models built another way."""

import numpy as np
import pdeblocks as pb
import pytest
from plants import FEEDBACK, INITIAL, OBSERVER, PAPER, SCALAR
from reference import (
    chebyshev,
    deviations,
    differences,
    loop_eigenvalues,
    matrices,
    plant_matrices,
    sensitivity,
)

TARGET = np.array([0, 0, -14.552, -27.0605, -64.9843])


def assert_assigned(found, goal):
    poles = goal["sensor_poles"] + goal["actuator_poles"]
    errors = deviations([*poles, *(TARGET[:4] - goal["mu"])], found)
    assert errors[:6].max() < 1e-3
    assert errors[6:8].max() < 5e-3
    assert errors[8:].max() < 1e-2
    assert found[0].real == pytest.approx(-goal["mu"], abs=5e-3)


def test_open_loop_spectra_equal_the_reference(plant):
    alone = pb.CouplingGraph().add(plant["pde"])
    assert pb.spectrum(alone, 3) == pytest.approx([16.281129, 12.638784, -8.984087], abs=1e-6)
    assert pb.spectrum(plant, 3) == pytest.approx([17.498993, 14.343501, 1.037210], abs=1e-6)


def test_target_and_normal_forms_equal_the_reference(design):
    target = design.feedback.graph.without("actuator", "sensor")
    assert pb.spectrum(target, 5) + 2.3 == pytest.approx(TARGET, abs=1e-4)
    assert design.feedback["F22"].item() == pytest.approx(0.186207, abs=1e-6)
    assert design.observer["F11"].item() == pytest.approx(0.2, abs=1e-12)


def test_both_chains_end_in_a_cascade_and_no_earlier_graph_is_one(design):
    for half in (design.feedback, design.observer):
        assert [step.after.is_cascade() for step in half.steps] == [False] * 4 + [True]
        assert {("actuator", "pde"), ("pde", "sensor")} < set(half.graph.to_networkx().edges())


def test_state_feedback_has_the_assigned_spectrum(design):
    assert_assigned(pb.spectrum(design.feedback.closed_loop, resolution=30), FEEDBACK)


def test_observer_in_the_papers_structure_has_the_assigned_spectrum(design):
    assert_assigned(pb.spectrum(design.observer.error_dynamics, resolution=30), OBSERVER)
    ((place, _, _),) = design.observer["L_points"]
    assert place == pytest.approx(design.observer["P_I"].kinks(0, 0)[0][0][-1])


def test_a_pole_on_minus_mu_warns_and_still_designs(plant, observer):
    with pytest.warns(pb.DesignWarning, match="Theorem 1.*pole -4 of block 'sensor'"):
        result = pb.design(
            plant, feedback=pb.feedback_pipeline(plant, **FEEDBACK | {"mu": 4}), observer=observer
        )
    found = pb.spectrum(result.feedback.closed_loop, tolerance=1e-2)  # it is a triple eigenvalue
    assert deviations([-4, -4, -4], found).max() < 3e-2
    assert result.converged


def test_compensator_on_a_collocation_model(design):
    model, compensator = plant_matrices(PAPER, 26), matrices(design.compensator)
    assert loop_eigenvalues(model, compensator)[0].real == pytest.approx(-2.3, rel=0.02)
    peak = sensitivity(model, compensator, np.geomspace(0.1, 1000, 400)).max()
    assert peak <= 500
    assert design.robustness.peak_sensitivity == pytest.approx(peak, rel=1e-3)


def test_compensator_on_second_order_models_with_151_points(design):
    model = plant_matrices(PAPER, 151, differences)
    assert loop_eigenvalues(model, matrices(design.compensator), extended=False)[0].real < -1
    with pytest.warns(
        pb.ResolutionWarning, match="too low for the spectrum"
    ):  # the true rate is 2.3
        assert pb.spectrum(design.closed_loop, 1, method="fem", resolution=151).real < -1


def test_response_stays_below_the_papers_axis_and_does_not_depend_on_the_bases(design):
    coarse = pb.simulate(design.closed_loop, 6.0, initial=INITIAL, resolution=24)
    finer = design.retuned(resolution=design.resolution * 3 // 2)
    fine = pb.simulate(finer.closed_loop, 6.0, initial=INITIAL, resolution=36)
    assert coarse.norm().max() < 550
    assert coarse.norm()[-1] < 0.01 * coarse.norm().max()
    for a, b in [
        (coarse.norm(), fine.norm()),
        *((coarse[name], fine[name]) for name in ("u", "y", "pde")),
    ]:
        assert abs(a - b).max() < 0.02 * abs(b).max()


def test_scalar_observer_rebuilt_from_the_named_gains_has_the_assigned_spectrum():
    goal = {"mu": 3.0, "sensor_poles": [-4 + 1j, -4 - 1j], "actuator_poles": [-5, -6]}
    gains = pb.design_observer(pb.standard_plant(**SCALAR), **goal).gains
    F0, B0, C0, C, F1, B1, C1 = (
        np.array(SCALAR[k], float) for k in ("F0", "B0", "C0", "C", "F1", "B1", "C1")
    )
    z, D, D2 = chebyshev(30, 1.0)
    x, e0, e1 = np.split(np.eye(34), [30, 32])
    d, rate0 = C @ e0, (F0 - gains.M0 @ C) @ e0 + B0 @ x[:1]
    rates = np.vstack([
        ((1 + z / 2)[:, None] * D2 + np.diag(3 + z)) @ x - gains.L(z)[:, 0] @ d,
        rate0,
        F1 @ e1 + B1 @ x[-1:] - gains.M1 @ d,
    ])  # fmt: skip
    conditions = np.vstack([
        D[:1] @ x - 0.5 * x[:1] - C0 @ e0 + gains.L00 @ d + gains.L01 @ C @ rate0,
        D[-1:] @ x - x[-1:] - C1 @ e1 + gains.L1 @ d,
    ])  # fmt: skip
    inner = np.r_[1:29, 30:34]
    matrix = rates[:, inner] - rates[:, [0, 29]] @ np.linalg.solve(
        conditions[:, [0, 29]], conditions[:, inner]
    )
    found = np.sort_complex(np.linalg.eigvals(matrix[inner]))[::-1]
    assert deviations([-3, -4 + 1j, -4 - 1j, -5, -6], found[:5]).max() < 1e-4
    assert gains.L_points == ()


def test_estimate_converges_to_the_plants_state_while_the_plant_grows():
    observer = pb.design_observer(pb.standard_plant(**SCALAR), 4.0)
    response = pb.simulate(observer.with_plant, 3.0, initial={"pde": 1.0}, inputs={"u": np.sin})
    error = abs(response["pde"] - response["pde_hat"]).max(axis=(0, 1))
    assert error[0] == pytest.approx(1) and error[-1] < 1e-2
    assert response.norm("pde")[-1] > 1e3


def test_law_with_the_derivative_of_y_has_the_assigned_rate(design):
    A, B, C, D = plant_matrices(PAPER, 26)
    a, b, c, d = matrices(design.retuned(use_derivative=True).compensator)
    assert b.shape[1] == 4
    padded = (A, np.hstack([B, 0 * B]), np.vstack([C, C @ A]), np.zeros((4, 4)))
    found = loop_eigenvalues(padded, (a, b, np.vstack([c, 0 * c]), np.vstack([d, 0 * d])))
    assert found[0].real == pytest.approx(-2.3, rel=0.02)
