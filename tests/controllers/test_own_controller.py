"""A controller of the user's own runs in a simulation and in Python, as a compensator does."""

import pickle
from dataclasses import dataclass

import numpy as np
import pdeblocks as pb
import pytest
from plants import SCALAR, in_series

TANK = in_series(pb.ODE("tank", -1.0, 2.0))


@dataclass(frozen=True)
class Scheduled(pb.Controller):
    """An integrator whose gain grows with the time."""

    sample_time: float = 0.1
    delay: float = 0.0
    n_states = 1

    def step(self, state, sample):
        change = 0.02 * (1 + sample.t) * (sample.reference - sample.y)
        u = np.clip(state + change, sample.lower, sample.upper)
        return u, u

    def start(self, sample, u):
        return u - 0.02 * (sample.reference - sample.y)


def by_hand(delay, y=0.0, u=0.0):
    """Return y at the samples, from the tank's closed form."""
    values = []
    for k in range(41):
        values.append(y)
        y = 2 * u + (y - 2 * u) * np.exp(-delay)
        u = min(u + 0.02 * (1 + 0.1 * k) * (3 - values[-1]), 1.2)
        y = 2 * u + (y - 2 * u) * np.exp(delay - 0.1)
    return np.array(values)


@pytest.mark.parametrize("delay", [0.0, 0.04])
def test_its_loop_follows_the_closed_form(delay):
    loop = Scheduled(delay=delay).close_loop(TANK, reference=True, limits=(0, 1.2))
    loop = pickle.loads(pickle.dumps(loop))
    first = pb.simulate(loop, np.linspace(0, 2, 21), inputs={"r": 3.0})
    second = pb.simulate(loop, np.linspace(2, 4, 21), inputs={"r": 3.0}, initial=first)
    assert np.append(first["y"], second["y"][0, 1:]) == pytest.approx(by_hand(delay), abs=1e-9)
    assert second["u"].max() == 1.2 and "controller" in loop.to_dot()


def test_it_runs_in_python_with_its_own_clock_and_starts_without_a_bump():
    running = Scheduled().running()
    running.reference, running.upper = 3.0, 1.2
    inputs = np.ravel([running.step(y) for y in by_hand(0.0)])
    loop = Scheduled().close_loop(TANK, reference=True, limits=(0, 1.2))
    assert inputs == pytest.approx(
        pb.simulate(loop, np.linspace(0, 4, 41), inputs={"r": 3})["u"][0]
    )

    running.start(1.0, 0.5)
    assert running.step(1.0) == pytest.approx([0.5])
    running.manual(1.0, 0.9)
    running.resume(3.0, 0.9)
    assert running.step(3.0) == pytest.approx([0.9])
    start = Scheduled().initial_state(1.0, 0.5, 3.0) | {"tank": 1.0}
    assert pb.simulate(loop, 1.0, initial=start, inputs={"r": 3})["u"][0, 0] == pytest.approx(0.5)


def test_it_reads_and_drives_signals_by_name():
    class Crossed(pb.Controller):
        sample_time = 1.0
        inputs, outputs = {"b": 1, "a": 1}, {"p": 1, "q": 1}

        def step(self, state, sample):
            return state, [sample.y[0], 10 * sample.y[1]]

    plant = pb.CouplingGraph().connect("one", "a").connect("one", "b", 2.0)
    plant = plant.connect("p", "p_seen").connect("q", "q_seen")
    response = pb.simulate(Crossed().close_loop(plant), [0, 1], inputs={"one": 1.0})
    assert (response["p_seen"][0, -1], response["q_seen"][0, -1]) == pytest.approx((2, 10))


def test_a_compensators_linear_loop_is_the_one_that_its_step_gives():
    plant = pb.standard_plant(**SCALAR)
    control = pb.design(plant, 1.5).sampled(0.02, delay=0.01).compensator.about(u=0.1, y=0.02)
    options = {"reference": True, "limits": (-2.5, 2.5)}
    loops = (
        control.close_loop(plant, **options),
        pb.Controller.close_loop(control, plant, **options),
    )
    linear, stepped = (
        pb.simulate(loop, 2.0, inputs={"r": 0.3}, resolution=12)["u"] for loop in loops
    )
    assert abs(linear).max() == pytest.approx(2.5) and stepped == pytest.approx(linear, abs=1e-8)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (1.0, "must return a pair"),
        (([], [1, 2]), "The u from `step` of Faulty at t = 0 must hold 1"),
        (([1, 2], 0), "The state from"),
        (([], np.nan), "finite"),
        (([], 2.0), "Clip it"),
    ],
)
def test_a_faulty_step_is_named(result, message):
    class Faulty(pb.Controller):
        sample_time = 0.5

        def step(self, state, sample):
            return result

    with pytest.raises(pb.ModelError, match=message):
        pb.simulate(Faulty().close_loop(TANK, limits=(0, 1)), 1.0)


def test_a_plant_without_its_signals_is_refused():
    with pytest.raises(pb.ModelError, match="no output signal 'y'"):
        Scheduled().close_loop(in_series(pb.ODE("tank", -1.0), target="T"))
    with pytest.raises(pb.ModelError, match="sampled block"):
        pb.steady_state(Scheduled().close_loop(TANK))
