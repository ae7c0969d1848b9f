"""What a pipeline returns: its steps, one after the other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.distributed.parabolic import ParabolicPDE
from ..errors import DesignError, ModelError
from ..graph.graph import CouplingGraph, blocks_of
from ..numerics.arrays import Array
from ..numerics.functions.profile import Profile
from ..numerics.kernels.kernel import Kernel
from ..sim.results.response import Response
from ..support.breakdown import analysing
from ..support.figures import as_svg
from ..support.names import unknown_name
from .changes.change import Composition
from .changes.restating import Restatement
from .own_coordinates import (
    SHAPES,
    WEIGHTS,
    Coordinates,
    OwnKernel,
    coordinates_after,
    marked,
    own_profile,
)
from .pictures import draw_stages
from .response_mapping import map_error, map_response
from .step import Condition, Step, caption_of
from .verify import Verification, verify

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Chain:
    """The steps that a `Pipeline` made, from a first graph to a last one.

    ``chain["K"]`` is the result of that name, whichever step solved for it. Each argument is also
    an attribute.

    Parameters
    ----------
    start : CouplingGraph
        The graph before the first step.
    steps : list of Step
        Each begins with the graph that the one before it made.
    """

    def __init__(self, start: CouplingGraph, steps: Sequence[Step]) -> None:
        self.start = start
        self.steps = tuple(steps)

    @property
    def graph(self) -> CouplingGraph:
        """The graph after the last step."""
        return self.steps[-1].after if self.steps else self.start

    def step(self, name: str) -> Step:
        """Return a step by name.

        Parameters
        ----------
        name : str
            One of the pipeline's `names`.

        Returns
        -------
        Step
        """
        return self._steps_through(name)[-1]

    def _steps_through(self, name: str | None) -> tuple[Step, ...]:
        """Return the steps up to and including the named one, or all of them."""
        if name is None:
            return self.steps
        names = [step.name for step in self.steps]
        if name not in names:
            raise ModelError(unknown_name("step", name, names))
        return self.steps[: names.index(name) + 1]

    @cached_property
    def results(self) -> Mapping[str, Any]:
        """Everything that the steps solved for. Of two with one name, this has the later."""
        results: dict[str, Any] = {}
        for count, step in enumerate(self.steps):
            own = self._coordinates(count)
            for name, value in step.results.items():
                results[name] = marked(value, own) if own else value
        return results

    def _coordinates(self, count: int) -> Coordinates | None:
        """Return what the first this many steps made of the plant's PDE, if it has just one."""
        pdes = blocks_of(self.start, DistributedBlock)
        pdes = [pde for pde in pdes if isinstance(pde, ParabolicPDE)] or pdes
        return coordinates_after(pdes[0], self.steps[:count]) if len(pdes) == 1 else None

    def in_plant_coordinates(self, name: str) -> Any:
        """Return a result on the plant's own axis, and for the plant's own state.

        ``chain[name]`` belongs to the graph that its step was given. The steps before it may have
        scaled the axis to the unit interval, turned it round, sorted the components, or multiplied
        the state by a function of z. This undoes these four.

        Parameters
        ----------
        name : str
            One of the `results`.

        Returns
        -------
        Kernel, Profile or ndarray
            A kernel or a weight gives the same integral as the step's. If the axis was turned
            round, a kernel lives on s >= z. What has no z is returned as it is.

        Raises
        ------
        ModelError
            For a profile that is neither a weight nor a shape of the state.

        Examples
        --------
        >>> plant = pb.standard_plant(Lambda=1.0, A=5.0, length=0.5)
        >>> chain = pb.design(plant, 1.0).feedback
        >>> kernel = chain.in_plant_coordinates("K")
        >>> print(np.round(kernel(0.4, 0.2) / chain["K"](0.8, 0.4), 6))
        [[2.]]
        """
        value = self[name]
        count = max(k for k, step in enumerate(self.steps) if name in step.results)
        own = self._coordinates(count)
        if own is None or not own.is_changed or not isinstance(value, Kernel | Profile):
            return value
        if isinstance(value, Kernel):
            rods, identity = (
                blocks_of(self.start, ParabolicPDE),
                value.diffusion.stretched(own.length),
            )
            return OwnKernel(value, own, rods[0].diffusion if rods else identity)
        if name not in (*WEIGHTS, *SHAPES):
            raise ModelError(
                f"The result '{name}' is a coefficient of its step's graph, and has no meaning in "
                f"the plant's coordinates. Kernels have, and so have {', '.join(WEIGHTS + SHAPES)}."
            )
        return own_profile(value, own, is_weight=name in WEIGHTS)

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
        """Check each step with the function `verify`.

        Parameters
        ----------
        tolerance : float
            The largest relative residual that passes.

        Returns
        -------
        list of Verification
            One for each step.
        """
        return [verify(step, tolerance) for step in self.steps]

    @analysing()
    def to_step(self, response: Response, name: str | None = None) -> Response:
        """Map a response into the coordinates after a step.

        Parameters
        ----------
        response : Response
            One of any graph that holds the plant, such as a closed loop. For an observer's chain,
            one of the error dynamics.
        name : str, optional
            The step. By default, the last.

        Returns
        -------
        Response
            The same motion, in the graph after that step.
        """
        start, steps = _mapped_part(self.start, self._steps_through(name))
        if not steps:
            return response
        change = change_of(steps)
        last = steps[-1]
        if last.dual is not None:
            return map_error(response, start, last.after, change.to_new, change.to_old)
        return map_response(response, last.after, change.to_old)

    @analysing()
    def from_step(self, response: Response, name: str | None = None) -> Response:
        """Map a response of the graph after a step back into the first coordinates.

        Parameters
        ----------
        response : Response
            One of the graph after the step.
        name : str, optional
            The step. By default, the last.

        Returns
        -------
        Response
            The same motion, in the graph `start`.
        """
        start, steps = _mapped_part(self.start, self._steps_through(name))
        if not steps:
            return response
        change = change_of(steps)
        last = steps[-1]
        if last.dual is not None:
            return map_error(response, last.after, start, change.to_old, None)
        return map_response(response, self.start, change.to_new)

    def draw(self, *, expand: bool = False, ax: Axes | None = None) -> Figure:
        """Draw one row for each step, with what the step removed and added.

        Parameters
        ----------
        expand : bool
            Give each component of a PDE a box of its own.
        ax : matplotlib axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        stages = [(caption_of(step), step.after) for step in self.steps]
        return draw_stages(self.start, stages, expand, ax)

    def _repr_svg_(self) -> str:
        return as_svg(self.draw)

    def __repr__(self) -> str:
        return "\n".join([*map(repr, self.steps), verdict_on(self)])


def assigned_by(steps: Sequence[Step]) -> dict[str, Array]:
    """Return the eigenvalues that steps assign, by block; of two for one block, the later."""
    assigned: dict[str, Array] = {}
    for step in steps:
        assigned.update(step.assigned)
    return assigned


def change_of(steps: Sequence[Step]) -> Composition:
    """Return the change of coordinates of several steps in a row."""
    feedback_steps = [step for step in steps if step.dual is None]
    if 0 < len(feedback_steps) < len(steps):
        name = feedback_steps[0].name
        raise DesignError(f"The step '{name}' stands among observer steps. Wrap it in Dual(...).")
    return Composition(tuple(step.change for step in steps))


def verdict_on(chain: Chain) -> str:
    """Say whether a chain ends in a cascade, or else which loops are left."""
    loops = []
    for names in chain.graph.loops():
        if len(names) == 1:
            loops.append(f"{names[0]} <=> {names[0]}")
        else:
            loops.append(" <=> ".join(names))
    if not loops:
        return "The last graph is a cascade."
    return f"The last graph is not a cascade: {'; '.join(loops)}."


def after_restating(
    start: CouplingGraph, steps: Sequence[Step]
) -> tuple[CouplingGraph, Sequence[Step]]:
    """Return the graph after the leading steps that restate the plant, and the other steps."""
    while steps and isinstance(steps[0].change, Restatement) and steps[0].dual is None:
        start, steps = steps[0].after, steps[1:]
    return start, steps


def _mapped_part(
    start: CouplingGraph, steps: Sequence[Step]
) -> tuple[CouplingGraph, Sequence[Step]]:
    """Return where a response starts from. An observer's error is that of the restated plant."""
    if any(step.dual is not None for step in steps):
        return after_restating(start, steps)
    return start, steps
