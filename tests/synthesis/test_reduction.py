"""A reduced controller acts as the full one does, and its figures are its own."""

import numpy as np
import pdeblocks as pb
import pytest
from plants import SCALAR, random_plant, steel_rod


def test_a_reduced_controller_switches_the_heater_off_when_the_rod_is_hot():
    plant = steel_rod()
    design = pb.design(plant, 1 / 600).sampled(5.0).reduced()
    point = pb.steady_state(plant, {"u": 3000.0})
    loop = design.compensator.close_loop(plant, about=point, limits=(0, 8000))
    start = {"rod": lambda z: 2 * point.state("rod", z), "probe": 2 * point["probe"]}
    assert pb.simulate(loop, np.arange(0, 30, 5.0), initial=start)["u"].max() < 3000


@pytest.mark.filterwarnings("ignore::pdeblocks.ResolutionWarning")
@pytest.mark.parametrize("is_sampled", [False, True])
@pytest.mark.parametrize(
    ("seed", "n", "features"),
    [(0, 1, ()), (1, 1, ("units", "no_sensor")), (2, 2, ()), (3, 1, ("right_dirichlet",))],
)
def test_from_a_cold_start_u_stays_within_a_tenth_of_its_peak(seed, n, features, is_sampled):
    spec, unit = random_plant(seed, n, features)
    plant, rng = pb.standard_plant(**spec), np.random.default_rng(seed)
    full = pb.design(plant, unit)
    full = full.sampled(0.02 / unit) if is_sampled else full
    small = full.reduced()
    assert small.compensator.order < 0.8 * full.compensator.order
    times = np.linspace(0, 6 / unit, 301)
    for _ in range(4):
        a, b, c = rng.normal(size=(3, n))
        start = {"pde": lambda z, a=a, b=b, c=c: a + b * np.cos(3 * c * z / spec["length"])}
        start |= {
            name: rng.normal(size=plant[name].n_states)
            for name in ("sensor", "actuator")
            if name in plant
        }
        right, found = (
            pb.simulate(d.closed_loop, times, initial=start)["u"] for d in (full, small)
        )
        assert abs(found - right).max() <= 0.1 * abs(right).max()


def test_a_reduced_controller_settles_on_its_set_point():
    plant = pb.standard_plant(Lambda=1, A=3)
    loop = pb.design(plant, 2.0).reduced().compensator.close_loop(plant, reference=True)
    assert pb.simulate(loop, 15.0, inputs={"r": 1.0})["y"][0, -1] == pytest.approx(1, abs=1e-6)


def test_every_eigenvalue_shown_for_a_reduced_design_is_one_of_its_loop():
    design = pb.design(pb.standard_plant(**SCALAR), 1.5).reduced()
    own, summary = pb.spectrum(design.closed_loop, resolution=40), design.summary()
    listed = np.array(summary["feedback"]["achieved"] + summary["observer"]["achieved"]) @ [1, 1j]
    (line,) = (
        line for line in design.plot_spectra().axes[0].lines if line.get_label() == "achieved"
    )
    drawn = line.get_xydata() @ [1, 1j]
    for value in [*listed, *drawn]:
        assert abs(own - value).min() < 1e-3 * abs(value)
    assert abs(drawn - own[0]).min() < 1e-6
    assert design.spectrum.error > 0.02  # so the halves' own eigenvalues would not have passed
    rows = (line.split()[-1] for line in repr(design.spectrum).splitlines()[1:])
    assert all(text in repr(design) for text in rows)
