"""A kind of PDE that is written with public names alone works as the built-in ones do."""

from dataclasses import dataclass

import numpy as np
import pdeblocks as pb
import pytest

EMPTY = pb.CouplingGraph()


@dataclass(frozen=True)
class Pipe(pb.DistributedBlock):
    velocity: float
    length: float = 1.0

    def weak_form(self):
        form = pb.WeakForm(self)
        form.add(-self.velocity, trial="slope")
        form.add_at(0.0, -self.velocity)
        form.add_input(self.input_port("inlet"), 0.0, self.velocity)
        return form


@dataclass(frozen=True)
class Bratu(pb.DistributedBlock):
    """3 x_t = x_zz + exp(x), held at zero at both ends."""

    def weak_form(self):
        form = pb.WeakForm(self, mass=3.0)
        form.add_diffusion(1.0, "dirichlet", "dirichlet")
        form.add_nonlinearity(lambda z, x: np.exp(x))
        return form


def line(pipe):
    return EMPTY.connect("u", pipe.input_port("inlet")).connect(pipe.at(pipe.length), "y")


def test_a_pipe_is_a_dead_time():
    graph, omega = line(Pipe("pipe", 2.0, 3.0)), np.array([0.3, 4.0])
    assert pb.frequency_response(graph, omega)[0, 0] == pytest.approx(np.exp(-1.5j * omega))
    response = pb.simulate(graph, 6.0, inputs={"u": lambda t: np.sin(t) ** 6})
    late = response.time > 1.5
    assert response["y"][0, late] == pytest.approx(np.sin(response.time[late] - 1.5) ** 6, abs=1e-4)


@pytest.mark.parametrize(
    ("pipe", "z"),
    [(Pipe("pipe", 2.0, 3.0), 0.0), (pb.TransportPDE("pipe", [-2.0, 1.0], length=3.0), 3.0)],
)
def test_the_view_along_z_has_an_inlet_where_the_flow_enters(pipe, z):
    (ax,) = line(pipe).draw_along_z().axes
    places = {text.get_text(): text.get_position()[0] for text in ax.texts}
    assert places["u (inlet)"] == pytest.approx(z)


def test_it_exchanges_heat_with_a_built_in_block():
    pipe, wall = Pipe("pipe", 2.0), pb.ParabolicPDE("wall", 1.0, -1.0)
    graph = line(pipe).exchange(wall, pipe, 4.0).connect("q", wall.source())
    assert pb.steady_state(graph, {"u": 1.0, "q": 3.0})["y"] == pytest.approx(1 + 4 * 3 / 2)


@pytest.mark.parametrize("method", ["legendre", "fem"])
def test_a_nonlinear_one_has_its_steady_state(method):
    graph = EMPTY.add(block := Bratu("slab"))
    found = pb.steady_state(graph, method=method)[block.at(0.5)]
    assert found == pytest.approx(2 * np.log(np.cosh(1.5171645990507543 / 4)), rel=1e-4)


def test_it_draws_and_prints():
    graph = line(Pipe("pipe", 2.0))
    assert graph.is_cascade() and "u -> pipe.inlet" in repr(graph)
    assert "pipe" in [text.get_text() for text in graph.draw().axes[0].texts]


@pytest.mark.parametrize(
    ("attempt", "error", "cause"),
    [
        (lambda: pb.steady_state(EMPTY.add(Bratu("b"))).linearise(), pb.ModelError, "linearised"),
        (
            lambda: pb.spectrum(EMPTY.connect("u", Pipe("p", 1.0).input_port("intel"))),
            pb.ModelError,
            "no term for p.intel",
        ),
        (lambda: pb.WeakForm(Bratu("b")).add(1.0, test="curve"), pb.ModelError, "'curve'"),
    ],
)
def test_what_it_lacks_is_named(attempt, error, cause):
    with pytest.raises(error, match=cause):
        attempt()
