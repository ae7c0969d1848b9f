"""A simulation that cannot go on says when and why."""

import numpy as np
import pdeblocks as pb
import pytest

EMPTY, TANK = pb.CouplingGraph(), pb.ODE("tank", 0.0)


@pytest.mark.parametrize("solver", ["LSODA", "BDF", "Radau"])
def test_a_blow_up_reports_its_time_and_keeps_the_results(solver):
    graph = EMPTY.add(pb.NonlinearODE("w", lambda t, w, u: w**2))
    with pytest.raises(pb.SimulationError, match="stopped at t = ") as caught:
        pb.simulate(graph, 2.0, initial={"w": 1.0}, solver=solver)
    assert caught.value.time == pytest.approx(1, abs=1e-3)
    assert caught.value.response["w"][0, 125] == pytest.approx(2, rel=1e-4)


def test_overflow_of_a_linear_graph_is_reported_too():
    with pytest.raises(pb.SimulationError, match="no longer finite") as caught:
        pb.simulate(EMPTY.add(pb.ODE("w", 1.0)), 1000.0, initial={"w": 1.0})
    assert caught.value.time == pytest.approx(710, abs=2)
    assert np.isfinite(caught.value.response["w"]).all()


def test_a_block_that_returns_the_wrong_size_is_named():
    with pytest.raises(pb.ModelError, match="Block 'w' returned the shape"):
        pb.simulate(EMPTY.add(pb.NonlinearODE("w", lambda t, w, u: [1, 2])), 1.0)


@pytest.mark.parametrize(
    "block", [pb.Saturation("b", -9, 9), pb.Delay("b", 1.0), pb.SampleHold("b", 0.1)]
)
def test_what_cannot_be_differentiated_is_refused(block):
    with pytest.raises(pb.ModelError, match="output of 'b' cannot be differentiated"):
        pb.simulate(EMPTY.connect(block.output, TANK.input, derivative=1), 1.0)
