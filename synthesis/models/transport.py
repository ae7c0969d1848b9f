"""Models for an observer that keeps a transport PDE as a series of polynomials."""

from dataclasses import dataclass, replace

from ...controllers.compensator import Compensator
from ...errors import DesignError
from ...graph.signals import fades
from ...loops.loop import CheckedLoop
from ...loops.plant_model import PlantModel, units_of
from ...loops.spectrum_check import badness_of_rate
from ...numerics.systems.zero_order_hold import mean_gain
from ...support.trace import attempt
from ..sampling import Sampling, through_hold
from ..tuning.tuner import Tuner
from ..tuning.wish import Wish
from ..tuning.youla import Family
from .polynomial import PolynomialModels

_SIZES = (6, 8, 10, 12, 16, 20, 24, 30, 36, 44)


@dataclass(frozen=True, eq=False)
class TransportModels(PolynomialModels):
    """The target has no slow modes to which a gain could be restricted, so the gains stay whole."""

    has_zero_filter = True
    keeps_eigenvalues = False
    plain_roll_off = 10

    def fine_model(self, size: int = 0) -> PlantModel:
        # Short waves do not fade here, so the judge must have all that the compensator acts on.
        return super().fine_model(2 * size)

    def family(self, size: int, sampling: Sampling | None, *, fewest: bool = False) -> Family:
        family = self.whole_family(size).in_units(units_of(self.model(size)))
        if sampling:
            A, B, C, period = family.A, family.B, family.C, sampling.period
            L = -mean_gain(A.T, C.T, -family.L.T, period).T
            family = replace(family, K=mean_gain(A, B, family.K, period), L=L)
        return through_hold(family, sampling)

    def needs_low_pass(self, tuner: Tuner) -> bool:
        return not fades(self.pair.view)

    def realise(self, family: Family, wish: Wish) -> Compensator:
        return self.without_filter(family, wish) or super().realise(family, wish)

    def loop_at(self, size: int, wish: Wish, sampling: Sampling | None) -> CheckedLoop:
        if wish.use_derivative:
            raise DesignError("`use_derivative` is the paper's law, which is for diffusion.")
        checked = super().loop_at(size, wish, sampling)
        return checked.settling_on_set_point() if checked.spectrum.decay_rate > 0 else checked

    def search(self, wish: Wish, sampling: Sampling | None) -> CheckedLoop:
        is_plain = wish == Wish() and not sampling
        loops = []
        for size in _SIZES if is_plain else [n for n in _SIZES if n >= self.plain.size]:
            with attempt(f"an observer with {size} polynomials") as trace:
                loops.append(self.loop_at(size, wish, sampling))
                trace.result = f"the decay rate is {loops[-1].spectrum.decay_rate:.4g}"
            if badness_of_rate(loops[-1].spectrum) <= 0:
                break
        return max(loops, key=lambda loop: loop.spectrum.decay_rate)
