"""Watch a solver's steps: keep its path, count its work, and stop it where it is of no use."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from ..errors import SimulationError
from ..numerics.arrays import Array
from ..support.progress import pulse
from .accuracy.chatter import chattering_block
from .accuracy.fronts import Stage, blocks_with_fronts
from .accuracy.law_scan import Path
from .accuracy.trial import OutOfWork
from .accuracy.work import Work
from .precautions import Precautions, StartAgain
from .stepping.run import Run

_STEPS_BETWEEN_CHECKS = 200
_EARLY_LOOKS_FOR_FRONTS = (20, 50, 100, 300)  # at these steps, since a run at a front is lost work
_EARLY, _EARLY_STEPS = 0.02, 1500  # a run is early within this fraction, and these steps
_RECENT_STEPS = 40  # in which a chatter is looked for
_MOST_NUMBERS_KEPT = 100_000  # beyond these, every other step of the path is dropped
_POINTS_OF_OUTLINE = 40


class Stuck(SimulationError):
    """A run makes no headway, which a higher resolution would not change."""


class RunWatch:
    """`on_step` is for a solver to call. With a `front_tolerance`, it looks for fronts too."""

    run: Run

    def __init__(
        self,
        t: float,
        X: Array,
        work: Work,
        precautions: Precautions,
        front_tolerance: float | None,
    ) -> None:
        self._work, self._precautions, self._front_tolerance = work, precautions, front_tolerance
        self._recent = deque([(t, X)], maxlen=_RECENT_STEPS)
        self._kept, self._stride = [(t, X)], 1
        self._checked_at, self._next_search = t, 0

    def on_step(self, t: float, X: Array) -> None:
        """Take note of a step."""
        try:
            self._work.count_step()
        except OutOfWork:
            if not self._work.is_first:
                raise
            raise self._chatter() or self._out_of_work(t) from None
        steps = self._work.steps
        self._recent.append((t, X))
        if steps % self._stride == 0:
            self._kept.append((t, X))
            if len(self._kept) > 2 * _POINTS_OF_OUTLINE + _MOST_NUMBERS_KEPT / max(len(X), 10):
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        pulse()
        if steps % _STEPS_BETWEEN_CHECKS == 0 or steps in _EARLY_LOOKS_FOR_FRONTS:
            self.look_for_fronts()
        if steps % _STEPS_BETWEEN_CHECKS == 0:
            # Where an equation has become ill-posed, a solver crawls on and never fails.
            if self.fault():
                raise SimulationError("the equation has no solution from here", t)
            self._look_for_chatter(t)

    def fault(self) -> str:
        """Say why a nonlinear PDE has no solution from the last step on, or nothing."""
        t, X = self._recent[-1]
        return self.run.dynamics.fault(t, X, self.run.known(t))

    def _path_through(self, points: Iterable[tuple[float, Array]]) -> Path:
        run = self.run
        t, X = zip(*points, strict=True)
        w = [run.dynamics.complete(*point, run.known(point[0])) for point in zip(t, X, strict=True)]
        return Path(np.array(t), np.array(X), np.array(w))

    def path(self) -> Path:
        """Return the steps so far, or of very many an even choice."""
        return self._path_through([*self._kept, self._recent[-1]])

    def faded_states(self) -> Array:
        """Return a row of X for each of the path's steps, scaled down before the first result.

        An error there has faded by the time of that, about as the root of the time.
        """
        start, first = self.run.timeline.outputs[:2]
        return np.array([X * min(np.sqrt((t - start) / (first - start)), 1) for t, X in self._kept])

    def outline(self) -> Path:
        """Return a few steps, with those at which each block's states were least and greatest."""
        points = [*self._kept, self._recent[-1]]
        states = np.array([X for _, X in points])
        chosen = set(np.linspace(0, len(points) - 1, _POINTS_OF_OUTLINE).astype(int).tolist())
        for own in self.run.dynamics.model.states.values():
            first = states[:, own][:, :_POINTS_OF_OUTLINE]
            chosen |= {*first.argmin(axis=0).tolist(), *first.argmax(axis=0).tolist()}
        return self._path_through(points[k] for k in sorted(chosen))

    def look_for_fronts(self, has_failed: bool = False) -> None:
        """Raise `StartAgain` if a PDE has formed a front that is not allowed for yet."""
        dynamics, precautions = self.run.dynamics, self._precautions
        if self._front_tolerance is None or not dynamics.has_laws:
            return
        (t,), (X,), (w,) = self._path_through([self._recent[-1]])
        timeline = self.run.timeline
        is_late = t - timeline.start > _EARLY * (timeline.end - timeline.start)
        stage: Stage = "late" if is_late or self._work.steps > _EARLY_STEPS else "early"
        stage = "failed" if has_failed else stage
        for name in blocks_with_fronts(dynamics, t, X, w, self._front_tolerance, stage):
            if name not in precautions.fronts:
                raise StartAgain(precautions.with_front(dynamics, name, self.outline(), []))

    def _look_for_chatter(self, t: float) -> None:
        timeline, steps = self.run.timeline, self._work.steps
        progress, self._checked_at = (t - self._checked_at) / (timeline.end - timeline.start), t
        if steps >= self._next_search and self._work.would_run_out(_STEPS_BETWEEN_CHECKS, progress):
            self._next_search = 2 * steps  # a search costs as much as many steps
            chatter = self._chatter()
            if chatter:
                raise chatter

    def _chatter(self) -> Stuck | None:
        """Return the error for a function that jumps back and forth in the last steps."""
        name = len(self._recent) > 1 and chattering_block(
            self.run.dynamics, self._path_through(self._recent)
        )
        if not name:
            return None
        return Stuck(
            f"the function of block '{name}' chatters: it jumps back and forth at every step. For "
            "a switch, use a Relay with some hysteresis. Or else let the function rise over a "
            "short range",
            self._recent[-1][0],
        )

    def _out_of_work(self, t: float) -> Stuck:
        step = (t - self._recent[0][0]) / len(self._recent)
        return Stuck(
            f"it has used its share of max_work = {self._work.allowed:g} in {self._work.steps:,} "
            f"steps, of which the last were {step:.2g} long. Look for what moves or switches that "
            "fast, and slow it down or leave it out. Or give a larger `rtol`, a lower `resolution` "
            "or a larger `max_work`, or go on from the response",
            t,
        )

    def explained(self, failure: SimulationError) -> SimulationError:
        """Return a solver's failure with its cause, if one of the user's functions shows that."""
        fault, dynamics = self.fault(), self.run.dynamics
        for name in dynamics.enthalpies:
            if not fault and not dynamics.model.bases[name].is_sparse:
                fault = f"Polynomials cannot hold the front in block '{name}'. Use method=\"fem\""
        if fault:
            return SimulationError(f"{failure}. {fault.removesuffix('.')}", failure.time)
        return self._chatter() or failure
