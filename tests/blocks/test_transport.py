"""Pipes and counterflow, against closed forms."""

import numpy as np
import pdeblocks as pb
import pytest

EMPTY = pb.CouplingGraph()


def line(pipe):
    return EMPTY.connect("u", pipe.inlet).connect(pipe.outlet, "y")


@pytest.mark.parametrize("method", ["legendre", "fem"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_pipe_delays_and_cools(sign, method):
    graph, omega = line(pb.TransportPDE("pipe", lambda z: sign * (1 + z), -0.5)), np.array([0, 7])
    exact = np.exp(-(1j * omega + 0.5) * np.log(2))
    assert pb.frequency_response(graph, omega, method=method)[0, 0] == pytest.approx(
        exact, rel=2e-4
    )


def test_a_step_arrives_on_time_and_its_front_is_said_to_be_rough():
    with pytest.warns(pb.ResolutionWarning, match="a jump or a layer"):
        response = pb.simulate(line(pb.TransportPDE("pipe", 1.0)), 2.0, inputs={"u": 1.0})
    away = abs(response.time - 1) > 0.1
    assert response["y"][0, away] == pytest.approx(1.0 * (response.time[away] > 1), abs=1e-2)


def test_two_pipes_that_exchange_have_the_effectiveness_of_counterflow():
    hot, cold = pb.TransportPDE("hot", 1.0, -2.0), pb.TransportPDE("cold", -2.0, -2.0)
    graph = line(hot).exchange(hot, cold, 2.0).exchange(cold, hot, 2.0)
    effectiveness = (1 - np.exp(-1)) / (1 - 0.5 * np.exp(-1))
    assert pb.steady_state(graph, {"u": 1.0})["y"] == pytest.approx(1 - effectiveness)
    assert "inlet" in [text.get_text() for text in graph.draw().axes[0].texts]


def test_a_heated_stretch_makes_corners():
    pipe = pb.TransportPDE("pipe", 2.0, length=3.0)
    graph = EMPTY.connect("q", pipe.source(lambda z: 1.0 * (1 < z < 2)))
    assert pb.steady_state(graph, {"q": 4.0}).state("pipe", [0.5, 1.5, 3]) == pytest.approx(
        np.array([[0, 1, 2]]), abs=1e-9
    )


def test_a_recycle_has_the_eigenvalues_of_its_dead_time():
    pipe = pb.TransportPDE("pipe", 1.0)
    lag = pb.ODE("lag", 0.9)
    graph = EMPTY.connect(lag.output, pipe.inlet).connect(pipe.outlet, lag.input, -1)
    assert pb.spectrum(graph, 1) == pytest.approx(-0.033185 + 0.444733j, abs=1e-6)


def test_replace_builds_it_afresh_and_a_turning_flow_is_refused():
    pipe = pb.TransportPDE("pipe", lambda z: 2 - z, -1.0)
    assert pipe.replace(velocity=[1, 2]).size == 2
    with pytest.raises(pb.ModelError, match="keep its sign"):
        pipe.replace(length=3.0)
