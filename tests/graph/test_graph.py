import control
import networkx as nx
import numpy as np
import pdeblocks as pb
import pytest
from plants import PAPER
from scipy import signal

ROD, LAG = pb.ParabolicPDE("rod", [1.0, 2.0]), pb.ODE("lag", -1.0)
EMPTY = pb.CouplingGraph()


def test_connecting_returns_a_new_graph_that_networkx_understands(plant):
    network = plant.to_networkx()
    assert nx.shortest_path(network, "u", "y") == ["u", "actuator", "pde", "sensor", "y"]
    assert plant.loops() == [("actuator", "pde[0]", "pde[1]", "sensor")]
    assert EMPTY.connect("u", LAG.input).inputs == ("u",) and not EMPTY.blocks


def test_blocks_are_frozen_and_own_their_arrays():
    A = np.array([[-1.0]])
    lag = pb.ODE("lag", A)
    A[0, 0] = 5
    with pytest.raises(AttributeError):
        lag.A = A
    assert lag.A == -1 and lag.replace(A=-2).A == -2
    assert ROD.replace(reaction=3.0).reaction(0.5) == pytest.approx(3 * np.eye(2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: EMPTY.connect(LAG.output, ROD.right),
            r"lag.output \(size 1\) to rod.right \(size 2\)",
        ),
        (lambda: EMPTY.connect(ROD.left, "y"), "starts at an output"),
        (lambda: EMPTY.connect("v", "w").connect("v", "w", [[1, 2]]), "must be square"),
        (lambda: EMPTY.connect("u", LAG.input).connect("lag", "y"), "is a block, not a signal"),
        (lambda: EMPTY.connect("u", ROD.left).connect("v", ROD.left[1]), "rod.left is given twice"),
        (lambda: EMPTY.add(LAG, pb.ODE("lag", 2)), "already has another block"),
        (lambda: EMPTY.add(ROD)["rdo"], "Did you mean 'rod'"),
        (lambda: EMPTY.join(ROD, ROD.replace(name="b", left_bc=1.0)), "b.left is given twice"),
        (lambda: ROD.at(1.5), "spans 0 <= z <= 1"),
        (lambda: ROD.left[2], "has 2 component"),
        (lambda: pb.ParabolicPDE("rod", lambda z: 0.5 - z), "must be positive"),
        (lambda: pb.ParabolicPDE("rod", [[1, 0.1], [0, 1]]), "must be diagonal"),
        (
            lambda: pb.ParabolicPDE("rod", [1, 2], np.ones((3, 3))),
            "reaction of block 'rod' must be",
        ),
        (lambda: pb.ParabolicPDE("rod", 1, left_bc="fixed"), "left_bc of block 'rod'"),
        (lambda: pb.ODE("lag", [[1, 2]]), "A of block 'lag' must be a 1 x 1"),
        (lambda: pb.ODE("lag", np.nan), "must be finite"),
        (lambda: pb.ODE.from_transfer_function("lead", [1, 0, 0], [1, 1]), "must be proper"),
        (lambda: pb.standard_plant(**PAPER | {"B0": np.ones((2, 2))}), "B0 must be a 3 x 2"),
        (lambda: pb.standard_plant(**PAPER | {"F1": None}), "F1 is missing"),
        (lambda: pb.standard_plant(**PAPER, left="dirichlet"), "Q0 has no meaning"),
    ],
)
def test_a_slip_is_refused_when_it_is_made(build, message):
    with pytest.raises(pb.ModelError, match=message):
        build()


def test_components_of_a_boundary_can_be_given_one_by_one_or_summed_on_request():
    graph = (
        EMPTY.connect("u", ROD.left[0]).connect("v", ROD.left[1]).connect("w", ROD.left, add=True)
    )
    assert graph.inputs == ("u", "v", "w")


@pytest.mark.parametrize(
    "block",
    [
        pb.ODE.from_transfer_function("g", [2, 1], [1, 3, 2]),
        pb.ODE.from_system("g", control.tf([2, 1], [1, 3, 2])),
        pb.ODE.from_system("g", control.ss(control.tf([2, 1], [1, 3, 2]))),
        pb.ODE.from_system("g", signal.lti([-0.5], [-1, -2], 2)),
    ],
)
def test_an_ode_from_another_form_keeps_its_transfer_function(block):
    graph = EMPTY.connect("u", block.input).connect(block.output, "y")
    assert pb.frequency_response(graph, 2.0).item() == pytest.approx(
        (4j + 1) / ((2j + 1) * (2j + 2))
    )


def test_dual_of_the_papers_plant_has_the_matrices_of_the_table(plant):
    dual = pb.dual(plant)
    pde, Lambda = dual["pde"], np.diag([f(0.7) for f in PAPER["Lambda"]])
    assert pde.reaction(0.3) == pytest.approx(
        Lambda @ [[1.2, 0.5], [1, 2.7]] @ np.linalg.inv(Lambda)
    )
    assert pde.left_bc.robin == pytest.approx([-2, -3])
    assert pde.right_bc.robin == pytest.approx([-2.25, -1])
    assert dual.into(pde.left).gain(dual["actuator"].state) == pytest.approx(
        -np.transpose(PAPER["B1"])
    )


def test_dual_has_the_transposed_transfer_matrix_for_every_kind_of_port():
    rod = pb.ParabolicPDE(
        "rod", [lambda z: 1 + z, 0.5], [[1, 2], [lambda z: z, 1]], advection=[1, lambda z: -1 - z],
        length=1.5, left_bc=["dirichlet", 1], right_bc="dirichlet", divergence=True,
    )  # fmt: skip
    ode = pb.ODE("ode", [[-1, 1], [0, -2]], D=0.3)
    graph = (
        EMPTY.connect("u", ode.input)
        .connect(ode.output, rod.right)
        .connect(ode.state, rod.left)
        .connect("u", rod.source(lambda z: z))
        .connect(rod.slope(1.5), ode.rate, [[1, 2], [3, 4]])
        .connect(rod.slope(0), "y")
        .connect(rod.integral(np.cos), "y")
    )
    forward, backward = (pb.frequency_response(g, 2.0)[..., 0] for g in (graph, pb.dual(graph)))
    assert backward == pytest.approx(forward.T, abs=1e-9)
    # A copy has no memory of its dual, so this one is computed anew.
    assert pb.frequency_response(pb.dual(pb.dual(graph).add()), 2.0)[..., 0] == pytest.approx(
        forward, abs=1e-9
    )
