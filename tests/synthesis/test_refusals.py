"""What can be designed for is not refused, and a failure names its true cause."""

import numpy as np
import pdeblocks as pb
import pytest
from plants import in_series, lags, modal_design, steel_rod

PDE, ODE = pb.ParabolicPDE, pb.ODE
STEEL, OMEGA = steel_rod(), np.geomspace(1e-4, 1, 9)
ROD, HEATER = STEEL["rod"], STEEL["heater"]


@pytest.fixture(scope="module")
def unwatched():
    return pb.design(STEEL, 1 / 600).compensator.frequency_response(OMEGA)


@pytest.mark.parametrize(
    ("source", "watcher"),
    [
        (ROD.at(0.1), ODE("gauge", -1)),
        (ROD.at(0.1), ODE("gauge", -1e-5)),
        (ROD.at(0.0), ODE("gauge", -1e-5)),
        (ROD.average(), pb.Nonlinearity("gauge", np.square)),
        (ROD.slope(0.2), pb.Delay("gauge", 5.0)),
        (HEATER.output, ODE("gauge", 0)),
        ("u", ODE("gauge", -1)),
        ("y", ODE("gauge", -1)),
        ("y", pb.SampleHold("gauge", 1.0)),
    ],
)
def test_a_block_that_only_watches_leaves_the_controller_as_it_is(source, watcher, unwatched):
    watched = STEEL.connect(source, watcher.input).connect(watcher.output, "reading")
    design = pb.design(watched, 1 / 600)
    assert design.converged and "Left out of the design, and of its figures: 'gauge'" in repr(
        design
    )
    assert design.compensator.frequency_response(OMEGA) == pytest.approx(unwatched)
    assert design.rate_on(watched) == pytest.approx(1 / 600, rel=1e-3)
    assert pb.simulate(design.closed_loop, 20.0, initial={"rod": 1.0})["reading"].any()


def test_a_pde_that_only_watches_and_blocks_that_only_disturb_are_left_out(unwatched):
    handle, weather = PDE("handle", 1e-6, left_bc="dirichlet"), ODE("weather", -1e-5)
    plant = STEEL.connect(ROD.at(0.1), handle.left).connect("d", weather.input)
    plant = plant.connect(weather.output, ROD.source()).connect(
        pb.Constant("air", 1).output, ROD.left
    )
    design = pb.design(plant, 1 / 600)
    assert design.compensator.frequency_response(OMEGA) == pytest.approx(unwatched)


def test_a_design_with_a_watcher_is_saved(tmp_path):
    gauge = ODE("gauge", -1)
    design = pb.design(STEEL.connect(ROD.at(0.1), gauge.input), 1 / 600)
    design.save(tmp_path / "design.npz")
    assert pb.load(tmp_path / "design.npz").sampled(5.0).summary() == design.sampled(5.0).summary()


def test_a_feedback_alone_still_stabilises_an_integrator_that_reads_the_end():
    total = ODE("total", 0)
    plant = in_series(rod := PDE("rod", 1.0)).connect(rod.at(0), total.input)
    loop = pb.design_feedback(plant, 1.0).closed_loop
    assert pb.spectrum(loop, 1).real == pytest.approx(-1, rel=1e-4)


@pytest.mark.parametrize(
    ("ends", "mu", "slowest"),
    [
        ({"left": "dirichlet", "right": "dirichlet"}, 0, -(np.pi**2)),
        ({"left": "dirichlet", "right": "dirichlet"}, -5, 5 - np.pi**2),
        ({"right": "dirichlet"}, -1, 1 - np.pi**2 / 4),
    ],
)
def test_mu_need_only_make_the_target_stable(ends, mu, slowest, tmp_path):
    plant = pb.standard_plant(Lambda=1, A=12, **ends)
    loop = pb.design_feedback(plant, mu=mu).closed_loop
    assert pb.spectrum(loop, 1) == pytest.approx(slowest, rel=1e-4)
    keys = "".join(f'{side} = "{kind}"\n' for side, kind in ends.items())
    (path := tmp_path / "plant.toml").write_text(f"[pde]\nLambda = 1\n{keys}[feedback]\nmu = {mu}")
    assert pb.read_plant_file(path).design().decay_rate == pytest.approx(-slowest)
    with pytest.raises(pb.ModelError, match=f"mu must be above {slowest + mu:.4g}"):
        pb.design_feedback(plant, mu=-10)


@pytest.mark.parametrize("T", [1e-3, 3600.0])
@pytest.mark.parametrize(("poles", "zeros"), [(3, 2), (4, 2), (5, 4)])
@pytest.mark.parametrize("is_sensor", [False, True])
def test_a_transfer_function_gives_one_design_in_any_unit_of_time(poles, zeros, T, is_sensor):
    def peak(T):
        top = np.poly(-np.arange(1.5, zeros + 1) / T) * T**zeros
        bottom = np.poly(-np.arange(1, poles + 1) / T) * T**poles
        blocks = ODE.from_transfer_function("ode", top, bottom), PDE("rod", 0.2 / T, 0.01 / T)
        plant = in_series(*blocks[::-1] if is_sensor else blocks)
        return pb.design(plant, 0.1 / T).robustness.peak_sensitivity

    assert peak(T) == pytest.approx(peak(1.0), rel=1e-2)


def test_collocated_sensing_needs_no_way_back_into_the_actuator():
    rod, probe = PDE("rod", 1.0, 1.0), ODE("probe", -5, 5)
    plant = in_series(ODE("heater", -2, 2), rod, target="far").connect(rod.at(1), probe.input)
    design = pb.design(plant.connect(probe.output, "y"), 1.0)
    assert pb.spectrum(design.closed_loop, 1).real == pytest.approx(-1, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"filter_order": 2}, {"noise_weight": 1.0}])
@pytest.mark.parametrize("plant", [{}, {"Lambda": [1, 1]}, {"F1": -5, "B": 4, "C1": 1}])
def test_a_plant_that_is_fast_enough_gets_no_modal_feedback(plant, options):
    design = modal_design(pb.standard_plant(**{"Lambda": 1, "A": -5} | plant), 0.1, **options)
    assert design.converged and design.spectrum.decay_rate == pytest.approx(5, rel=1e-4)
    assert not design.compensator.frequency_response([1.0]).any()
    assert design.plot_singular_values().axes and design.sampled(0.01).reduced().converged


@pytest.mark.filterwarnings("ignore::pdeblocks.DesignWarning")
@pytest.mark.parametrize("rate", [0.03, 0.04, 0.1])
def test_a_fast_design_for_the_steel_rod_succeeds_or_blames_the_rate(rate):
    try:
        assert pb.design(STEEL, rate).spectrum.decay_rate > rate / 2
    except pb.ConvergenceError as error:
        assert "slower decay rate" in str(error)


@pytest.mark.parametrize("count", [5, 20, 40])
def test_a_chain_of_lags_is_blamed_for_its_length(count):
    with pytest.raises(pb.ConvergenceError, match=f"passes {count} lags in series"):
        pb.design(in_series(lags(count), PDE("rod", 3, 1)), 1.0, method="backstepping")


@pytest.mark.filterwarnings("ignore::pdeblocks.DesignWarning")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"diffusion": lambda z: 0.55 - 0.45 * np.tanh((z - 0.5) / 0.02), "divergence": True},
            "a coefficient of 'rod' changes too steeply",
        ),
        (
            {"diffusion": lambda z: 1 + abs(z - 0.3), "divergence": True},
            "diffusion .* kink at z = 0.3",
        ),
        ({"advection": lambda z: abs(z - 0.3)}, "advection .* kink at z = 0.3"),
        ({"advection": lambda z: np.sign(z - 1.5), "length": 2}, "advection .* jumps at z = 1.5"),
        ({"reaction": lambda z: np.sign(z - 1.5), "length": 2}, "reaction .* jumps at z = 1.5"),
    ],
)
def test_a_rough_coefficient_is_named_as_the_user_gave_it(arguments, message):
    rod = PDE("rod", **{"diffusion": 1.0, "reaction": 1.0} | arguments)
    with pytest.raises(pb.DesignError, match=message):
        pb.design(
            in_series(ODE("heater", -2, 2), rod, ODE("probe", -5, 5)), 1.0, method="backstepping"
        )


def test_a_missing_step_is_named_as_the_cause():
    plant = pb.standard_plant(Lambda=1, A=4, F1=-2, B=2, C1=1, F0=-1, B0=1, C=1)
    short = pb.feedback_pipeline(plant, mu=2.0).remove("triangularisation")
    with pytest.raises(pb.DesignError, match="not a cascade: pde <=> pde"):
        pb.design(plant, feedback=short)


@pytest.mark.parametrize("failure", [np.linalg.LinAlgError("Singular matrix"), MemoryError()])
@pytest.mark.parametrize(
    "call",
    [
        lambda plant: pb.design(plant, 1.0),
        lambda plant: pb.ModalFeedback(1.0).apply(plant),
        lambda plant: pb.Dual(pb.Backstepping(decay_rate=1.0)).apply(plant.without("u")),
        lambda plant: pb.simulate(plant, 1.0),
        pb.spectrum,
        pb.steady_state,
        pb.to_control,
        pb.CouplingGraph.draw,
    ],
)
def test_a_failure_inside_numpy_leaves_as_an_error_of_the_package(call, failure, monkeypatch):
    def fail(*arguments, **options):
        raise failure

    plant = in_series(ODE("heater", -2, 2), PDE("rod", 1.0, 1.0))
    for name in ("cholesky", "eigvals"):
        monkeypatch.setattr(np.linalg, name, fail)
    with pytest.raises(pb.PdeblocksError, match="not enough"):
        call(plant)
