"""A plant as the tuner sees it: by its accurate response, which no observer's model quite has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....controllers.compensator import rate_operator
from ....loops.plant_model import PlantModel
from ....loops.true_delays import TrueDelays
from ....numerics.arrays import Array
from ....numerics.linalg.eigenpairs import eigenpairs
from ....numerics.linalg.slow_part import slow_part
from ....numerics.systems.mirroring import mirrored_gain
from ....numerics.systems.transfer_matrix import transfer
from ....numerics.systems.zero_order_hold import late_hold

# A mode that fades at less than this fraction of the decay rate counts as one that does not.
_MARGINAL = 1e-3
FOLLOWED_PHASE = 100  # radians: about twice as far as the largest observer is right


@dataclass(frozen=True, eq=False)
class TruePlant:
    """A fine model, with its dead times as they are, and how it is sampled.

    `load` gives, by frequency, the transfer matrices from a named disturbance to y. `rate` is the
    size of the loop's slow eigenvalues.
    """

    model: PlantModel
    delays: TrueDelays | None
    load: Callable[[Array], Array] | None
    rate: float
    sample_time: float | None = None
    delay: float = 0.0

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of the model, in continuous time."""
        return eigenpairs(self.model.A, self.rate)[0]

    @property
    def grows(self) -> bool:
        """Whether some mode does."""
        return bool(self.poles.real.max() > _MARGINAL * self.rate)

    @property
    def last_followed(self) -> float:
        """The frequency up to which a grid should follow the phase of the dead times."""
        return FOLLOWED_PHASE / np.unique(self.delays.times).sum() if self.delays else 0.0

    @cached_property
    def _system(self) -> tuple[Array, Array, Array]:
        system = self.model.A, self.model.B, self.model.C
        return late_hold(*system, self.sample_time, self.delay) if self.sample_time else system

    def response(self, omega: Array) -> Array:
        """Return the transfer matrices from u to y, as a `Loop` has them."""
        if self.delays and not self.sample_time:
            return self.delays.response(omega)
        return transfer(*self._system, rate_operator(1j * omega, self.sample_time))

    def denominator(self, omega: Array) -> Array:
        """Return a stable M for which M times the response is stable too. It is I far up."""
        A, C, parts = self.model.A, self.model.C, self.poles.real
        identity = np.tile(np.eye(len(C)), (len(omega), 1, 1))
        is_unstable = parts > -_MARGINAL * self.rate
        if not is_unstable.any():
            return identity
        cut = (parts[is_unstable].min() + parts[~is_unstable].max(initial=-self.rate)) / 2
        F, _, right = slow_part(A, self.poles, cut)
        seen = C @ right
        L = mirrored_gain(F.T, seen.T, self.rate, margin=1.0).T
        return identity - transfer(F - L @ seen, L, seen, 1j * omega)
