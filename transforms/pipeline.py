"""A sequence of transformations, as a value."""

from __future__ import annotations

from collections.abc import Iterator

from ..errors import ConvergenceError, DesignError, ModelError
from ..graph.dead_times import with_lone_transport
from ..graph.graph import CouplingGraph
from ..support.breakdown import designing
from ..support.names import unknown_name
from .chain import Chain
from .recent_steps import applied
from .step import Step, Transformation


def _blame_earlier_step(steps: list[Step], name: str, error: DesignError) -> None:
    """Raise with the true cause, if a step failed because an earlier one did not converge."""
    for step in steps:
        for condition in step.conditions:
            if condition.name == "Convergence" and not condition.holds:
                raise ConvergenceError(
                    f"The step '{name}' cannot go on, because '{step.name}' did not converge. "
                    f"{condition.statement}"
                ) from error


class Pipeline:
    """Transformations that are applied one after the other. Every edit returns a new pipeline.

    ``pipeline["backstepping"]`` is the transformation of that name.

    Parameters
    ----------
    *transformations : Transformation
        The steps, in order.

    See Also
    --------
    feedback_pipeline, observer_pipeline : The usual steps for a plant.

    Examples
    --------
    >>> pipeline = pb.Pipeline(pb.Backstepping(mu=2.0), pb.BoundaryFeedback())
    >>> pipeline.insert(pb.HopfCole(), before="backstepping").names
    ('hopf_cole', 'backstepping', 'boundary_feedback')
    >>> pipeline.run(pb.standard_plant(Lambda=1, A=4)).graph.is_cascade()
    True
    """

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
        names = []
        counts: dict[str, int] = {}
        for item in self._items:
            count = counts.get(item.name, 0) + 1
            counts[item.name] = count
            names.append(item.name if count == 1 else f"{item.name}_{count}")
        return tuple(names)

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
        if isinstance(item, str):
            return item in self.names
        return item in self._items

    def __len__(self) -> int:
        return len(self._items)

    def replace(self, name: str, *new: Transformation) -> Pipeline:
        """Put other transformations in the place of a step.

        Parameters
        ----------
        name : str
            The step to take out.
        *new : Transformation
            The steps to put there.

        Returns
        -------
        Pipeline
        """
        index = self._index(name)
        return Pipeline(*self._items[:index], *new, *self._items[index + 1 :])

    def insert(
        self, *new: Transformation, before: str | None = None, after: str | None = None
    ) -> Pipeline:
        """Add transformations before or after a step, or else at the end.

        Parameters
        ----------
        *new : Transformation
            The steps to add.
        before, after : str, optional
            The name of the step next to them. Give at most one of the two.

        Returns
        -------
        Pipeline
        """
        if before is not None and after is not None:
            raise ModelError("Give either `before` or `after`.")
        if before:
            index = self._index(before)
        elif after:
            index = self._index(after) + 1
        else:
            index = len(self)
        return Pipeline(*self._items[:index], *new, *self._items[index:])

    def remove(self, *names: str) -> Pipeline:
        """Leave steps out.

        Parameters
        ----------
        *names : str
            The steps to leave out.

        Returns
        -------
        Pipeline
        """
        dropped = [self._index(name) for name in names]
        kept = [item for index, item in enumerate(self._items) if index not in dropped]
        return Pipeline(*kept)

    def part(self, first: str | None = None, last: str | None = None) -> Pipeline:
        """Keep the steps from `first` to `last`, both included.

        Parameters
        ----------
        first, last : str, optional
            Names of steps. By default, the pipeline's own first and last.

        Returns
        -------
        Pipeline
        """
        start = self._index(first) if first else 0
        end = self._index(last) + 1 if last else len(self)
        if last and end <= start:
            raise ModelError(f"The step '{last}' comes before '{first}'.")
        return Pipeline(*self._items[start:end])

    @designing()
    def run(self, graph: CouplingGraph) -> Chain:
        """Apply the steps in turn, whether or not they end in a cascade.

        Parameters
        ----------
        graph : CouplingGraph
            The graph for the first step. If it has no PDE, its dead times become transport.

        Returns
        -------
        Chain

        Raises
        ------
        DesignError
            If a step does not find what it needs.
        ConvergenceError
            If that happens after a step that did not converge.
        """
        steps: list[Step] = []
        current = graph = with_lone_transport(graph)
        for name, item in zip(self.names, self._items, strict=True):
            try:
                step = applied(item, name, current)
            except DesignError as error:
                _blame_earlier_step(steps, name, error)
                raise
            if not isinstance(step, Step):
                raise ModelError(
                    f"The `apply` of '{name}' must return a Step, not {type(step).__name__}."
                )
            step.name = name
            steps.append(step)
            current = step.after
        return Chain(graph, steps)

    def __repr__(self) -> str:
        lines = ["Pipeline"]
        for name, item in zip(self.names, self._items, strict=True):
            lines.append(f"  {name}: {item!r}")
        return "\n".join(lines)
