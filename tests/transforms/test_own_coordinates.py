"""Changes over the whole domain, and results on the plant's own axis."""

import numpy as np
import pdeblocks as pb
import pytest
from plants import in_series
from scipy.special import i1


def bessel_kernel(z, s, gain):
    root = np.sqrt(gain * (z**2 - s**2))
    return -gain * z * i1(root) / root


@pytest.mark.parametrize("length", [0.2, 3.0])
def test_a_kernel_in_the_plants_coordinates_is_the_closed_form(length):
    rod = pb.ParabolicPDE("rod", 0.5, 1 / length**2, length=length)
    chain = pb.design_feedback(in_series(rod), mu=1 / length**2)
    wanted = bessel_kernel(length, length / 2, 4 / length**2)
    own = chain.in_plant_coordinates("K")
    assert own(length, length / 2).item() == pytest.approx(wanted, rel=1e-5)
    assert chain["K"](1.0, 0.5).item() == pytest.approx(wanted * length, rel=1e-5)
    assert chain["K"].axis_note and not own.axis_note
    assert own.plot().axes


def test_the_kernel_of_a_rod_that_is_driven_at_its_left_end_is_mirrored():
    rod = pb.ParabolicPDE("rod", 1.0, 2.0, length=2.0)
    plant = pb.CouplingGraph().connect("u", rod.left).connect(rod.at(2.0), "y")
    own = pb.design_feedback(plant, mu=1.0).in_plant_coordinates("K")
    assert own(0.5, 1.5).item() == pytest.approx(bessel_kernel(1.5, 0.5, 3.0), rel=1e-5)
    assert own(1.5, 0.5).item() == 0


def test_advection_shows_as_a_factor_of_the_kernel():
    plant = pb.standard_plant(Lambda=1.0, Phi=2.0, A=3.0, Q0=-1.0, Q1=-1.0)
    own = pb.design_feedback(plant, mu=1.0).in_plant_coordinates("K")
    wanted = bessel_kernel(0.9, 0.3, 3.0) * np.exp(0.3 - 0.9)
    assert own(0.9, 0.3).item() == pytest.approx(wanted, rel=1e-5)


def test_a_fredholm_change_keeps_the_spectrum_and_a_wrong_graph_is_caught():
    plant = pb.standard_plant(Lambda=1.0, A=2.0)
    change = pb.Fredholm(plant["pde"], lambda z, s: 0.3 * np.exp(-z * s))
    step = pb.Step("blur", plant, change)
    assert pb.verify(step).passed
    assert pb.spectrum(step.after, 3) == pytest.approx(2 - (np.arange(3) * np.pi) ** 2, rel=1e-4)
    assert not pb.verify(pb.Step("blur", plant, change, after=plant)).passed


def test_a_fredholm_change_without_an_inverse_is_refused():
    with pytest.raises(pb.ModelError, match="cannot be undone"):
        pb.Fredholm(pb.ParabolicPDE("rod", 1.0), lambda z, s: 1.0)
