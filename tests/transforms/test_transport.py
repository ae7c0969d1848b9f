"""Backstepping for transport, beside closed forms and a collocation model."""

import hyperbolic
import numpy as np
import pdeblocks as pb
import pytest
from scipy.linalg import expm, null_space
from scipy.special import iv

EMPTY = pb.CouplingGraph()
A, B = np.array([[0.0, 1.0], [2.0, -0.5]]), np.array([[0.0], [1.0]])


def counterflow(velocity=(1.5, -1.0), reaction=((0, 2), (3, 0)), Q0=0.6, Q1=0.0, tank=None):
    x = pb.TransportPDE("x", list(velocity), np.array(reaction))
    graph = EMPTY.connect("u", x.inlet[1]).connect(x.outlet, x.inlet, [[0, Q0], [Q1, 0]])
    if tank is None:
        return graph.connect(x.outlet[1], "y")
    w = pb.ODE("tank", tank)
    return graph.connect(w.output, x.inlet[0]).connect(x.outlet[1], w.input).connect(w.output, "y")


def behind_delay(time=0.7, C=((1.0, 0.0),)):
    wait, w = pb.Delay("wait", time), pb.ODE("w", A, B, np.array(C))
    return EMPTY.connect("u", wait.input).connect(wait.output, w.input).connect(w.output, "y")


def weight_of(law):
    (term,) = [term for term in law if hasattr(term.port, "profile")]
    return term.gain @ term.port.profile


def test_the_chain_has_the_values_that_were_found_by_other_means():
    plant = counterflow(tank=0.5)
    assert pb.spectrum(plant, 1) == pytest.approx([2.539523], abs=1e-6)
    feedback = pb.design_feedback(plant, sensor_poles=[-2])
    assert feedback["K"](1, 0.5)[1] == pytest.approx([-3.606259, -5.121531], abs=1e-6)
    assert feedback.law.gain(plant["tank"].state).item() == pytest.approx(-16.543502, abs=1e-6)
    assert weight_of(feedback.law)(0.5)[0] == pytest.approx([-7.408255, -16.804942], abs=1e-6)
    assert feedback.spectrum.achieved == pytest.approx([-2]) and feedback.graph.is_cascade()
    assert max(check.residual for check in feedback.verify()) < 1e-9


def test_constant_coefficients_give_the_kernel_in_bessel_functions():
    forth, back, a, b = 1.5, 0.8, 2.0, 1.2
    K = pb.Backstepping().apply(counterflow((forth, -back), ((0, a), (b, 0)), Q0=0.0))["K"]
    z, s = np.array([1.0, 0.9, 0.6]), np.array([0.3, 0.8, 0.05])
    # With no reflection, K22 is zero at s = 0. In the coordinates p and q of the characteristics,
    # K21 solves the telegraph equation.
    p, q = (z - s) / back, z / back + s / forth
    rate = a * b * forth * back / (forth + back) ** 2
    root = 2 * np.sqrt(rate * p * q)
    cross = -b / (forth + back) * (iv(0, root) - p / q * iv(2, root))
    assert K(z, s)[:, 1, 0] == pytest.approx(cross, rel=1e-8)


@pytest.mark.parametrize(("back", "forth"), [(1, 1), (2, 1), (2, 2), (3, 0)])
def test_with_the_reflection_cancelled_a_start_is_gone_after_one_round_trip(back, forth):
    rng, size = np.random.default_rng(back + forth), back + forth
    velocity = np.r_[-np.array([1.0, 1.6, 2.5])[:back], np.array([1.2, 2.0])[:forth]]
    x = pb.TransportPDE("x", velocity, rng.uniform(-1.5, 1.5, (size, size)))
    crosses = np.outer(velocity, velocity) < 0
    plant = EMPTY.connect("u", x.inlet, np.eye(size, back)).connect(
        x.outlet, x.inlet, 0.7 * crosses
    )
    feedback = pb.design_feedback(plant)
    assert feedback.graph.is_cascade() and all(check.passed for check in feedback.verify())
    trip = 1 + (1 / 1.2 if forth else 0)
    assert feedback["round_trip"] == pytest.approx(trip)
    # A start for which u begins at zero, so that no jump enters.
    z = np.linspace(0, 1, 2001)

    def bumps(z):
        return np.array([np.sin(np.pi * z) ** 4 * z**power for power in range(4)])

    first_u = np.einsum("zij,kz->ik", weight_of(feedback.law)(z), bumps(z))
    mix = null_space(first_u)[:, 0]
    start = {"x": lambda z: mix @ bumps(z)}
    norm = pb.simulate(
        feedback.closed_loop, np.linspace(0, trip, 21), initial=start, resolution=150
    ).norm()
    assert norm[-1] < 1e-3 * norm[0] < norm[10]


def test_a_dead_time_gets_the_predictor():
    feedback = pb.design_feedback(behind_delay(), sensor_poles=[-1, -2])
    K, s = -feedback["K0"], np.array([0.0, 0.2, 0.7])
    assert np.poly(A + B @ K) == pytest.approx([1, 3, 2])
    assert feedback.law.gain(feedback.plant["w"].state) == pytest.approx(K @ expm(0.7 * A))
    # The pipe holds u(t - z) at z, which is u(t + s - D) for s = D - z.
    gains = [K @ expm(A * (0.7 - own)) @ B for own in s]
    assert weight_of(feedback.law)(0.7 - s) == pytest.approx(np.array(gains))
    assert feedback.graph.is_cascade() and all(check.passed for check in feedback.verify())


@pytest.mark.parametrize("C", [[[1.0, 0.0]], np.eye(2)])
def test_the_predictors_compensator_works_on_the_true_dead_time(C):
    plant = behind_delay(C=C)
    design = pb.design(plant, 1.0, method="backstepping")
    response = pb.simulate(design.closed_loop, [0, 8, 14], initial={"w": [1.0, 0.0]})
    early, late = np.linalg.norm(response["w"][:, 1:], axis=0)
    assert late < np.exp(-0.85 * 6) * early and design.method == "backstepping"
    assert pb.design(plant, 1.0).method == "modal"


@pytest.mark.parametrize("seed", [1, 2, 5, 13, 14, 18, 20, 24, 29])
def test_a_random_plants_loop_has_its_rate_on_another_model(seed):
    ratio, design, _ = hyperbolic.outcome(seed)
    assert ratio > 0.98 and design.converged
    assert all(check.passed for check in design.verify())


def test_a_compensator_leaves_the_reflection_and_says_what_that_allows():
    plant = counterflow(reaction=((0, 0.5), (0.8, 0)), Q1=0.5)
    bound = -np.log(0.6 * 0.5) / (1 / 1.5 + 1)
    design = pb.design(plant, 0.3, method="backstepping")
    assert design.feedback["reflection_rate"] == pytest.approx(bound, rel=1e-5)
    assert f"up to {bound:.4g}" in repr(design) and design.decay_rate == 0.3
    assert not design.feedback.law.gain(plant["x"].at(1)).any()
    with pytest.warns(pb.DesignWarning, match=f"allow at most {bound:.4g}"):
        assert pb.design(plant, 5.0, method="backstepping").decay_rate == pytest.approx(
            0.9 * bound, rel=1e-3
        )
    swapped = pb.design(plant, feedback=pb.feedback_pipeline(plant, 0.3))
    assert "corner" in swapped.feedback and swapped.converged
    with pytest.raises(pb.DesignError, match="cancels a reflection"):
        pb.design(plant, feedback=pb.design_feedback(plant, 0.3))


def test_the_observers_error_is_gone_after_one_round_trip():
    observer = pb.design_observer(counterflow(Q1=0.4))
    start = {"x": lambda z: np.sin(np.pi * z) ** 4}
    times = np.linspace(0, 2, 21)
    norm = pb.simulate(observer.error_dynamics, times, initial=start, tolerance=1e-2).norm()
    assert norm[-1] < 1e-3 * norm[0] < norm[10]
    assert observer.gains.L00.ravel() == pytest.approx([0.6, 0])
    assert observer.graph.is_cascade() and all(check.passed for check in observer.verify())


def test_components_that_travel_together_may_be_coupled():
    x = pb.TransportPDE("x", [-1.0, -1.0, 2.0], [[-1, 2, 1], [-1, 0.5, 0], [1, 1, 0]])
    plant = EMPTY.connect("u", x.inlet[:2]).connect(x.outlet[:2], x.inlet[2], [[0.5, 0.2]])
    design = pb.design(plant.connect(x.outlet[:2], "y"), 1.0, method="backstepping")
    assert "T_mixing" in design.feedback and design.feedback.graph.is_cascade()
    assert design.converged and all(check.passed for check in design.verify())


@pytest.mark.parametrize("sensor", ["far", "near"])
def test_fast_lags_at_both_ends_cost_no_digits(sensor):
    x, valve = pb.TransportPDE("x", [1.0, -1.0], [[0, 1], [2, 0]]), pb.ODE("valve", -80.0, 80.0)
    wall = pb.ODE("wall", -60.0, 30.0)
    plant = EMPTY.connect("u", valve.input).connect(valve.output, x.inlet[1])
    plant = plant.connect(x.outlet[1], wall.input).connect(wall.output, x.inlet[0])
    plant = plant.connect(wall.output if sensor == "far" else x.outlet[0], "y")
    design = pb.design(plant, 0.3, method="backstepping")
    assert design.converged and design.spectrum.decay_rate > 0.3


def test_a_valve_of_second_order_and_a_spare_input_are_taken():
    x = pb.TransportPDE("x", [1.0, -1.0], [[0, 1], [2, 0]])
    valve = pb.ODE("valve", [[0, 1], [-9, -4]], [[0, 0], [9, 3]], [[1, 0]])
    plant = EMPTY.connect("u", valve.input).connect(valve.output, x.inlet[1])
    plant = plant.connect(x.outlet, x.inlet, [[0, 0.5], [0.3, 0]]).connect(x.outlet[1], "y")
    design = pb.design(plant, 0.4, method="backstepping")
    assert design.converged and all(check.passed for check in design.verify())
    assert pb.design_feedback(plant, 2.0).graph.is_cascade()


def with_two_entering():
    x = pb.TransportPDE("x", [-1.0, -2.0], [[0, 1], [1, 0]])
    return EMPTY.connect("u", x.inlet[0]).connect(x.outlet, "y")


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (lambda: counterflow((0.0, -1.0)), "velocity of component 1 of block 'x' is zero"),
        (lambda: counterflow((lambda z: z - 0.5, -1.0)), "must keep its sign"),
        (with_two_entering, "one input for each of the 2 components of 'x' that enter"),
        (lambda: counterflow(Q1=2.0), "reflections at the ends of 'x' grow at the rate 0.1094"),
        (lambda: counterflow(Q0=1.0, Q1=-1.0), "reflections at the ends of 'x' do not fade"),
        (
            lambda: counterflow((-1.0, lambda z: -0.5 - z), Q0=0),
            "velocities of components 1 and 2 meet",
        ),
    ],
)
def test_a_refusal_names_its_cause(plant, cause):
    with pytest.raises(pb.PdeblocksError, match=cause):
        pb.design(plant(), 1.0, method="backstepping")


@pytest.mark.parametrize("method", ["backstepping", "modal"])
def test_growing_reflections_send_nobody_to_the_other_method(method):
    with pytest.raises(pb.DesignError) as refusal:
        pb.design(counterflow(Q1=2.0), 1.0, method=method)
    assert "method=" not in str(refusal.value)


def test_a_kernel_that_misses_its_tolerance_says_so():
    step = pb.Backstepping(solver=pb.SpectralSolver(4))
    with pytest.warns(pb.DesignWarning, match="Not converged"):
        assert not step.apply(counterflow()).conditions[0].holds


@pytest.fixture(scope="module")
def design():
    plant = counterflow(reaction=((-0.3, 0.6), (0.8, -0.2)), Q0=0.4, Q1=0.3, tank=-0.3)
    return pb.design(plant, 0.3, method="backstepping")


def test_a_saved_design_opens_whole(design, tmp_path):
    design.save(tmp_path / "design.npz")
    loaded = pb.load(tmp_path / "design.npz")
    assert repr(loaded) == repr(design) and all(check.passed for check in loaded.verify())
    assert pytest.approx(design.sampled(0.02).compensator.C) == loaded.sampled(0.02).compensator.C


def test_it_is_tuned_sampled_reduced_and_follows(design):
    tuned = design.retuned(integral=True, max_sensitivity=3.0, max_noise_gain=30)
    assert tuned.robustness.peak_sensitivity < 3.03
    small = tuned.reduced()
    assert small.compensator.order < tuned.compensator.order / 2 and small.converged
    assert small.robustness.peak_sensitivity <= 3 and small.robustness.noise_gain <= 30
    assert design.reduced().compensator.order < design.compensator.order
    follower = design.retuned(integral=True).sampled(0.05).following(limits=(-3, 3))
    loop = follower.close_loop(design.plant, reference=True)
    response = pb.simulate(loop, 25.0, inputs={"r": 1.0}, tolerance=0.05)
    assert response["y"][0, -1] == pytest.approx(1, abs=0.01) and abs(response["u"]).max() <= 3


def test_its_observer_is_a_soft_sensor(design):
    plant = design.plant
    with pytest.warns(pb.DesignWarning, match="carries a jump"):
        running = pb.estimator(design, 0.02, estimate=plant["x"].at(0.5)).running()
    rest = pb.steady_state(plant, {"u": 2.0})
    running.start(rest["y"], 2.0)
    assert running.step(rest["y"], 2.0) == pytest.approx(rest[plant["x"].at(0.5)], rel=1e-3)


def test_a_kernel_is_given_in_the_plants_own_coordinates():
    x = pb.TransportPDE("x", [1.0, -1.5], [[0.4, 3], [2, -0.3]])
    plant = EMPTY.connect("u", x.inlet[0]).connect(x.outlet[0], x.inlet[1], 0.6)
    feedback = pb.design_feedback(plant)
    z = np.array([0.2, 0.7])
    own = feedback.in_plant_coordinates("K")(0.0, z)[:, 0]
    assert own == pytest.approx(weight_of(feedback.law)(z)[:, 0])
