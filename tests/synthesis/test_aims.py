"""Integral action, rejected sinusoids and limits, on models that share no code with the package."""

import re

import numpy as np
import pdeblocks as pb
import pytest
from plants import FEEDBACK, OBSERVER, PAPER, in_series
from random_graphs import Case, loop_figures, response
from reference import plant_matrices
from scipy.linalg import expm

ROD = {"Lambda": [1], "A": [[-0.3]], "F1": [[-10]], "B": [[10]], "C1": [[1]]}
ROD |= {"F0": [[-50]], "B0": [[50]], "C": [[1]]}
LIMITS = {"integral": True, "max_sensitivity": 1.4, "max_noise_gain": 50}
OMEGA = np.geomspace(0.01, 1e4, 500)


@pytest.fixture(scope="module")
def tuned():
    return pb.design(pb.standard_plant(**ROD), 2.0, **LIMITS)


def load_error(A, B, C, control, duration=15.0, steps=3000):
    """Return the integral of |y| after a unit step that adds to u."""
    loop = np.block([[A + B @ control.D @ C, B @ control.C], [control.B @ C, control.A]])
    to_go = np.linalg.solve(loop, np.pad(B[:, 0], (0, control.order)))
    advance, start, total = expm(loop * duration / steps), to_go, 0.0
    for _ in range(steps):
        to_go = advance @ to_go
        total += abs(C[0] @ (to_go - start)[: len(A)]) * duration / steps
    return total


@pytest.mark.parametrize("arguments", [{"decay_rate": 2}, {"decay_rate": 2, "method": "modal"}, {}])
def test_the_rod_beats_the_best_pid_within_both_limits(arguments):
    design = pb.design(pb.standard_plant(**ROD), **arguments, **LIMITS)
    model = plant_matrices(ROD)[:3]
    rate, peak, noise = loop_figures(*model, design.compensator, OMEGA)
    assert peak <= 1.4 and noise <= 50 and rate >= 0.97 * design.decay_rate
    assert load_error(*model, design.compensator) <= 0.20


@pytest.mark.parametrize(("rate", "most", "least_rate"), [(1.0, 22, 0.95), (None, 50, 2.2)])
def test_the_papers_plant_is_far_less_fragile_at_the_same_noise_gain(rate, most, least_rate):
    plant, halves = pb.standard_plant(**PAPER), {}
    if rate is None:
        halves["feedback"] = pb.feedback_pipeline(plant, **FEEDBACK)
        halves["observer"] = pb.observer_pipeline(plant, **OBSERVER)
    design = pb.design(plant, rate, max_noise_gain=4.6e4, **halves)
    found, peak, noise = loop_figures(*plant_matrices(PAPER, 32)[:3], design.compensator, OMEGA)
    assert peak <= most and noise <= 4.6e4 and found >= least_rate
    assert design.robustness.least_noise_gain == pytest.approx(7053, rel=1e-3)


def test_the_least_noise_gain_of_one_unstable_pole_is_twice_the_pole():
    design = pb.design(in_series(pb.ODE("tank", 3.0, 0.5)), 1.0)
    assert design.robustness.least_noise_gain == pytest.approx(12)


def test_auto_lowers_both_peaks_and_a_fragile_summary_foretells_them():
    lags = {"F0": -5 * np.eye(2), "B0": 5, "C": 1, "F1": -2 * np.eye(2), "B": 2, "C1": 1}
    fragile = pb.design(pb.standard_plant(Lambda=[2, 1], A=[[3, 1], [1, 2]], **lags), 1.0)
    before, after = fragile.robustness, fragile.retuned(filter_order="auto").robustness
    assert after.peak_sensitivity < 6 < 30 < before.peak_sensitivity
    assert after.noise_gain < 0.55 * before.noise_gain
    remark = fragile.summary()["remarks"][-1]
    assert f"{after.peak_sensitivity:.3g}" in remark and f"{before.least_noise_gain:.4g}" in remark


@pytest.mark.parametrize("method", ["backstepping", "modal"])
def test_constants_and_sinusoids_leave_no_trace_on_a_wrong_plant(method):
    design = pb.design(pb.standard_plant(**ROD), 1.0, method=method, integral=True, reject=[3.0])
    wrong = ROD | {"Lambda": [1.1], "A": [[-0.5]]}
    omega = [1e-9, 3.0]
    G = response(*plant_matrices(wrong)[:3], omega).ravel()
    for other in (design, design.reduced(), design.sampled(0.02, delay=0.01).reduced()):
        assert other.rate_on(pb.standard_plant(**wrong)) > 0
        assert abs(1 - G * other.compensator.frequency_response(omega).ravel()).min() > 1e6


def test_with_more_sensors_than_inputs_the_named_output_is_held():
    def plant(loss):
        rod = pb.ParabolicPDE("rod", 1.0, -loss)
        heated = pb.CouplingGraph().connect("u", rod.right).connect("leak", rod.source())
        return heated.connect(rod.at(0.7), "near").connect(rod.at(0.0), "far")

    with pytest.raises(pb.DesignError, match=r"cannot hold 2 outputs.*integral=\['near'\]"):
        pb.design(plant(1), 2.0, integral=True)
    design = pb.design(plant(1), 2.0, integral=["far"], max_sensitivity=2.0, max_noise_gain=30)
    loop = design.compensator.close_loop(plant(1.3), reference=True)
    assert pb.steady_state(loop, {"r": 10.0, "leak": -2.0})["far"] == pytest.approx(10, rel=1e-8)


def test_a_named_load_gets_a_smaller_response_than_one_at_u_leaves_it():
    rod, slow = (
        pb.ParabolicPDE("rod", 1.0, -0.3),
        pb.ODE("weather", [[0, 1], [-9, -0.6]], [0, 9], [1, 0]),
    )
    plant = in_series(pb.ODE("heater", -10, 10), rod).connect("d", slow.input)
    plant = plant.connect(slow.output, rod.source())
    omega, peaks = np.geomspace(0.03, 30, 100), []
    for load in (None, "d"):
        design = pb.design(plant, 1.0, load=load, **LIMITS)
        loop = design.closed_loop
        peaks.append(
            (abs(pb.frequency_response(loop, omega, inputs="d", outputs="y")) / omega).max()
        )
    assert peaks[1] < 0.7 * peaks[0]
    assert design.robustness.load_gain == pytest.approx(peaks[1], rel=0.01)


def test_the_nearest_limits_that_an_error_gives_can_be_met(tuned):
    with pytest.raises(pb.DesignError, match="nearest") as caught:
        tuned.retuned(max_sensitivity=1.1, max_noise_gain=3)
    nearest = {k: float(v) for k, v in re.findall(r"(max_\w+) = ([\d.]*\d)", str(caught.value))}
    assert tuned.retuned(**nearest).robustness.peak_sensitivity <= nearest["max_sensitivity"] < 1.25


def test_without_a_rate_and_integral_action_the_fastest_rate_within_the_limits_is_found():
    plant, limits = pb.standard_plant(**ROD), {"max_sensitivity": 1.3, "max_noise_gain": 5}
    design = pb.design(plant, method="modal", **limits)
    assert design.robustness.noise_gain <= 5 and design.robustness.peak_sensitivity <= 1.3
    with pytest.raises(pb.DesignError, match="cannot be met"):
        pb.design(plant, 1.3 * design.decay_rate, method="modal", **limits)


@pytest.mark.parametrize("seed", range(5))
def test_random_graphs_keep_their_limits(seed):
    case = Case(seed)
    plain = pb.design(case.graph, case.rate, outputs=[f"y{k}" for k in range(len(case.outputs))])
    most = 2 * plain.robustness.peak_sensitivity
    design = plain.retuned(integral=["y0"], max_sensitivity=most)
    rate, peak, _ = loop_figures(case.A, case.B, case.C, design.compensator, case.rate * OMEGA[::3])
    assert peak <= 1.001 * most and rate >= 0.97 * design.decay_rate


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_sensitivity": 0.9}, "above 1"),
        ({"max_noise_gain": -1}, "max_noise_gain"),
        ({"reject": [0]}, "frequency in `reject`"),
        ({"filter_order": "best"}, '"auto"'),
        ({"integral": ["z"]}, "'z'"),
        ({"load": "wind"}, "'wind'"),
        ({"use_derivative": True}, "no free filter"),
    ],
)
def test_a_bad_aim_is_named(tuned, arguments, message):
    with pytest.raises(pb.ModelError, match=message):
        tuned.retuned(**arguments)


def test_a_zero_at_the_origin_is_named():
    plant = pb.standard_plant(Lambda=1, A=1, F0=[[-3, -2], [1, 0]], B0=[1, 0], C=[1, 0])
    with pytest.raises(pb.DesignError, match="zero at the frequency 0"):
        pb.design(plant, 0.7, integral=True)


def test_a_tuned_design_is_saved_with_its_aims(tuned, tmp_path):
    digital = tuned.sampled(0.01, delay=0.004)
    digital.save(tmp_path / "design.npz")
    loaded = pb.load(tmp_path / "design.npz")
    assert loaded.summary() == digital.summary()
    assert loaded.reduced().robustness.peak_sensitivity <= 1.4


def test_a_plant_file_may_give_limits_and_no_rate(tmp_path):
    text = "[pde]\nLambda = 1\nA = -0.3\n[actuator]\nF1 = -10\nB = 10\nC1 = 1\n[compensator]\n"
    keys = "integral = true\nreject = [2]\nmax_sensitivity = 1.6\nmax_noise_gain = 80\n"
    (path := tmp_path / "rod.toml").write_text(f"{text}{keys}filter_order = 'auto'\n")
    summary = pb.read_plant_file(path).design().summary()
    assert summary["rejected_frequencies"] == [0, 2] and summary["peak_sensitivity"] <= 1.6


def test_the_plots_show_the_loop(tuned):
    step, load = (ax.get_lines()[0] for ax in tuned.plot_responses().axes)
    assert step.get_ydata()[-1] == pytest.approx(1, abs=1e-3)
    assert np.trapezoid(abs(load.get_ydata()), load.get_xdata()) == pytest.approx(0.18, abs=0.01)
    real, imaginary = tuned.plot_nyquist().axes[0].get_lines()[0].get_data()
    assert np.hypot(real + 1, imaginary).min() == pytest.approx(1 / 1.4, rel=0.01)
    noise, peaks = tuned.plot_tradeoff().axes[0].get_lines()[0].get_data()
    assert (np.diff(noise) > 0).all() and peaks[0] > peaks[-1]


def test_a_long_dead_time_gets_a_rate_that_holds_on_the_finer_model():
    plant = in_series(pb.Delay("belt", 5.0), pb.ODE("lag", -1))
    design = pb.design(plant, integral=True, max_sensitivity=1.6, max_noise_gain=20)
    s = 1j * OMEGA[OMEGA < 100]
    loop = np.exp(-5 * s) / (s + 1) * design.compensator.frequency_response(s.imag).ravel()
    assert design.converged and abs(1 - loop).min() >= 1 / 1.6


def test_a_noise_weight_beside_limits_is_ignored_with_a_warning():
    plant = pb.standard_plant(Lambda=1.0, A=1.0)
    with pytest.warns(pb.InputWarning, match="noise_weight has no effect beside max_sensitivity"):
        design = pb.design(plant, 1.0, max_sensitivity=3, noise_weight=1)
    with pytest.warns(pb.InputWarning, match="noise_weight"):
        other = design.retuned(noise_weight=5)
    assert np.array_equal(other.compensator.B, design.compensator.B)


def test_a_loop_that_needs_no_control_has_no_largest_sample_time(cli, tmp_path):
    rod = pb.ParabolicPDE("rod", 1.0, -1.0)
    plant = pb.CouplingGraph().connect("u", rod.right).connect(rod.at(0.5), "y")
    design = pb.design(plant, 0.5)
    assert design.largest_sample_time() == np.inf
    design.save(tmp_path / "design.npz")
    status, output, _ = cli("export", tmp_path)
    assert status == 0 and "every sample time" in output
