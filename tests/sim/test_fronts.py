"""Melting, infiltration and narrow peaks in a law, beside closed forms and finite volumes."""

import pickle

import numpy as np
import pdeblocks as pb
import pytest
from fronts import Melting, infiltration, loam_capacity, loam_conductivity, loam_content

EMPTY = pb.CouplingGraph()


def conduction(z, t, x, x_z, v):
    return 0.2 * x_z


def wax(x, band):
    return 1.6e6 + 1.6e8 / band * ((x > 28) & (x < 28 + band))


def wax_enthalpy(x, band):
    return 1.6e6 * x + 1.6e8 * (np.clip((x - 28) / band, 0, 1) if band else x > 28)


def stored(response, name, enthalpy):
    """Return the heat in a block's nodes at each time."""
    z = response.resolution.bases[name].corners()
    return np.trapezoid(enthalpy(z[:, None], response.state(name, z)[0]), z, axis=0)


@pytest.mark.parametrize(("band", "as_capacity"), [(0.0, False), (1e-3, True)])
def test_a_melting_front_is_neumanns(band, as_capacity):
    case = Melting(latent=3.0, melting=0.3, band=band)
    response = case.simulated([0, 0.02, 0.04], as_capacity, tolerance=5e-3)
    assert case.error_of(response) < min(5e-3, 3 * response.error)


@pytest.mark.parametrize("band", [0.5, 1e-6, 0.0])
def test_an_enthalpy_is_conserved_however_narrow_its_band(band):
    slab = pb.NonlinearPDE(
        "slab", conduction, enthalpy=lambda z, x: wax_enthalpy(x, band), length=0.01
    )
    heat = pb.step(0.0, 500.0) - pb.step(1000.0, 900.0)  # it melts, and then freezes again
    options = {"initial": {"slab": 20.0}, "inputs": {"q": heat}, "tolerance": 0.02}
    response = pb.simulate(EMPTY.connect("q", slab.flux_in(0)), [0, 500, 1000, 1500], **options)
    # Inside a jump, x tells how much has melted by where it lies on a ramp of 3e-8.
    found = stored(response, "slab", lambda z, x: wax_enthalpy(x, band or 2.0**-25))
    assert found - found[0] == pytest.approx([0, 2.5e5, 5e5, 3e5], rel=1e-5)


def test_a_run_goes_on_with_the_latent_heat_that_it_had():
    slab = pb.NonlinearPDE(
        "slab", conduction, enthalpy=lambda z, x: wax_enthalpy(x, 1e-3), length=0.01
    )
    graph, options = EMPTY.connect("q", slab.source()), {"inputs": {"q": 5e4}}
    half = pb.simulate(graph, [0, 1600], initial={"slab": 20.0}, **options)
    whole = pb.simulate(graph, [1600, 4000], initial=pickle.loads(pickle.dumps(half)), **options)
    assert whole["slab"][0, :, -1] == pytest.approx(20 + (2e8 - 1.6e8) / 1.6e6, abs=1e-3)


def test_a_slab_does_not_skip_a_peak_in_its_capacity():
    slab = pb.NonlinearPDE(
        "slab", conduction, capacity=lambda z, t, x, x_z, v: wax(x, 1e-3), length=0.01
    )
    options = {"initial": {"slab": 20.0}, "inputs": {"q": 500.0}, "tolerance": 0.01}
    response = pb.simulate(EMPTY.connect("q", slab.flux_in(0)), [0, 3000], **options)
    assert response[slab.at(0.01)][0, -1] == pytest.approx(28.0, abs=0.01)
    found = stored(response, "slab", lambda z, x: wax_enthalpy(x, 1e-3))
    assert found[1] - found[0] == pytest.approx(1.5e6, rel=1e-4)


@pytest.mark.parametrize("heat", [430.0, 470.0, 530.0, 570.0])
def test_a_peak_is_kept_wherever_it_lies_in_the_range(heat):
    slab = pb.NonlinearPDE(
        "slab", conduction, capacity=lambda z, t, x, x_z, v: wax(x, 6e-4), length=0.01
    )
    options = {"initial": {"slab": 20.0}, "inputs": {"q": 100 * heat}, "tolerance": 0.01}
    response = pb.simulate(EMPTY.connect("q", slab.source()), [0, 3000], **options)
    assert response["slab"][0, :, -1] == pytest.approx(28.0, abs=0.01)


def test_a_layer_with_latent_heat_may_lie_inside_a_wall_or_be_joined_to_one():
    def layered(z, t, x, x_z, v):
        return np.where(z > 0.004, wax(x, 0.01), 1.6e6)

    one = pb.NonlinearPDE("wall", conduction, capacity=layered, length=0.01)
    board = pb.ParabolicPDE("board", 0.2, capacity=1.6e6, length=0.004)
    fill = pb.NonlinearPDE(
        "fill", conduction, enthalpy=lambda z, x: wax_enthalpy(x, 0.01), length=0.006
    )
    faces = []
    for face, graph in [(one, EMPTY.add(one)), (board, EMPTY.join(board, fill))]:
        options = {"initial": dict.fromkeys(graph, 20.0), "inputs": {"q": 500.0}, "tolerance": 0.01}
        faces.append(
            pb.simulate(graph.connect("q", face.flux_in(0)), [0, 1500], **options)[face.at(0)]
        )
    assert faces[0] == pytest.approx(faces[1], abs=0.2) and 40 < faces[0][0, -1] < 50


def one_by_one(t, x, q):
    return q[0] / (1.6e6 + 1.6e10 if 28 < x[0] < 28.01 else 1.6e6)


@pytest.mark.parametrize("timepts", [3000.0, [0, 3000]])
@pytest.mark.parametrize(
    ("function", "end"),
    [
        (lambda t, x, q: q / wax(x, 0.01), 28.0086),
        (one_by_one, 28.0086),
        (lambda t, x, q: q / wax(x, 5.0), 32.083),
        (
            lambda t, x, q: (
                q / (1.6e6 + 1e8 * np.exp(-(((x - 28) / 0.02) ** 2)) / 0.02 / np.pi**0.5)
            ),
            51.25,
        ),
        (lambda t, x, q: q / np.where(x > 28.01, 3.2e6, 1.6e6 + 1e10 * (x > 28)), 39.63),
    ],
)
def test_a_lumped_mass_does_not_skip_its_latent_heat(function, end, timepts):
    graph = EMPTY.connect("q", pb.NonlinearODE("mass", function).input)
    response = pb.simulate(graph, timepts, initial={"mass": 20.0}, inputs={"q": 5e4})
    assert response["mass"][0, -1] == pytest.approx(end, abs=1e-3)


def test_a_narrow_pulse_of_a_static_block_or_of_a_uniform_field_is_found():
    clock, total = pb.ODE("clock", 0.0), pb.ODE("total", 0.0)
    gate = pb.Nonlinearity("gate", lambda u: 1e3 * (abs(u - 0.6183) < 5e-4))
    graph = EMPTY.connect("u", clock.input).connect(clock.output, gate.input)
    response = pb.simulate(graph.connect(gate.output, total.input), [0, 1], inputs={"u": 1.0})
    assert response["total"][0, -1] == pytest.approx(1.0, rel=1e-3)

    rod = pb.ParabolicPDE(
        "rod",
        1.0,
        nonlinearity=lambda z, x: 1 / (1 + 0.2 / 1e-3 * np.exp(-np.pi * ((x - 0.3) / 1e-3) ** 2)),
    )
    end = pb.simulate(EMPTY.add(rod), [0, 1])["rod"][0, :, -1]
    assert end == pytest.approx(0.8, abs=1e-4)


def test_a_peak_that_fits_between_two_nodes_is_warned_of():
    ends = {"left_bc": "dirichlet", "right_bc": "dirichlet"}
    rod = pb.ParabolicPDE(
        "rod", 1.0, nonlinearity=lambda z, x: 1e4 * (abs(x - 0.4321) < 1e-4), **ends
    )
    graph, options = EMPTY.connect("u", rod.right), {"inputs": {"u": 1.0}}
    with pytest.warns(pb.ResolutionWarning, match="block 'rod' has a peak between 0.43"):
        pb.steady_state(graph, **options)
    with pytest.warns(pb.ResolutionWarning, match="block 'rod' has a peak between 0.43"):
        pb.simulate(graph, 1.0, initial={"rod": lambda z: z}, **options)


def test_loam_takes_up_what_finite_volumes_find():
    response = infiltration([0, 6], tolerance=0.01)
    found = stored(response, "soil", lambda z, x: loam_content(x))
    assert found[1] - 100 * loam_content(-100.0) == pytest.approx(2.697, abs=0.005)


def test_ponded_soil_saturates_and_then_passes_darcys_flux():
    soil = pb.NonlinearPDE(
        "soil",
        lambda z, t, x, x_z, v: loam_conductivity(x) * (x_z - 1),
        capacity=lambda z, t, x, x_z, v: loam_capacity(x),
        length=10.0,
        left_bc="dirichlet",
        right_bc="dirichlet",
    )
    graph = EMPTY.connect("pond", soil.left).connect("table", soil.right)
    options = {"initial": {"soil": lambda z: z - 10.0}, "inputs": {"pond": 5.0, "table": 1.0}}
    response = pb.simulate(graph, [0, 5], tolerance=0.01, **options)
    assert response[soil.flux_out(10.0)][0, -1] == pytest.approx(1.04 * 1.4, rel=1e-3)


def test_a_smooth_enthalpy_is_its_capacity_and_linearises_to_it():
    def wall(**storage):
        block = pb.NonlinearPDE("wall", lambda z, t, x, x_z, v: x_z, right_bc=-1.0, **storage)
        return EMPTY.connect("u", block.flux_in(0)).connect(block.at(1), "y")

    graphs = wall(enthalpy=lambda z, x: x + x**2), wall(capacity=lambda z, t, x, x_z, v: 1 + 2 * x)
    options = {"inputs": {"u": 1.0}, "method": "legendre", "tolerance": 1e-6}
    first, second = (pb.simulate(graph, [0, 1, 2], **options)["y"] for graph in graphs)
    assert first == pytest.approx(second, abs=1e-6)
    first, second = (pb.spectrum(pb.steady_state(g, {"u": 1.0}).linearise(), 2) for g in graphs)
    assert first == pytest.approx(second, rel=1e-6)


@pytest.mark.parametrize(
    ("storage", "options", "message"),
    [
        ({"enthalpy": lambda z, x: x, "capacity": 1.0}, {}, "not both"),
        ({"enthalpy": lambda z, t, x, x_z, v: x}, {}, r"must take \(z, x\)"),
        ({"enthalpy": lambda z, x: -x}, {}, "slope of the enthalpy .* must be positive or zero"),
        ({"enthalpy": lambda z, x: x}, {"solver": "BDF"}, "Leave `solver` out"),
        ({"enthalpy": lambda z, x: x + (x > 273.15)}, {}, "how much has melted"),
    ],
)
def test_a_bad_enthalpy_is_refused(storage, options, message):
    with pytest.raises(pb.ModelError, match=message):
        slab = pb.NonlinearPDE("slab", conduction, **storage)
        pb.simulate(EMPTY.add(slab), 1.0, initial={"slab": 273.15}, **options)
