"""Backstepping takes a capacity and a sphere, judged on collocation models of the same plants."""

import numpy as np
import pdeblocks as pb
import pytest
from reference import chebyshev, loop_eigenvalues, matrices


def capacity(z):
    return 2 + z * z


def plant(geometry, sensor):
    body = pb.ParabolicPDE(
        "body",
        lambda z: 3 + z * z,
        8.0,
        capacity=capacity,
        length=0.8,
        geometry=geometry,
        divergence=True,
    )
    cooler = pb.ODE("cooler", -4.0, 4.0)
    graph = pb.CouplingGraph().connect("u", cooler.input).connect(cooler.output, body.flux_in(0.8))
    return graph.connect(body.at(sensor), "y")


def collocation(m, sensor):
    z, D, D2 = chebyshev(20, 0.8)
    k, inner = 3 + z * z, slice(1, -1)
    rates = (
        k[:, None] * D2 + (2 * z + m * k / np.maximum(z, 1e-9))[:, None] * D + 8 * np.eye(20)
    ) / capacity(z)[:, None]
    fill = np.eye(20, 19, -1) * (np.arange(19) < 18)
    ends = D[[0, -1]] * [[1], [k[-1]]]
    fill[[0, -1]] = np.linalg.solve(ends[:, [0, -1]], np.c_[-ends[:, inner], [0, 1]])
    A = np.vstack([rates[inner] @ fill, -4 * np.eye(19)[-1]])
    return A, 4 * np.eye(19)[:, -1:], fill[[-1 if sensor else 0]], np.zeros((1, 1))


@pytest.mark.parametrize(
    ("geometry", "m", "sensor"), [("slab", 0, 0), ("sphere", 2, 0), ("sphere", 2, 0.8)]
)
def test_the_loop_has_its_rate_and_every_step_is_verified(geometry, m, sensor, tmp_path):
    design = pb.design(plant(geometry, sensor), 2.0)
    found = loop_eigenvalues(collocation(m, sensor), matrices(design.compensator), extended=False)
    assert found[0].real == pytest.approx(-2, rel=5e-3)
    design.save(tmp_path / "design.npz")
    loaded = pb.load(tmp_path / "design.npz")
    for half in (loaded.feedback, loaded.observer):
        assert [step.name for step in half.steps][: 1 + m // 2] == [
            "unit_capacity",
            "sphere_to_slab",
        ][: 1 + m // 2]
    assert all(check.passed for check in loaded.verify())
    assert loaded.summary() == design.summary() and loaded.sampled(0.01).reduced().converged
    assert -pb.spectrum(design.feedback.closed_loop, 1).real == pytest.approx(2, rel=1e-3)
    assert -pb.spectrum(design.observer.error_dynamics, 1).real == pytest.approx(
        design.observer.spectrum.promised_rate, rel=1e-3
    )
    design.plot_steps(), design.plot_gains()


def test_a_response_of_a_sphere_maps_to_z_x_and_back():
    graph = plant("sphere", 0)
    chain = pb.Pipeline(pb.UnitCapacity(), pb.SphereToSlab()).run(graph)
    response, z = (
        pb.simulate(graph, 0.2, initial={"body": np.cos}, inputs={"u": 1.0}),
        np.array([0, 0.3, 0.8]),
    )
    mapped = chain.to_step(response)
    assert mapped.state("body", z) == pytest.approx(
        z[:, None] * response.state("body", z), abs=1e-4
    )
    assert chain.from_step(mapped).state("body", z[1:]) == pytest.approx(
        response.state("body", z[1:]), abs=1e-4
    )


def test_a_step_that_is_left_out_is_named():
    graph = plant("sphere", 0)
    with pytest.raises(pb.DesignError, match="is a sphere.*Put SphereToSlab first"):
        pb.feedback_pipeline(graph, 2.0).remove("sphere_to_slab").run(graph)
