"""Make a compensator from a feedback and an observer, on the smallest model that will do."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from ..blocks.distributed.parabolic import ParabolicPDE
from ..blocks.lumped.ode import ODE
from ..errors import DesignError
from ..graph.equations import require_linear
from ..graph.graph import CouplingGraph
from ..graph.signals import control_input, control_view, measured_output, side_groups
from ..numerics.arrays import Array
from ..numerics.linalg.eigen import state_units, transfer
from ..numerics.linalg.slow_modes import gain_through_hold, hold, restrict_gain
from ..sim.model import Model
from ..transforms.response_mapping import mirrored
from .compensator import Compensator
from .halves.chain_half import Observer, StateFeedback
from .judging.cold_start import ColdStart
from .judging.loop import Loop
from .judging.spectrum_check import SpectrumCheck
from .reduction import reduced_families
from .tuning.fit import Tuning, fit_filter
from .tuning.youla import Family, Filter

_LONGEST_DECAY = 6.0
_LADDER = (8, 10, 12, 14, 16, 20, 24, 30, 36, 44)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A compensator, the resolution that it was built at, and its loop on a finer model."""

    resolution: int
    loop: Loop
    spectrum: SpectrumCheck


@dataclass(frozen=True, eq=False)
class Synthesis:
    """The two halves of a design on models of the plant."""

    plant: CouplingGraph
    feedback: StateFeedback
    observer: Observer

    @cached_property
    def _names(self) -> tuple[str, str]:
        return measured_output(self.plant), control_input(self.plant)

    @cached_property
    def assigned(self) -> Array:
        """The eigenvalues of both halves."""
        return np.concatenate([self.feedback.spectrum.assigned, self.observer.spectrum.assigned])

    @cached_property
    def _models(self) -> dict[int, tuple[Array, Array, Array]]:
        return {}

    @cached_property
    def left_out(self) -> list[str]:
        """The plant's blocks beside the loop that the halves were designed without."""
        beside = set().union(*side_groups(self.plant))
        return [name for name in self.plant if name in beside and name not in self.feedback.start]

    @cached_property
    def _view(self) -> CouplingGraph:
        view = control_view(self.plant, without=self.left_out)
        require_linear(view)
        return view

    def _matrices(self, resolution: int) -> tuple[Array, Array, Array]:
        if resolution in self._models:
            return self._models[resolution]
        y, u = self._names
        A, B, C, D = Model(self._view, resolution).state_space([u], [y])
        if D.any():
            raise DesignError(
                f"'{u}' reaches '{y}' with no state in between. Give "
                "the actuator or the sensor a lag."
            )
        return self._models.setdefault(resolution, (A, B, C))

    @property
    def _enough(self) -> int:
        """A resolution beyond which the halves' own checks saw no further gain."""
        return max(self.feedback._checked[1], self.observer._checked[1]) - 8

    def _textbook(self, resolution: int) -> Family:
        """Return the family with the backstepping gains as they are."""
        (model, K), (dual_model, dual_K) = (
            self.feedback._gain(resolution),
            self.observer._gain(resolution),
        )
        return Family(*self._matrices(resolution), K, -mirrored(model, dual_model, dual_K))

    def _units(self, resolution: int) -> Array:
        """Return the size of each state of the model, which is one but in a badly scaled ODE."""
        sizes = [
            state_units(block.A) if isinstance(block, ODE) else np.ones(block.size * resolution)
            for block in self._view.blocks.values()
            if isinstance(block, ODE | ParabolicPDE)
        ]
        return np.concatenate(sizes)

    def _slow(self, resolution: int, sample_time: float | None, *, fewest: bool = False) -> Family:
        """Restrict both gains to the slow modes; with `fewest`, to just those that set the rate."""
        family = self._textbook(resolution).in_units(self._units(resolution))
        A, B, C, gains = family.A, family.B, family.C, []
        for system, half in [
            ((A, B, family.K), self.feedback),
            ((A.T, C.T, -family.L.T), self.observer),
        ]:
            keep = np.sort_complex(half.spectrum.assigned)[2 * fewest :]
            # A mode that dies within one period is out of a sampled controller's reach.
            alive = keep.real * (sample_time or 0) > -_LONGEST_DECAY
            K, W = restrict_gain(*system, keep[alive] if alive.any() else keep[-1:])
            if sample_time:
                K = gain_through_hold(W @ system[0] @ W.T, W @ system[1], K, sample_time)
            gains.append(K @ W)
        K, L = gains[0], -gains[1].T
        if not sample_time:
            return Family(A, B, C, K, L)
        # The observer's gain was found for a held input of the dual, so it too is averaged.
        A, mean = hold(A, np.eye(len(A)), sample_time)
        return Family(A, mean @ B, C, K, mean @ L, sample_time)

    def _with_derivative(self, resolution: int) -> Compensator:
        """Return the paper's law: u = k0 X + k1 X' on the estimate X that is fed y'."""
        family = self._textbook(resolution)
        model, dual_model = (half._gain(resolution)[0] for half in (self.feedback, self.observer))
        if (
            any(t.derivative > 1 for half in (self.feedback, self.observer) for t in half._law)
            or (family.C @ family.B).any()
        ):
            raise DesignError(
                "For this plant, the paper's law would need more than y'. Use the default."
            )
        k0, k1 = (model.read(self.feedback._law._of_order(order))[0] for order in (0, 1))
        l1 = -mirrored(model, dual_model, dual_model.read(self.observer._law._of_order(1))[0])
        size = len(k0)
        Q = Filter(
            np.zeros((0, 0)), np.zeros((0, size)), np.zeros((size, 0)), k0 @ l1 + k1 @ family.L
        )
        return family.realise(Q, self._names, k1 @ l1)

    def _realise(self, family: Family, tuning: Tuning) -> Compensator:
        Q = fit_filter(family, self.assigned, tuning)
        # Polynomials let a little of u through to y at frequencies where diffusion lets none, and
        # each model differently. Without lags that can be enough to matter; Q must then be deaf.
        s, fine = 1j * np.linalg.norm(family.A, 1) * np.geomspace(0.02, 1, 6), self._enough + 8
        spurious = transfer(family.A, family.B, family.C, s) - transfer(*self._matrices(fine), s)
        leak = np.linalg.norm(spurious @ Q.D, 2, axis=(1, 2))
        if not tuning.sample_time and leak.max() > 0.1:
            rolled = replace(tuning, roll_off=float(abs(self.assigned).max()))
            Q = fit_filter(family, self.assigned, rolled)
        return family.realise(Q, self._names)

    def _fine(self, resolution: int) -> int:
        return max(resolution, self._enough) + 8

    def judge(self, compensator: Compensator, resolution: int) -> Outcome:
        """Close the loop on a model finer than `resolution`."""
        loop = Loop(*self._matrices(self._fine(resolution)), compensator)
        blocks = self.feedback.spectrum.blocks + self.observer.spectrum.blocks
        found = loop.eigenvalues(-self.assigned.real.max())
        return Outcome(resolution, loop, SpectrumCheck._of(blocks, self.assigned, found))

    def _build(self, resolution: int, tuning: Tuning) -> Outcome:
        if tuning.use_derivative:
            return self.judge(self._with_derivative(resolution), resolution)
        family = self._slow(resolution, tuning.sample_time)
        return self.judge(self._realise(family, tuning), resolution)

    def build(self, tuning: Tuning) -> Outcome:
        """Return the compensator for a tuning."""
        if tuning.rate_loss:
            return self._reduce(tuning)
        if tuning.resolution:
            return self._build(tuning.resolution, tuning)
        if (
            tuning.filter_order
            or tuning.noise_weight
            or tuning.sample_time
            or tuning.use_derivative
        ):
            plain = self.build(Tuning()).resolution  # a cheaper search, and a surer one
            return self._build(plain + 2 * tuning.use_derivative, tuning)
        attempts: list[Outcome] = []
        for resolution in _LADDER:
            attempts.append(self._build(resolution, tuning))
            badness = [attempt.spectrum._badness() for attempt in attempts]
            # Once rounding sets the error, a larger model does no better.
            stalled = len(badness) > 2 and min(badness[:-2]) < 2 * min(badness[-2:])
            if badness[-1] < 0.04 or (stalled and (min(badness) < 1 or resolution >= self._enough)):
                break
        return next(a for a in attempts if a.spectrum._badness() <= 2 * min(badness))

    def _smaller(self, full: Outcome, tuning: Tuning, *, fewest: bool) -> Iterator[Outcome]:
        """Yield compensators of growing order whose loops keep their rate."""
        needed = (1 - (tuning.rate_loss or 0)) * full.spectrum.promised_rate
        family = self._slow(full.resolution, tuning.sample_time, fewest=fewest)
        for smaller in reduced_families(family, self.assigned):
            if len(smaller.A) < len(family.A):
                with suppress(np.linalg.LinAlgError):  # a model that is singular is no candidate
                    outcome = self.judge(self._realise(smaller, tuning), full.resolution)
                    if outcome.spectrum.decay_rate >= needed:
                        yield replace(outcome, loop=outcome.loop.settling_on_set_point())

    def _reduce(self, tuning: Tuning) -> Outcome:
        """Return the lowest order that keeps the rate and the response, or else the full one."""
        full = self.build(replace(tuning, rate_loss=None))
        model = Model(self._view, self._fine(full.resolution))
        cold_start = ColdStart(full.loop, model, self.assigned)
        # Gains on fewer modes make the smallest controller, but seldom one that acts alike.
        smallest = islice(self._smaller(full, tuning, fewest=True), 1)
        candidates = chain(smallest, self._smaller(full, tuning, fewest=False))
        return next((o for o in candidates if cold_start.is_matched_by(o.loop)), full)
