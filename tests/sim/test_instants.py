"""Times that coincide in decimals are one instant, at which blocks act in the right order."""

from fractions import Fraction
from itertools import permutations

import numpy as np
import pdeblocks as pb
import pytest
from plants import in_series

SOLVERS = [None, "LSODA", "BDF"]


def exact_series(blocks, t):
    """Return when the input was read that leaves holds and dead times at t, in exact arithmetic."""
    for block in reversed(blocks):
        if isinstance(block, pb.Delay):
            t -= Fraction(str(block.time))
        elif t >= 0:
            t -= t % Fraction(str(block.period))
    return t


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(8))
def test_holds_and_dead_times_in_series_agree_with_exact_fractions(seed, solver):
    rng = np.random.default_rng(seed)
    unit = Fraction(10) ** int(rng.integers(-4, 3))
    kinds = [pb.SampleHold, *rng.choice([pb.SampleHold, pb.Delay], 2), pb.SampleHold]
    lengths = rng.choice([1, 2, 3, 6, 7], len(kinds))
    blocks = [kind(f"b{k}", float(lengths[k] * unit)) for k, kind in enumerate(kinds)]
    times = np.cumsum([0] + [float(unit)] * 60)
    response = pb.simulate(
        in_series(*blocks), times, inputs={"u": lambda t: 1 + t / float(unit)}, solver=solver
    )
    read = [exact_series(blocks, k * unit) / unit for k in range(61)]
    assert response["y"][0] == pytest.approx([float(1 + t) if t >= 0 else 0 for t in read])


def test_a_slow_hold_reads_the_fresh_sample_of_a_fast_one_between_output_times():
    graph, k = in_series(pb.SampleHold("fast", 0.1), pb.SampleHold("slow", 0.3)), np.arange(1, 40)
    response = pb.simulate(graph, np.r_[0, (k + 0.4) * 0.3], inputs={"u": lambda t: t})
    assert response["y"][0, 1:] == pytest.approx(0.3 * k)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "waveform",
    [pb.step(3 * 0.1), pb.pulse(0.1 + 0.2, 0.3), pb.table([0, 0.1 + 0.2], [0, 1], hold=True)],
)
def test_a_hold_reads_an_input_that_steps_at_its_instant(waveform, solver):
    graph = in_series(pb.SampleHold("hold", 0.3))
    response = pb.simulate(graph, [0, 0.25, 0.45], inputs={"u": waveform}, solver=solver)
    assert response["y"][0].tolist() == [0, 0, 1]


def test_output_times_that_were_added_up_see_the_sample_of_their_instant():
    times = np.cumsum([0] + [0.1] * 3000)
    response = pb.simulate(
        in_series(pb.SampleHold("hold", 0.1)), times, inputs={"u": pb.table([0, 400], [0, 400])}
    )
    assert response["y"][0] == pytest.approx(times)


@pytest.mark.parametrize("solver", SOLVERS)
def test_two_spellings_of_one_output_time_give_one_value(solver):
    graph = in_series(pb.SampleHold("hold", 0.1), pb.ODE("lag", -1, 1, 1, 1))
    response = pb.simulate(graph, [0, 0.3, 3 * 0.1, 1], inputs={"u": lambda t: t}, solver=solver)
    assert response.time.tolist() == [0, 0.3, 3 * 0.1, 1]
    assert response["hold"][0] == pytest.approx([0, 0.3, 0.3, 1])


def test_a_run_that_goes_on_from_the_same_instant_does_not_sample_twice():
    counter = in_series(pb.SampledSystem("counter", 0.1, 1.0))
    first = pb.simulate(counter, [0, 0.3], inputs={"u": 1})
    second = pb.simulate(counter, [3 * 0.1, 1], inputs={"u": 1}, initial=first)
    assert second["y"][0].tolist() == [3, 10]


def test_times_that_really_differ_stay_apart():
    tank = in_series(pb.ODE("tank", 0))
    kick = pb.pulse(1000.0, 2.0**-32, 2.0**32)
    assert pb.simulate(tank, 2000.0, inputs={"u": kick})["y"][0, -1] == pytest.approx(1)
    times = np.r_[0, np.geomspace(1e-12, 1e5, 200)]
    assert pb.simulate(tank, times, inputs={"u": 1})["y"][0] == pytest.approx(times, rel=1e-6)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_sampled_loop_is_its_difference_equation_in_any_order_of_connection(order):
    plant, hold = pb.SampledSystem("plant", 0.1, 0.9, 0.5), pb.SampleHold("hold", 0.1)
    law = pb.SampledSystem("law", 0.1, 0.0, 0.0, 0.0, -1.0)
    edges = [(plant, hold), (hold, law), (law, plant)]
    graph = pb.CouplingGraph()
    for source, target in (edges[k] for k in order):
        graph = graph.connect(source.output, target.input)
    response = pb.simulate(graph, 0.1 * np.arange(8), initial={"plant": [1.0, 0.0]})
    assert response["plant"][0] == pytest.approx((0.9 - 0.5) ** np.arange(8))


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_holds_on_a_loop_read_each_others_held_values(names):
    first, second = (pb.SampleHold(name, 1.0) for name in names)
    graph = (
        pb.CouplingGraph().connect(first.output, second.input).connect(second.output, first.input)
    )
    response = pb.simulate(graph, [0, 1, 2], initial={"a": 1.0, "b": 2.0})
    assert response["a"][0].tolist() == [2, 1, 2]
