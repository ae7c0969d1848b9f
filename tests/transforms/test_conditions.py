"""What cannot be designed for is refused, with the condition and the place at fault."""

import numpy as np
import pdeblocks as pb
import pytest
from plants import PAPER, SCALAR

WITH_ZERO = {"F1": [[-1, 1], [1, 0]], "B": [[1], [0]], "C1": [[1, 2]]}  # a zero at -2
SENSOR_ZERO = {"F0": [[-1, 1], [1, 0]], "B0": [[1], [0]], "C": [[1, 2]]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"B0": [[1.5, 0], [0, 0], [1, 1]]},
            r"move the mode at 0.75 of block 'sensor'.*A1.*row 2 of B0",
        ),
        (
            {"C1": [[0, 0, 1], [0, 2, 0.5]], "B1": np.eye(3, 2)},
            r"see the mode at 0.3 of block 'actuator'.*A2.*column 1 of C1",
        ),
        ({"B": [[2, 4], [0, 0], [2, 4]]}, r"A3 fails for block 'actuator': C1 B has rank 1"),
        ({"C": [[1, 0, 0], [2, 0, 0]]}, r"A4 fails for block 'sensor': C B0 has rank 1"),
        ({"Lambda": [lambda z: 1 + z, 1.5]}, r"components 1 and 2 meet near z = 0.5"),
        ({"Phi": [[0, 1], [0, 0]]}, r"advection of block 'pde' couples its components"),
        ({"Lambda": [lambda z: 3 + (z > 0.4), 1]}, r"diffusion of block 'pde' jumps at z = 0.4"),
        ({"C": [[1, 0, 0]]}, r"one output for each of the PDE's 2 component"),
    ],
)
def test_a_failed_assumption_is_named_and_the_plant_still_simulates(changes, message):
    plant = pb.standard_plant(**PAPER | changes)
    with pytest.raises(pb.DesignError, match=message):
        pb.design(plant, 1.0, method="backstepping")
    assert pb.simulate(plant, 0.1, initial={"pde": 1.0}, tolerance=1e-2).norm()[-1] > 1


@pytest.mark.parametrize(
    ("half", "changes", "goal", "message"),
    [
        (pb.design_feedback, WITH_ZERO, {"mu": 2}, "Lemma 2 fails.*at -2 .*target PDE.*Change mu"),
        (
            pb.design_feedback,
            WITH_ZERO,
            {"mu": 1, "sensor_poles": [-2, -3]},
            "Lemma 2 fails.*block 'sensor'.*Move",
        ),
        (pb.design_observer, SENSOR_ZERO, {"mu": 2}, "Lemma 5 fails.*'sensor' at -2 .*F11"),
        (pb.design_observer, SENSOR_ZERO, {"mu": 1, "actuator_poles": [-2, -3]}, "Lemma 4 fails"),
        (
            pb.design_feedback,
            {"F1": np.diag([-1, 0.4]), "B": [1, 0], "B1": [1, 0]},
            {"mu": 1},
            "Lemma 3 fails.*0.4 of block 'actuator'",
        ),
        (
            pb.design_observer,
            {"F0": np.diag([-1, 0.4]), "C": [1, 0], "C0": [1, 0]},
            {"mu": 1},
            "Lemma 6 fails.*0.4 of block 'sensor'",
        ),
    ],
)
def test_a_failed_lemma_is_named(half, changes, goal, message):
    with pytest.raises(pb.DesignError, match=message):
        half(pb.standard_plant(**SCALAR | changes), **goal)


def test_an_observer_pole_on_minus_mu_warns():
    with pytest.warns(pb.DesignWarning, match="Theorem 2"):
        pb.design_observer(pb.standard_plant(**SCALAR), mu=3, sensor_poles=[-3, -4])


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"mu": -1}, "mu must be positive"),
        ({"mu": [1, 2]}, "mu must hold 1 number"),
        ({"mu": 1, "sensor_poles": [-2]}, "'sensor' has 2 state.*not 1"),
        ({"mu": 1, "sensor_poles": [-2, 1]}, "sensor_poles must be stable"),
        ({"mu": 1, "actuator_poles": [-2 + 1j, -3]}, "without its conjugate. Add -2-1j"),
        ({"mu": 1, "actuator_poles": [np.nan, -3]}, "finite"),
        ({}, "Give either mu or decay_rate"),
    ],
)
def test_a_bad_goal_is_refused(goal, message):
    with pytest.raises(pb.ModelError, match=message):
        pb.design_feedback(pb.standard_plant(**SCALAR), **goal)


def test_a_nonlinear_block_is_refused_by_name():
    rod, clip = pb.ParabolicPDE("rod", 1.0), pb.Saturation("clip", -1, 1)
    plant = (
        pb.CouplingGraph()
        .connect("u", clip.input)
        .connect(clip.output, rod.right)
        .connect(rod.at(0), "y")
    )
    with pytest.raises(pb.DesignError, match="Block 'clip' .saturation. is outside the method"):
        pb.design(plant, 1.0)


def test_a_sensor_inside_the_domain_is_refused():
    rod, probe = pb.ParabolicPDE("rod", 1.0), pb.ODE("probe", -1)
    plant = (
        pb.CouplingGraph()
        .connect("u", rod.right)
        .connect(rod.at(0.3), probe.input)
        .connect(probe.output, "y")
    )
    with pytest.raises(pb.DesignError, match="'probe' meets it at z = 0.3"):
        pb.design(plant, 1.0, method="backstepping")


@pytest.mark.filterwarnings("ignore::pdeblocks.DesignWarning")
@pytest.mark.parametrize("rate", [400.0, 1e5])
def test_a_mu_beyond_doubles_gets_a_clear_message(rate):
    with pytest.raises(pb.ConvergenceError, match="slower|smaller mu"):
        pb.design(pb.standard_plant(**SCALAR), rate)


def test_a_compensator_on_too_small_a_basis_says_so(design):
    with pytest.raises(pb.ConvergenceError, match="closed loop has the decay rate"):
        design.retuned(resolution=3)
