"""One set of identities for every change of coordinates and the dual, on every kind of block."""

from dataclasses import dataclass

import numpy as np
import pdeblocks as pb
import pytest
from scipy.special import iv

OMEGA = [0.3, 2.0, 7.0]
SWAP = [[-0.5, 1.0], [0.7, 0.2]]


@dataclass(frozen=True)
class Conveyor(pb.DistributedBlock):
    """(1 + z) x_t = -((2 + z) x)_z - x, with the inflow given."""

    def weak_form(self):
        form = pb.WeakForm(self, mass=lambda z: 1 + z)
        form.add(lambda z: 2 + z, test="slope")
        form.add(-1.0)
        form.add_at(1.0, -3.0)
        form.add_input(self.input_port("feed"), 0.0, 1.0)
        form.add_output(self.output_port("yield"), 1.0, 3.0)
        return form


@dataclass(frozen=True)
class Fin(pb.DistributedBlock):
    """A diffusion with advection, whose value is given at the right end."""

    def weak_form(self):
        form = pb.WeakForm(self, mass=2.0, weight=lambda z: 1 + z)
        form.add_diffusion(lambda z: 1 + z**2, 0.5, "dirichlet")
        form.add(-0.8, trial="slope")
        return form


@dataclass(frozen=True)
class Bar(pb.DistributedBlock):
    """A diffusion that is written term by term, and cooled at its left end."""

    def weak_form(self):
        form = pb.WeakForm(self)
        form.add(-1.5, test="slope", trial="slope")
        form.add_at(0.0, -2.0)
        form.add_input(self.input_port("heat"), 1.0, 1.0)
        return form


def rod(*coefficients, **options):
    return pb.ParabolicPDE("x", *coefficients, **options)


def layered(first, second):
    return lambda z: np.where(z < 0.4, first, second)


BLOCKS = {
    "slab": rod(lambda z: 1 + z, 1.0, advection=-1.0, left_bc=0.5, right_bc="dirichlet"),
    "capacity": rod([1, 2], SWAP, capacity=[lambda z: 2 + z, 3], length=0.8, left_bc="dirichlet"),
    "cylinder": rod(0.7, -0.3, capacity=2.0, geometry="cylinder", right_bc=-1.0, length=1.5),
    "sphere": rod([1, lambda z: 1 + z**2], SWAP, geometry="sphere", right_bc="dirichlet"),
    "shell": rod(1.0, geometry="sphere", inner_radius=0.3, advection=0.6, left_bc=1.0),
    "layers": rod(layered(1, 3), -1.0, capacity=layered(2, 1), divergence=True),
    "crossed advection": rod([1, 2], -1.0, advection=SWAP, left_bc=["dirichlet", 0.3]),
    "one at rest": rod([1, 0], [[-1, 1], [1, -2]]),
    "ring": rod(1.0, -1.0, advection=0.5, left_bc="periodic"),
    "pipe": pb.TransportPDE("x", lambda z: 1 + z, -0.5, length=2.0),
    "counterflow": pb.TransportPDE("x", [1.5, lambda z: -1 - z**2], SWAP),
    "conveyor": Conveyor("x"),
    "fin": Fin("x"),
    "bar": Bar("x"),
}


def plant_with(kind):
    """Return the block between two lags, with a source, and with outputs of every kind."""
    x = BLOCKS[kind]
    ones = np.ones((x.size, 1))
    if isinstance(x, pb.TransportPDE):
        entry, read = x.inlet, x.outlet
    elif kind == "conveyor":
        entry, read = x.input_port("feed"), x.output_port("yield")
    elif kind == "ring":
        entry, read = x.source(lambda z: np.cos(2 * np.pi * z)), x.slope(0)
    else:
        entry = x.input_port("heat") if kind == "bar" else x.boundary(x.length)
        read = x.slope(x.start) if kind == "capacity" else x.at(x.start)
    valve, probe = pb.ODE("valve", -2.0), pb.ODE("probe", -3.0)
    graph = pb.CouplingGraph().connect("u", valve.input).connect(valve.output, entry, ones)
    graph = graph.connect(read, probe.input, ones.T).connect(probe.output, "y")
    graph = graph.connect(probe.output, x.source(lambda z: 0.2 * z**2), ones)
    graph = graph.connect(x.integral(lambda z: 1 + z), "y", ones.T)
    if kind in ("slab", "sphere", "fin"):  # the flux through an end whose value is given
        graph = graph.connect(x.slope(x.length), "y", 0.1 * ones.T)
    return graph


def response(graph):
    return pb.frequency_response(graph, OMEGA, tolerance=1e-7)


def changes_of(graph):
    x, probe = graph["x"], graph["probe"]
    ones = np.ones((x.size, 1))
    exponent = [lambda z: 0.3 * z + z**2, lambda z: -0.5 * z][: x.size]
    shape = [lambda z: 1 + np.sin(z), lambda z: z**2][: x.size]
    return {
        "scaling": lambda: pb.Scaling(x, exponent),
        "shift of the field": lambda: pb.Shift(x.source(shape), probe.state),
        "shift of an ODE": lambda: pb.Shift(
            probe.rate, ones.T @ pb.Readout.of(x.integral(lambda z: np.cos(z)))
        ),
        "fredholm": lambda: pb.Fredholm(x, lambda z, s: 0.3 * np.exp(-z * s)),
        "similarity": lambda: pb.Similarity(probe, 2.0),
    }


@pytest.mark.parametrize("change", changes_of(plant_with("slab")))
@pytest.mark.parametrize("kind", BLOCKS)
def test_a_change_is_verified_and_keeps_the_response(kind, change):
    plant = plant_with(kind)
    step = pb.Step(change, plant, changes_of(plant)[change]())
    assert pb.verify(step).residual < 1e-5
    assert response(step.after) == pytest.approx(response(plant), rel=1e-5)


@pytest.mark.parametrize("kind", BLOCKS)
def test_the_dual_has_the_response_and_takes_changes_too(kind):
    plant = plant_with(kind)
    dual = pb.dual(plant)
    assert dual.inputs == ("y",)
    assert response(dual) == pytest.approx(response(plant), rel=1e-5)
    unremembered = dual.connect("y", "copy")
    assert response(pb.dual(unremembered).without("copy")) == pytest.approx(
        response(plant), rel=1e-5
    )
    scaled = pb.Step("scaling", dual, pb.Scaling(dual["x"], lambda z: 0.4 * z))
    assert response(scaled.after) == pytest.approx(response(plant), rel=1e-5)
    if kind != "sphere":  # whose dual has a source at its centre, and so an infinite state
        assert pb.verify(scaled).residual < 1e-5


@pytest.mark.parametrize("kind", ["slab", "capacity", "counterflow", "conveyor", "cylinder"])
def test_a_shift_and_its_reverse_leave_no_edge_behind(kind):
    plant = plant_with(kind)
    forth = changes_of(plant)["shift of the field"]()
    back = pb.Shift(forth.place, -1 * forth.amount)
    plain = pb.Similarity(plant["probe"]).rewrite(plant)
    assert sorted(map(repr, forth.then(back).rewrite(plant).couplings)) == sorted(
        map(repr, plain.couplings)
    )


def bessel(rate, z, s):
    root = np.sqrt(rate * (z * z - s * s) + 1e-300)
    return -rate * iv(1, root) / root


def kernel_case(kind):
    """Return a plant, a kernel that solves its kernel equations, and the new reaction."""
    if kind == "capacity":
        x = rod(2.0, 6.0, capacity=3.0)
        return x, x.right, lambda z, s: z * bessel(3.0, z, s), 0.0
    if kind in ("cylinder", "sphere"):
        x, power = rod(1.0, 4.0, geometry=kind, right_bc="dirichlet"), 1 + (kind == "sphere")
        return x, x.right, lambda z, s: s * (s / z) ** (power - 1) * bessel(4.0, z, s), 0.0
    if kind == "shell":  # z x obeys the equation of a slab
        x = rod(1.0, 4.0, geometry="sphere", inner_radius=0.5, left_bc=1.0)
        return x, x.right, lambda z, s: s / z * (z - 0.5) * bessel(4.0, z - 0.5, s - 0.5), 0.0
    if kind == "advection":
        x = rod(1.0, 0.0, advection=1.0, left_bc=0.3)
        return x, x.right, lambda z, s: np.cos(z - s), 0.0
    if kind == "bar":
        x = BLOCKS["bar"]
        return x, x.input_port("heat"), lambda z, s: z * bessel(2.0, z, s), -3.0
    if kind == "conveyor":
        x = Conveyor("x")

        def along_the_flow(z, s):
            def time(z):
                return z - np.log(2 + z)

            fading = (2 + s) ** 2 / (2 + z) ** 2
            return (1 + s) / (2 + s) * fading * np.cos(time(z) - time(s))

        return x, x.input_port("feed"), along_the_flow, -1.0
    x = pb.TransportPDE("x", -2.0 if kind == "backward" else 2.0, -0.5)
    return x, x.inlet, lambda z, s: np.cos(z - s), -0.5


@pytest.mark.parametrize(
    "kind",
    [
        "capacity",
        "cylinder",
        "sphere",
        "shell",
        "advection",
        "bar",
        "conveyor",
        "forward",
        "backward",
    ],
)
def test_a_volterra_change_is_verified_with_its_reaction_and_with_no_other(kind):
    x, entry, kernel, reaction = kernel_case(kind)
    plant = pb.CouplingGraph().connect("u", entry).connect("u", x.source(lambda z: z**2))
    plant = plant.connect(x.average(), "y")
    right, wrong = (pb.Step("K", plant, pb.Volterra(x, kernel, reaction + off)) for off in (0, 0.1))
    assert pb.verify(right).residual < 1e-6 < 1e-3 < pb.verify(wrong).residual
    assert response(right.after) == pytest.approx(response(plant), rel=1e-5)


def test_the_dual_of_a_dead_time_is_as_late():
    wait = pb.Delay("wait", 0.7)
    dual = pb.dual(pb.CouplingGraph().connect("u", wait.input).connect(wait.output, "y"))
    assert response(dual).ravel() == pytest.approx(np.exp(-0.7j * np.array(OMEGA)), rel=1e-6)
