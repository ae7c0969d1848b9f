"""Count the work of a simulation, so that it has a bound."""

from ..modelling.model import Model
from .trial import OutOfWork, TooManySteps

DEFAULT_WORK = 6e6
# The first run may take this fraction of all work. Its check needs more than it does.
_FOR_FIRST_RUN = 1 / 3
# What the user asked for is free: this many steps for each output time, and for each known jump.
_FREE_PER_OUTPUT = 2
_FREE_PER_JUMP = 200
# Near the rounding of the right side, a solver's steps shrink without end. So a later run may take
# only this many times the steps of the first, and these more.
_MOST_STEPS_PER_FIRST = 20
_SPARE_STEPS = 3000


def work_of_step(model: Model, conserves: bool) -> float:
    """Return about how many steps of a small model take as long as one of this model."""
    of_size = model.size / 25 if model.is_sparse else (model.size / 80) ** 2
    return of_size + (20 if conserves or model.is_sparse else 1)


class Work:
    """What is `left` for all runs of one call. `steps` are those of the present run."""

    def __init__(self, allowed: float) -> None:
        self.allowed = self.left = allowed
        self.steps, self.of_last_run = 0, 0.0
        self._most_steps = float("inf")
        self._limit = self._free = self._per_step = 0.0
        self._is_first = True

    def forget_first_run(self) -> None:
        """Take the next run for the first, since it goes about the task in another way."""
        self._most_steps, self._is_first = float("inf"), True

    def begin_run(self, per_step: float, outputs: int, jumps: int) -> None:
        """Start counting a run."""
        self.steps, self._per_step = 0, per_step
        self._free = _FREE_PER_OUTPUT * outputs + _FREE_PER_JUMP * jumps
        self._limit = self._free + self.left * (_FOR_FIRST_RUN if self._is_first else 1) / per_step

    def end_run(self, is_complete: bool) -> None:
        """Take a run's work from what is left."""
        self.of_last_run = self.steps * self._per_step
        self.left -= max(self.steps - self._free, 0) * self._per_step
        if is_complete and self.steps and self._most_steps == float("inf"):
            self._most_steps = _MOST_STEPS_PER_FIRST * self.steps + _SPARE_STEPS
        self._is_first = False

    @property
    def is_first(self) -> bool:
        """Whether no run has ended yet."""
        return self._is_first

    def would_run_out(self, steps: int, progress: float) -> bool:
        """Say whether a run is too slow to end, if some steps cover this fraction of it."""
        return steps > progress * self._limit

    def count_step(self) -> None:
        """Count a step, and raise an exception if it is one too many."""
        self.steps += 1
        if self.steps > self._limit:
            raise OutOfWork
        if self.steps > self._most_steps:
            raise TooManySteps
