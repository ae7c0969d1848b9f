"""What a pipeline returns: its steps, one after the other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

from ..errors import DesignError, ModelError
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array
from ..sim.response import Response
from ..support.breakdown import analysing
from ..support.figures import as_svg
from ..support.names import unknown_name
from .changes.change import Composition
from .pictures import draw_steps
from .response_mapping import map_error, map_response
from .step import Condition, Step
from .verify import Verification, verify

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Chain:
    """The `steps` from the graph `start` to the graph `graph`. `chain["K"]` is a result by name."""

    def __init__(self, start: CouplingGraph, steps: Sequence[Step]) -> None:
        self.start, self.steps = start, tuple(steps)

    @property
    def graph(self) -> CouplingGraph:
        """The graph after the last step."""
        return self.steps[-1].after if self.steps else self.start

    def step(self, name: str) -> Step:
        """Return a step by name."""
        return self._through(name)[-1]

    def _through(self, name: str | None) -> tuple[Step, ...]:
        names = [step.name for step in self.steps]
        if name is not None and name not in names:
            raise ModelError(unknown_name("step", name, names))
        return self.steps if name is None else self.steps[: names.index(name) + 1]

    @cached_property
    def results(self) -> Mapping[str, Any]:
        """Everything that the steps solved for. Of two with one name, this has the later."""
        return {name: value for step in self.steps for name, value in step.results.items()}

    def __contains__(self, name: object) -> bool:
        return name in self.results

    def __iter__(self) -> NoReturn:
        raise TypeError("A chain has both `steps` and `results`. Iterate over one of these.")

    def __getitem__(self, name: str) -> Any:
        if name not in self.results:
            raise ModelError(unknown_name("result", name, self.results))
        return self.results[name]

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """The assumptions, and the conditions of lemmas and theorems, that the steps checked."""
        return tuple(condition for step in self.steps for condition in step.conditions)

    def verify(self, tolerance: float = 1e-5) -> list[Verification]:
        """Verify each step."""
        return [verify(step, tolerance) for step in self.steps]

    @analysing()
    def to_step(self, response: Response, name: str | None = None) -> Response:
        """Map a response into the coordinates after a step, by default the last.

        The response is one of any graph that holds the plant, such as a closed loop. For an
        observer's chain it is one of the error dynamics.
        """
        change, step = change_of(self._through(name)), self._through(name)[-1]
        if step.dual:
            return map_error(response, self.start, step.after, change.to_new, change.to_old)
        return map_response(response, step.after, change.to_old)

    @analysing()
    def from_step(self, response: Response, name: str | None = None) -> Response:
        """Map a response of the graph after a step back into the first coordinates."""
        change, step = change_of(self._through(name)), self._through(name)[-1]
        if step.dual:
            return map_error(response, step.after, self.start, change.to_old, None)
        return map_response(response, self.start, change.to_new)

    def draw(self, *, expand: bool = False, ax: Any = None) -> Figure:
        """Draw one row for each step, with what the step removed and added."""
        return draw_steps(self.start, self.steps, expand, ax)

    def _repr_svg_(self) -> str:
        return as_svg(self.draw)

    def __repr__(self) -> str:
        return "\n".join([*map(repr, self.steps), verdict_on(self)])


def assigned_by(steps: Sequence[Step]) -> dict[str, Array]:
    """Return the eigenvalues that steps assign, by block; of two for one block, the later."""
    return {name: values for step in steps for name, values in step.assigned.items()}


def change_of(steps: Sequence[Step]) -> Composition:
    """Return the change of coordinates of several steps in a row."""
    plain = [step for step in steps if step.dual is None]
    if 0 < len(plain) < len(steps):
        raise DesignError(
            f"The step '{plain[0].name}' stands among observer steps. Wrap it in Dual(...)."
        )
    return Composition(tuple(step.change for step in steps))


def verdict_on(chain: Chain) -> str:
    """Say whether a chain ends in a cascade, or else which loops are left."""
    loops = [loop if len(loop) > 1 else (*loop, *loop) for loop in chain.graph.loops()]
    if not loops:
        return "The last graph is a cascade."
    return f"The last graph is not a cascade: {'; '.join(' <=> '.join(loop) for loop in loops)}."
