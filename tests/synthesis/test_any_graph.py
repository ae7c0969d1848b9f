"""The modal method: plants that backstepping cannot take, and the causes of a refusal."""

from pathlib import Path

import numpy as np
import pdeblocks as pb
import pytest
from plants import SCALAR, in_series, lags
from random_graphs import Case, loop_figures, outcome
from scipy.linalg import expm
from scipy.special import lambertw

G, PDE, ODE = pb.CouplingGraph, pb.ParabolicPDE, pb.ODE
ROD = PDE("rod", 1.0, 1.0)
LATE = in_series(pb.Delay("pipe", 0.1), ROD)


@pytest.mark.parametrize("seed", range(15))
def test_a_random_graph_has_its_rate_and_its_peak_on_an_independent_model(seed):
    assert outcome(seed) in ("right", "truly refused")


def test_backstepping_stays_where_it_applies_and_either_method_can_be_asked_for():
    plant = pb.standard_plant(**SCALAR)
    chosen, asked = pb.design(plant, 1.0), pb.design(plant, 1.0, method="backstepping")
    assert chosen.method == "backstepping"
    assert np.array_equal(chosen.compensator.A, asked.compensator.A)
    assert pb.design(plant, 1.0, method="modal").summary()["method"] == "modal"


@pytest.mark.parametrize(
    ("plant", "reason"),
    [
        (LATE, "no dead time, such as 'pipe'"),
        (G().connect("u", ROD.right).connect(ROD.at(0.3), "y"), "at one end"),
        (in_series(lags(5), PDE("rod", 3, 1)), "does not converge"),
        (in_series(lags(20), PDE("rod", 3, 1)), "does not converge"),
        (in_series(PDE("rod", 1.0, lambda z: np.sign(z - 0.4))), "jumps at z = 0.4"),
        (in_series(ODE("tank", 0.5)), "0 PDE block"),
    ],
)
def test_the_summary_says_why_a_design_is_modal(plant, reason):
    design = pb.design(plant, 1.0)
    assert design.method == "modal" and reason in design.summary()["method_reason"]
    assert design.converged and design.spectrum.decay_rate > 0.98
    assert design.feedback.graph.is_cascade() and design.observer.graph.is_cascade()
    assert all(check.passed for check in design.verify())


def test_a_dead_time_on_a_loop_has_the_roots_of_its_characteristic_equation():
    x, delay = ODE("x", 0.9), pb.Delay("delay", 1.0)
    loop = G().connect(x.output, delay.input).connect(delay.output, x.input, -1)
    roots = [0.9 + lambertw(-np.exp(-0.9), branch) for branch in (0, -1, 1, -2)]
    found = np.sort_complex(np.round(pb.spectrum(loop, 4), 9))
    assert found == pytest.approx(np.sort_complex(np.round(roots, 9)), rel=1e-4)


def test_the_delay_margin_is_the_dead_time_that_the_loop_just_survives():
    design = pb.design(LATE, 1.0)
    for share, is_stable in [(0.97, True), (1.03, False)]:
        longer = pb.Delay("pipe", 0.1 + share * design.robustness.delay_margin)
        assert (design.rate_on(in_series(longer, ROD)) > 0) == is_stable


def test_signals_are_picked_and_ordered_by_name():
    plant = G().connect("a", ROD.left).connect("b", ROD.right).connect("draught", ROD.source())
    plant = plant.connect(ROD.at(0.1), "near").connect(ROD.at(0.8), "far").connect("far", "log")
    design = pb.design(plant, 2.0, inputs=["b", "a"], outputs=["far", "near"])
    loop = design.compensator.close_loop(plant, reference=True)
    rest = pb.steady_state(loop, {"r": [2.0, 1.0]})
    assert (rest["far"][0], rest["near"][0]) == pytest.approx((2, 1), rel=1e-4)
    with pytest.raises(pb.ModelError, match="'nera'.*'near'"):
        pb.design(plant, 2.0, outputs="nera")


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_all_that_follows_a_design_works_for_a_modal_one(seed, tmp_path):
    case = Case(seed)
    outputs = [f"y{k}" for k in range(len(case.outputs))]
    design = pb.design(case.graph, case.rate, outputs=outputs)
    design.save(tmp_path / "design.npz")
    loaded = pb.load(tmp_path / "design.npz")
    assert loaded.summary() == design.summary()
    tuned = loaded.retuned(filter_order=2)
    assert tuned.robustness.peak_sensitivity < design.robustness.peak_sensitivity
    for other in (tuned, design.reduced()):
        rate = loop_figures(case.A, case.B, case.C, other.compensator, [case.rate])[0]
        assert rate > 0.94 * design.decay_rate
    digital = loaded.sampled(0.02 / case.rate).reduced()
    assert digital.rate_on(case.graph) > 0.94 * design.decay_rate
    assert len(digital.compensator.export(tmp_path / "modal.c")) == 2
    for plot in (design.plot_steps, design.plot_gains, design.plot_spectra):
        assert plot().axes


def test_a_sampled_modal_loop_decays_in_the_simulator_with_its_true_dead_time():
    digital = pb.design(LATE, 1.0).sampled(0.04)
    y = pb.simulate(digital.closed_loop, [0, 2, 3], initial={"rod": 1.0}, resolution=8)["y"][0]
    assert abs(y[2] / y[1]) < np.exp(-1)


HOT = PDE("rod", 1.0, 12.0)
ECHO = pb.Delay("echo", 1.0)


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (
            G().connect("u", HOT.right).connect(HOT.at(0.5), "y"),
            r"No sensor sees the mode at 2.13.*'rod', is zero at z = 0.5, and is largest at z = 0",
        ),
        (
            G().connect("u", HOT.source()).connect(HOT.at(0), "y"),
            r"No input reaches the mode at 2.13.*An actuator there",
        ),
        (
            in_series(ECHO, ROD).connect(ECHO.output, ECHO.input, 0.8),
            r"infinitely many modes.*real part -0.22.*'echo'",
        ),
        (in_series(PDE("rod", 1.0, 400.0)), "too fast to hold|modes slower than the decay rate"),
        (in_series(ROD).connect(ROD.at(1), ODE("fire", 0.5).input), "No sensor sees.*'fire'"),
    ],
)
def test_a_refusal_names_its_cause(plant, cause):
    with pytest.raises(pb.DesignError, match=cause):
        pb.design(plant, 1.0)


def test_a_mode_that_is_too_fast_is_not_blamed_on_a_tolerance():
    file = pb.read_plant_file(Path(__file__).with_name("hopeless.toml"))
    with pytest.raises(pb.DesignError, match="364.8 is too fast to hold") as caught:
        file.design()
    assert "tolerance" not in str(caught.value)


def test_compare_takes_methods_designs_and_controllers():
    plant = in_series(ODE("tank", 1.0))
    candidates = {
        "modal": "modal",
        "backstepping": "backstepping",
        "finished": pb.design(plant, 2.0),
        "PI": ODE("PI", 0, 1, 2, 4),  # s^2 + 3 s + 2
        "weak": pb.Gain("P", 0.5),
        "sampled": pb.SampledSystem("P", 0.1, 0, 0, 0, 3),
    }
    table = pb.compare(plant, candidates, initial={"tank": 1.0})
    assert list(table["converged"]) == [True, False, True, True, False, True]
    sampled = -np.log(np.exp(0.1) - 3 * np.expm1(0.1)) / 0.1
    assert table["decay_rate"][3:] == pytest.approx([1, -0.5, sampled])
    assert table["peak_input"][3] == pytest.approx(4) and table["decay_rate"][0] >= 2


def test_compare_gives_a_users_controller_the_signals_of_the_design_beside_it():
    plant = G().connect("valve", ROD.right).connect("draught", ROD.source()).connect(ROD.at(0), "T")
    candidates = {
        "design": pb.design(plant, 1.0, inputs="valve"),
        "P": pb.Gain("P", 2),
        "m": "modal",
    }
    assert pb.compare(plant, candidates)["converged"].all()


def test_the_gains_of_blocks_of_unlike_lengths_share_one_axis():
    for ax in pb.design(LATE, 1.0).plot_gains().axes:
        assert ax.get_xlim() == pytest.approx((0, 1), abs=1e-6)
        assert [np.nanmax(line.get_xdata()) for line in ax.get_lines()] == [1, 1]


def counterflow(strength):
    """Return two streams between a valve and an unstable tank, with no lag from u to y."""
    flow = pb.TransportPDE("flow", [1.5, -1.0], strength * np.array([[0, 0.4], [0.6, 0]]))
    tank = pb.ODE("tank", 0.5, 1, 1)
    graph = pb.CouplingGraph().connect("u", flow.inlet[1]).connect(flow.outlet[0], "y")
    graph = graph.connect(flow.outlet[1], flow.inlet[0], 0.6).connect(flow.outlet[1], tank.input)
    return graph.connect(tank.output, flow.inlet[0], add=True)


def slow_modes_of_counterflow(strength, compensator, rate):
    """Count the loop's modes right of -rate, by the winding of its exact characteristic."""
    s = -rate + 1j * np.append(np.linspace(0, 60, 1500), np.linspace(60, 600, 1500))
    coupling = strength * np.array([[0, 0.4], [0.6, 0]])
    along_z = expm(np.diag([1 / 1.5, -1.0]) @ (coupling - s[:, None, None] * np.eye(2)))
    y, u = np.einsum("wij,jw->iw", along_z, [0.6 * (s - 0.5) + 1, s - 0.5])
    poles, vectors = np.linalg.eig(compensator.A)
    residues = (compensator.C @ vectors)[0] * np.linalg.solve(vectors, compensator.B)[:, 0]
    control = (residues / (s[:, None] - poles)).sum(axis=1) + compensator.D.item()
    turn = np.unwrap(np.angle((u - control * y) * np.exp(-s) / (s + rate + 1)))
    return round((poles.real > -rate).sum() - (turn[-1] - turn[0]) / np.pi)


@pytest.mark.parametrize(("strength", "rate", "peak"), [(1, 1.0, 10), (5, 0.3, 150)])
def test_an_output_that_does_not_fade_gets_a_controller_that_does(strength, rate, peak, tmp_path):
    design = pb.design(counterflow(strength), rate)
    assert design.robustness.peak_sensitivity < peak
    assert slow_modes_of_counterflow(strength, design.compensator, 0.95 * rate) == 0
    assert slow_modes_of_counterflow(strength, design.compensator, 2 * rate) > 0
    if strength == 1:
        design.save(tmp_path / "design.npz")
        held = pb.load(tmp_path / "design.npz").retuned(integral=True).compensator
        assert abs(held.poles).min() < 1e-9
        assert slow_modes_of_counterflow(strength, held, 0.95 * rate) == 0


def test_a_modal_designs_gains_place_its_eigenvalues_on_any_model():
    rod, lag = pb.ParabolicPDE("rod", 1.0, 3.0), pb.ODE("lag", -0.5, 0.5)
    plant = pb.CouplingGraph().connect("u", lag.input).connect(lag.output, rod.right)
    design = pb.design(plant.connect(rod.at(0.2), "y"), 1.0, method="modal")
    model = design.observer.model(12)
    for half, closed in [
        (design.feedback, model.A + model.B @ design.feedback.gain(model)),
        (design.observer, model.A - design.observer.gain(model) @ model.C),
    ]:
        slowest = np.sort(np.linalg.eigvals(closed).real)[-2:]
        assert slowest == pytest.approx(np.sort(half.spectrum.assigned.real), rel=1e-5)
