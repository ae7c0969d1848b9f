"""A sequence of transformations, as a value."""

from __future__ import annotations

from collections.abc import Iterator

from ..errors import ConvergenceError, DesignError, ModelError
from ..graph.graph import CouplingGraph
from ..support.breakdown import designing
from ..support.names import unknown_name
from .chain import Chain
from .step import Step, Transformation


def _blame_earlier_step(steps: list[Step], name: str, error: DesignError) -> None:
    """Raise with the true cause, if a step failed on what an inaccurate one left behind."""
    for step in steps:
        for condition in step.conditions:
            if condition.name == "Convergence" and not condition.holds:
                raise ConvergenceError(
                    f"The step '{name}' cannot go on, because '{step.name}' did not converge. "
                    f"{condition.statement}"
                ) from error


class Pipeline:
    """Transformations that are applied one after the other. Every edit returns a new pipeline."""

    def __init__(self, *transformations: Transformation) -> None:
        for item in transformations:
            if not isinstance(item, Transformation):
                hint = " Call the class to make one." if isinstance(item, type) else ""
                raise ModelError(
                    f"A pipeline holds transformations, and {item!r} is not one.{hint}"
                )
        self._items = transformations

    @property
    def names(self) -> tuple[str, ...]:
        """The steps' names. A name that comes again is numbered: "name", "name_2"."""
        plain = [item.name for item in self._items]
        counts = (plain[: k + 1].count(name) for k, name in enumerate(plain))
        return tuple(n if c == 1 else f"{n}_{c}" for n, c in zip(plain, counts, strict=True))

    def _index(self, name: str) -> int:
        if name not in self.names:
            raise ModelError(unknown_name("step", name, self.names))
        return self.names.index(name)

    def __getitem__(self, name: str) -> Transformation:
        return self._items[self._index(name)]

    def __iter__(self) -> Iterator[Transformation]:
        return iter(self._items)

    def __reversed__(self) -> Iterator[Transformation]:
        return reversed(self._items)

    def __contains__(self, item: object) -> bool:
        return item in (self.names if isinstance(item, str) else self._items)

    def __len__(self) -> int:
        return len(self._items)

    def _spliced(self, start: int, end: int, new: tuple[Transformation, ...]) -> Pipeline:
        return Pipeline(*self._items[:start], *new, *self._items[end:])

    def replace(self, name: str, *new: Transformation) -> Pipeline:
        """Put other transformations in the place of a step."""
        return self._spliced(self._index(name), self._index(name) + 1, new)

    def insert(
        self, *new: Transformation, before: str | None = None, after: str | None = None
    ) -> Pipeline:
        """Add transformations before or after a step, or else at the end."""
        if before is not None and after is not None:
            raise ModelError("Give either `before` or `after`.")
        index = self._index(before) if before else self._index(after) + 1 if after else len(self)
        return self._spliced(index, index, new)

    def remove(self, *names: str) -> Pipeline:
        """Leave steps out."""
        dropped = [self._index(name) for name in names]
        return Pipeline(*(item for k, item in enumerate(self._items) if k not in dropped))

    def part(self, first: str | None = None, last: str | None = None) -> Pipeline:
        """Keep the steps from `first` to `last`, both included."""
        start, end = self._index(first) if first else 0, self._index(last) + 1 if last else None
        if end is not None and end <= start:
            raise ModelError(f"The step '{last}' comes before '{first}'.")
        return Pipeline(*self._items[start:end])

    @designing()
    def run(self, graph: CouplingGraph) -> Chain:
        """Apply the steps in turn, whether or not they end in a cascade."""
        steps: list[Step] = []
        for name, item in zip(self.names, self._items, strict=True):
            try:
                step = item.apply(steps[-1].after if steps else graph)
            except DesignError as error:
                _blame_earlier_step(steps, name, error)
                raise
            if not isinstance(step, Step):
                raise ModelError(
                    f"The `apply` of '{name}' must return a Step, not {type(step).__name__}."
                )
            step.name = name
            steps.append(step)
        return Chain(graph, steps)

    def __repr__(self) -> str:
        lines = (f"  {name}: {item!r}" for name, item in zip(self.names, self._items, strict=True))
        return "\n".join(["Pipeline", *lines])
