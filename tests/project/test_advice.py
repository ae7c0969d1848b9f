"""Each message that gives advice is provoked, and then its advice is followed and must work."""

import pickle
import re
import threading
import warnings
from dataclasses import dataclass

import control
import numpy as np
import pdeblocks as pb
import pytest
from plants import SCALAR, in_series, lags, modal_design, steel_rod

G, PDE, ODE = pb.CouplingGraph, pb.ParabolicPDE, pb.ODE
ROD, OTHER = PDE("rod", 1.0, 1.0), PDE("other", 1.0)
LAG, FAST = ODE("lag", -2, 2), ODE("fast", -9, 9)
DELAY, HOLD = pb.Delay("delay", 0.1), pb.SampleHold("hold", 0.02)
SQUARE = pb.Nonlinearity("square", lambda u: u + u**2)
PLANT, BARE = pb.standard_plant(**SCALAR), in_series(ROD)
USUAL = pb.feedback_pipeline(PLANT, mu=2.0)
FLOW = pb.standard_plant(Lambda=1, Phi=1)
ZERO = pb.standard_plant(**SCALAR | {"F1": [[-1, 1], [1, 0]], "B": [1, 0], "C1": [1, 2]})
TWO_LAGS = in_series(FAST, LAG, ROD)
TOTAL = ODE("total", 0)
WATCHED = in_series(LAG, ROD, FAST).connect(ROD.at(0), TOTAL.input)


def backstepping(plant, rate, **options):
    return pb.design(plant, rate, method="backstepping", **options)


def design(*blocks, rate=1.0, **options):
    return backstepping(in_series(*blocks), rate, **options)


def feedback(*steps, plant=PLANT):
    return pb.design_feedback(plant, pb.Pipeline(*steps))


def layered(width, **arguments):
    def diffusion(z):
        return 0.55 - 0.45 * np.tanh((z - 0.5) / width)

    return backstepping(pb.standard_plant(Lambda=diffusion, A=1, **arguments), 1.0)


def sensed(**sensor):
    return pb.standard_plant(Lambda=1, A=1, **sensor)


def with_set_point(C):
    plant = sensed(F0=[[-3, -2], [1, 0]], B0=[1, 0], C=C)
    return pb.design(plant, 0.7).compensator.close_loop(plant, reference=True)


def looped(*blocks):
    return pb.simulate(in_series(*blocks).connect("y", "e").connect("e", blocks[0].input), 1.0)


def rod_without_its_function():
    lock = threading.Lock()
    return pickle.loads(pickle.dumps(PDE("rod", lambda z: 1 + z + lock.locked())))


def bratu(guess):
    rod = PDE("rod", 1.0, nonlinearity=lambda z, x: 1 - x**2)
    return pb.steady_state(G().add(rod), guess={"rod": guess})


def tank(guess):
    block = pb.NonlinearODE("tank", lambda t, w, u: w**3 - 3 * w + 3, n_inputs=0)
    return pb.steady_state(G().add(block), guess={"tank": guess})


def in_two_runs():
    graph = in_series(pb.SampleHold("hold", 1e-7))
    return pb.simulate(graph, 1e-5, initial=pb.simulate(graph, 1e-5))


def split(mu=2.0, **poles):
    pipeline = pb.feedback_pipeline(PLANT, mu=mu, **poles).insert(pb.Omega1())
    with warnings.catch_warnings(action="ignore"):
        return pipeline.run(PLANT)


def halves(plant):
    return pb.design(
        plant, feedback=pb.design_feedback(plant, 1.0), observer=pb.design_observer(plant, 2.0)
    )


def mapped(step):
    chain = pb.observer_pipeline(BARE, 2.0).insert(step).run(BARE.without("u"))
    return chain.to_step(pb.simulate(chain.start, 0.1, initial={"rod": 1.0}))


@dataclass(frozen=True)
class Nothing(pb.Transformation):
    def apply(self, graph):
        return pb.Step(self.name, graph, pb.Scaling(graph["rod"], 0.0))


def lqr(**weights):
    plant = sensed(F0=[0.0], B0=1, C=1)
    return pb.design_feedback(plant, mu=2.0, sensor_poles=pb.LQR(**weights))


# The advice, what provokes it, and what follows it.
CASES = [
    # Blocks and graphs
    (
        "Give it again with the length",
        lambda: rod_without_its_function().replace(length=2),
        lambda: rod_without_its_function().replace(length=2, diffusion=lambda z: 1 + z),
    ),
    ("Use a Gain", lambda: ODE.from_transfer_function("k", 2, 1), lambda: pb.Gain("k", 2)),
    (
        "Give it a fast lag",
        lambda: ODE.from_transfer_function("k", [1, 1], 1),
        lambda: ODE.from_transfer_function("k", [1, 1], [0.01, 1]),
    ),
    (
        "Use a SampledSystem",
        lambda: ODE.from_system("k", control.ss(0.5, 1, 1, 0, 0.1)),
        lambda: pb.SampledSystem("k", 0.1, 0.5, 1, 1, 0),
    ),
    (
        "take the graph's own with graph['rod']",
        lambda: BARE.connect(PDE("rod", 1).at(1), "end"),
        lambda: BARE.connect(BARE["rod"].at(1), "end"),
    ),
    (
        "Connect one of its ports",
        lambda: G().add(LAG).connect("lag", "y"),
        lambda: G().add(LAG).connect(LAG.output, "y"),
    ),
    (
        "connect with add=True",
        lambda: BARE.connect("d", ROD.right),
        lambda: BARE.connect("d", ROD.right, add=True),
    ),
    (
        "Leave it out",
        lambda: pb.standard_plant(Lambda=1, Q0=1, left="dirichlet"),
        lambda: pb.standard_plant(Lambda=1, left="dirichlet"),
    ),
    (
        "give a higher `degree`",
        lambda: pb.fit_table([0, 1, 2, 3], [0, 1, 4, 9], degree=1),
        lambda: pb.fit_table([0, 1, 2, 3], [0, 1, 4, 9], degree=2),
    ),
    # Simulation and analysis
    ("Put a lag, a dead time", lambda: looped(SQUARE), lambda: looped(SQUARE, LAG)),
    ("a dead time or", lambda: looped(SQUARE), lambda: looped(SQUARE, DELAY)),
    ("a sample-and-hold into", lambda: looped(SQUARE), lambda: looped(SQUARE, HOLD)),
    ("Change a gain", lambda: looped(pb.Gain("k", 1)), lambda: looped(pb.Gain("k", 0.5))),
    (
        'method="modal"',
        lambda: design(DELAY, ROD),
        lambda: pb.design(in_series(DELAY, ROD), 1.0, method="modal"),
    ),
    (
        "linearise() removes what is nonlinear",
        lambda: pb.spectrum(in_series(SQUARE, LAG)),
        lambda: pb.spectrum(pb.steady_state(in_series(SQUARE, LAG)).linearise()),
    ),
    (
        "Name signals with `inputs=`",
        lambda: pb.frequency_response(BARE.connect("y", "u", -1), [1.0]),
        lambda: pb.frequency_response(BARE.connect("y", "u", -1), [1.0], inputs="u"),
    ),
    (
        "give a count of at most 100",
        lambda: pb.spectrum(BARE, method="fem", resolution=2001),
        lambda: pb.spectrum(BARE, 3, method="fem", resolution=2001),
    ),
    (
        "use noise() or table()",
        lambda: pb.simulate(BARE, 1.0, inputs={"u": lambda t: hash(t) % 7}),
        lambda: pb.simulate(in_series(LAG), 1.0, inputs={"u": pb.noise(1, 0.01, seed=1)}),
    ),
    (
        "Simulate a shorter time, and go on from its response",
        lambda: pb.simulate(in_series(pb.SampleHold("hold", 1e-7)), 1.0),
        in_two_runs,
    ),
    (
        "give a larger `tolerance`",
        lambda: pb.frequency_response(BARE, 1e4, tolerance=1e-12),
        lambda: pb.frequency_response(BARE, 1e4, tolerance=1e-3),
    ),
    (
        "Raise `resolution`",
        lambda: pb.simulate(BARE, 1.0, initial={"rod": lambda z: np.cos(60 * z)}, resolution=24),
        lambda: pb.simulate(BARE, 1.0, initial={"rod": lambda z: np.cos(60 * z)}, resolution=60),
    ),
    (
        "Ask for fewer times",
        lambda: pb.simulate(BARE, np.linspace(0, 1, 10**6), resolution=300),
        lambda: pb.simulate(BARE, np.linspace(0, 1, 10), resolution=300),
    ),
    ("another `guess` may help", lambda: bratu(0.0), lambda: bratu(2.0)),
    ("give a nearer `guess`", lambda: tank(2.0), lambda: tank(-3.0)),
    ("Make it wider", lambda: pb.pulse(1e6, 1e-12, 1e12), lambda: pb.pulse(1e6, 1e-3, 1e3)),
    # Plants that the method does not take
    ("call design.sampled(period)", lambda: design(HOLD, ROD), lambda: design(ROD).sampled(0.02)),
    (
        "put an ODE that approximates it",
        lambda: design(pb.SampledSystem("filter", 0.01, 0.9, 0.1), ROD),
        lambda: design(ODE("filter", -10, 10), ROD),
    ),
    (
        "give its `limits` to close_loop",
        lambda: design(pb.Saturation("valve", 0, 1), ROD),
        lambda: design(ROD).compensator.close_loop(BARE, limits=(0, 1)),
    ),
    (
        "start from steady_state(graph).linearise()",
        lambda: design(SQUARE, ROD),
        lambda: pb.design(pb.steady_state(in_series(SQUARE, ROD)).linearise(), 1.0),
    ),
    (
        "make them components of one PDE",
        lambda: backstepping(BARE.exchange(ROD, OTHER).exchange(OTHER, ROD), 1.0),
        lambda: design(PDE("both", 1.0, [[1, 1], [1, 0]])),
    ),
    (
        "give it a profile",
        lambda: pb.Volterra(ROD, np.multiply, 0.0).rewrite(
            BARE.connect("d", ROD.point_source(0.5))
        ),
        lambda: pb.Volterra(ROD, np.multiply, 0.0).rewrite(BARE.connect("d", ROD.source(np.sin))),
    ),
    (
        "Let it read the PDE at one end",
        lambda: backstepping(in_series(LAG, ROD, target="end").connect(LAG.output, "y"), 1.0),
        lambda: pb.design(in_series(LAG, ROD, target="end").connect(ROD.at(1), "y"), 1.0),
    ),
    (
        "Let it drive the PDE at one end",
        lambda: backstepping(BARE.connect("u", ROD.left), 1.0),
        lambda: pb.design(BARE, 1.0),
    ),
    (
        "Check row 1 of B0",
        lambda: pb.design(sensed(F0=[0.5, -9], B0=[0, 1], C0=[1, 1], C=[1, 1]), 0.5),
        lambda: pb.design(sensed(F0=[0.5, -9], B0=[1, 1], C0=[1, 1], C=[1, 1]), 0.5),
    ),
    (
        "Check B and C1",
        lambda: design(ODE("two", [-2, -3], [[1, 1], [1, 1]]), PDE("pair", [2, 1])),
        lambda: design(ODE("two", [-2, -3], [[1, 1], [0, 1]]), PDE("pair", [2, 1])),
    ),
    (
        "Give the actuator or the sensor a lag",
        lambda: modal_design(BARE.connect("u", "y"), 1.0),
        lambda: modal_design(in_series(LAG, ROD).connect(LAG.output, "y"), 1.0),
    ),
    (
        "Measure something that does not fade",
        lambda: with_set_point([1, 0]),
        lambda: with_set_point([1, 3]),
    ),
    (
        "Smooth it over a wider stretch",
        lambda: design(PDE("rod", 1.0, lambda z: np.sign(z - 0.4))),
        lambda: design(PDE("rod", 1.0, lambda z: np.tanh((z - 0.4) / 0.2))),
    ),
    (
        "Smoother coefficients",
        lambda: layered(0.02, divergence=True),
        lambda: layered(0.3, divergence=True),
    ),
    ("Merge the fast lags into one", lambda: design(lags(5), ROD), lambda: design(lags(1), ROD)),
    (
        "or use ModalFeedback",
        lambda: design(lags(20), ROD),
        lambda: modal_design(in_series(lags(20), ROD), 1.0),
    ),
    (
        "too many to place accurately. Merge its fast lags into one, or use ModalFeedback",
        lambda: design(ROD, lags(12)),
        lambda: modal_design(in_series(ROD, lags(12)), 1.0),
    ),
    (
        "Design both for plant.without('total')",
        lambda: halves(WATCHED),
        lambda: halves(WATCHED.without("total")),
    ),
    # Goals and settings
    ("Give a decay_rate", lambda: pb.design(BARE), lambda: pb.design(BARE, 1.0)),
    (
        "Give either mu or decay_rate",
        lambda: pb.Backstepping().apply(BARE),
        lambda: pb.Backstepping(1.0).apply(BARE),
    ),
    (
        "Try a slower decay rate",
        lambda: backstepping(steel_rod(), 0.1),
        lambda: pb.design(steel_rod(), 0.01),
    ),
    (
        "Add -2-1j",
        lambda: pb.SensorDecoupling([-2 + 1j]),
        lambda: pb.SensorDecoupling([-2 + 1j, -2 - 1j]),
    ),
    (
        "Leave them out",
        lambda: pb.design_feedback(BARE, 1.0, sensor_poles=[-3]),
        lambda: pb.design_feedback(BARE, 1.0),
    ),
    (
        "Give 1 pole(s) for the others",
        lambda: pb.design_feedback(
            sensed(F0=[1, -9], B0=[1, 0], C=[1, 1]), mu=2, sensor_poles=[-3, -4]
        ),
        lambda: pb.design_feedback(
            sensed(F0=[1, -9], B0=[1, 0], C=[1, 1]), mu=2, sensor_poles=[-3]
        ),
    ),
    ("Change mu", lambda: pb.design_feedback(ZERO, mu=2), lambda: pb.design_feedback(ZERO, mu=1)),
    (
        "Move that pole",
        lambda: pb.design_feedback(ZERO, mu=1, sensor_poles=[-2, -3]),
        lambda: pb.design_feedback(ZERO, mu=1, sensor_poles=[-2.5, -3]),
    ),
    (
        "Move the pole or mu",
        lambda: pb.design_feedback(PLANT, mu=2, sensor_poles=[-2, -3]),
        lambda: pb.design_feedback(PLANT, mu=2, sensor_poles=[-2.5, -3]),
    ),
    (
        "cannot be split. Move the pole or mu",
        lambda: split(actuator_poles=[-2, -3]),
        lambda: split(1.5, actuator_poles=[-2, -3]),
    ),
    ("Make Q and R positive definite", lambda: lqr(R=0), lambda: lqr(R=1)),
    (
        "set mu in its steps instead",
        lambda: pb.design_feedback(PLANT, USUAL, mu=3),
        lambda: pb.design_feedback(PLANT, USUAL.replace("backstepping", pb.Backstepping(3))),
    ),
    (
        "Sample faster",
        lambda: design(LAG, ROD).sampled(500.0),
        lambda: design(LAG, ROD).sampled(0.1),
    ),
    (
        "Raise `resolution`, or leave it out",
        lambda: pb.design(PLANT, 1.5, resolution=3),
        lambda: pb.design(PLANT, 1.5, resolution=12),
    ),
    ("Use the default", lambda: design(ROD, use_derivative=True), lambda: design(ROD)),
    (
        "Use design.sampled(sample_time)",
        lambda: design(ROD).compensator.export("k.c"),
        lambda: design(ROD).sampled(0.01).compensator.export("k.c"),
    ),
    (
        "rename that parameter",
        lambda: pb.sweep(lambda error: error, {"error": [1]}),
        lambda: pb.sweep(lambda offset: offset, {"offset": [1]}),
    ),
    # Pipelines
    (
        "Call the class to make one",
        lambda: pb.Pipeline(pb.HopfCole),
        lambda: pb.Pipeline(pb.HopfCole()),
    ),
    (
        "Give either `before` or `after`",
        lambda: USUAL.insert(pb.HopfCole(), before="backstepping", after="backstepping"),
        lambda: USUAL.insert(pb.HopfCole(), before="backstepping"),
    ),
    (
        "Put HopfCole before it",
        lambda: feedback(pb.Backstepping(2), pb.BoundaryFeedback(), plant=FLOW),
        lambda: feedback(pb.HopfCole(), pb.Backstepping(2), pb.BoundaryFeedback(), plant=FLOW),
    ),
    (
        "Use BoundaryFeedback",
        lambda: feedback(pb.Backstepping(2), pb.ActuatorDecoupling(), plant=BARE),
        lambda: feedback(pb.Backstepping(2), pb.BoundaryFeedback(), plant=BARE),
    ),
    (
        "Put Backstepping before it",
        lambda: feedback(*USUAL.remove("backstepping")),
        lambda: feedback(*USUAL),
    ),
    (
        "Put SensorDecoupling before it",
        lambda: feedback(*USUAL.remove("sensor_decoupling")),
        lambda: feedback(*USUAL),
    ),
    (
        "Put ActuatorNormalForm before it",
        lambda: feedback(*USUAL.remove("actuator_normal_form")),
        lambda: feedback(*USUAL),
    ),
    (
        "add the step that removes this loop",
        lambda: feedback(*USUAL.remove("triangularisation")),
        lambda: feedback(*USUAL),
    ),
    (
        "MergeODEs joins them",
        lambda: pb.ActuatorNormalForm().apply(TWO_LAGS),
        lambda: pb.Pipeline(pb.MergeODEs(), pb.ActuatorNormalForm()).run(TWO_LAGS),
    ),
    ("Put it last", lambda: feedback(pb.Omega1(), *USUAL), lambda: feedback(*USUAL, pb.Omega1())),
    (
        "does not belong to the observer. Wrap it in Dual",
        lambda: pb.design_observer(BARE, pb.observer_pipeline(BARE, 2.0).insert(Nothing())),
        lambda: pb.design_observer(
            BARE, pb.observer_pipeline(BARE, 2.0).insert(pb.Dual(Nothing()))
        ),
    ),
    (
        "stands among observer steps. Wrap it in Dual",
        lambda: mapped(Nothing()),
        lambda: mapped(pb.Dual(Nothing())),
    ),
    (
        "`pipeline.run(plant)` returns it as it is",
        lambda: feedback(pb.Backstepping(2)),
        lambda: pb.Pipeline(pb.Backstepping(2)).run(PLANT),
    ),
    (
        "Write it in terms of states and inputs",
        lambda: pb.Shift(ROD.source(), ODE("direct", -1, D=1).output),
        lambda: pb.Shift(ROD.source(), ODE("direct", -1, D=1).state),
    ),
]


@pytest.mark.parametrize(("advice", "provoke", "follow"), CASES, ids=[case[0] for case in CASES])
def test_advice_works_when_it_is_followed(advice, provoke, follow, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    complaints = (pb.PdeblocksError, pb.DesignWarning, pb.ResolutionWarning)
    with pytest.raises(complaints, match=re.escape(advice)):
        provoke()
    result = follow()  # any warning of the package is an error here
    assert getattr(result, "converged", True)


@pytest.mark.parametrize("use_derivative", [False, True])
def test_what_a_fragile_design_advises_makes_it_less_fragile(use_derivative):
    fragile = pb.design(PLANT, 2.5, use_derivative=use_derivative)
    remark = fragile.summary()["remarks"][-1]
    assert 'filter_order = "auto"' in remark and "a slower decay rate or observer" in remark
    for better in [
        pb.design(PLANT, 2.5, filter_order="auto"),
        pb.design(PLANT, 2.5, max_noise_gain=1e5),
        pb.design(PLANT, 1.5, use_derivative=use_derivative),
        pb.design(
            PLANT, 2.5, observer=pb.observer_pipeline(PLANT, 3.2), use_derivative=use_derivative
        ),
    ]:
        assert better.robustness.peak_sensitivity < fragile.robustness.peak_sensitivity


@pytest.mark.parametrize(
    ("advice", "wrong", "right"),
    [
        ("A comment begins with #", "% note", "# note"),
        ("does not end with a semicolon", "A = 1;", "A = 1"),
        ("in lower case", "divergence = True", "divergence = true"),
        ("a digit on each side", "A = .5", "A = 0.5"),
        ("in quotes", "A = 2*z", 'A = "2*z"'),
        ("Use a decimal point: A = 1.5", "A = 1,5", "A = 1.5"),
        ("not a comma: 1.5*z", 'A = "1,5*z"', 'A = "1.5*z"'),
        ("a product needs a '*': 2*z", 'A = "2z"', 'A = "2*z"'),
        ("Write (a^b)^c", 'A = "z^2^2"', 'A = "(z^2)^2"'),
        ("as in sin(z)", 'A = "sin z"', 'A = "sin(z)"'),
        ("belongs in [feedback]", "mu = 1", "[feedback]\nmu = 1"),
        ('Add length = "L"', "[parameters]\nL = 2", 'length = "L"\n[parameters]\nL = 2'),
        (
            "Check its unit, and `length`",
            "A = { z = [0, 50], values = [1, 2] }",
            "A = { z = [0, 50], values = [1, 2] }\nlength = 50",
        ),
    ],
)
def test_a_plant_files_advice_works_when_it_is_followed(advice, wrong, right, tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text(f"[pde]\nLambda = 1\n{wrong}\n")
    with pytest.raises(pb.PlantFileError, match=re.escape(advice)):
        pb.read_plant_file(path)
    path.write_text(f"[pde]\nLambda = 1\n{right}\n")
    assert "pde" in pb.read_plant_file(path).plant


def test_the_summary_of_five_fragile_loops_names_the_filter_without_tuning_it():
    lags = np.eye(5)
    plant = pb.standard_plant(
        Lambda=[1.0] * 5, A=np.diag([8.0, 9, 10, 11, 12]), F1=-lags, B=lags, C1=lags
    )
    remark = pb.design(plant, 1.0, method="backstepping").summary()["remarks"][-1]
    assert 'filter_order = "auto" may help' in remark and "the peak sensitivity is" not in remark
