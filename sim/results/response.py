"""The result of a simulation. matplotlib is slow to import, so only a plot does that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.lumped.conversions import labels
from ...blocks.lumped.nonlinear import Saturation
from ...blocks.lumped.timing import SampledLaw
from ...errors import ModelError, expect
from ...graph.graph import blocks_of
from ...graph.stacks import stacks_of
from ...numerics.arrays import Array, as_count
from ...support.breakdown import analysing
from ...support.figures import Panels
from ...support.names import component_labels
from ...support.optional import require
from ..modelling.model import Model
from ..stepping.history import Past
from .plot_data import FieldData, LineData, with_unit
from .states import States, contents_of, names_with_state

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_POINTS_IN_TABLE = 11
_MOST_LINES = 8  # a block with more components is plotted only if it is named, or all there is
_MOST_FRAMES = 200
_MOST_COLUMNS = 2001  # of a heat map or a surface: more than a picture has pixels


class Response(States):
    """Every state and signal of a graph over time, which is the last axis throughout.

    ``response["y"]`` is a signal, ``response["heater"]`` an ODE's state,
    ``response[rod.at(0.3)]`` a port, and ``response.state("rod", z)`` a PDE's state. As the
    `initial` of `simulate`, a response continues its run.

    Attributes
    ----------
    time : ndarray
        The output times.
    """

    def __init__(
        self,
        model: Model,
        time: Array,
        X: Array,
        w: Array,
        history: Mapping[str, Past] | None = None,
    ) -> None:
        super().__init__(model, X, w, history)
        self.time = time

    def _fields(self, name: str, most_times: int) -> list[FieldData]:
        """Return each component of a PDE at some of the times, with the first and the last."""
        model, X, w = contents_of(self)
        kept = np.unique(np.linspace(0, len(self.time) - 1, most_times).round().astype(int))
        state = States(model, X[:, kept], w[:, kept]).state(name)
        z = np.linspace(self.graph[name].start, self.graph[name].length, state.shape[1])
        components = zip(component_labels(name, len(state)), state, strict=True)
        return [FieldData(label, self.time[kept], z, values) for label, values in components]

    def _walls(self, names: Sequence[str], most_times: int) -> dict[str, list[FieldData]]:
        """Return the PDEs among the names, with joined ones as one under the first one's name."""
        walls = {}
        for stack in stacks_of(self.graph[name] for name in names):
            layers = [self._fields(block.name, most_times) for block, _ in stack]
            z = np.concatenate(
                [own[0].z + layer.offset for own, layer in zip(layers, stack, strict=True)]
            )
            joints = tuple(block.start + offset for block, offset in stack[1:])
            first, last = stack[0].block, stack[-1].block
            name = first.name if first is last else f"{first.name} to {last.name}"
            walls[first.name] = [
                FieldData(
                    label, parts[0].time, z, np.vstack([part.values for part in parts]), joints
                )
                for label, *parts in zip(component_labels(name, first.size), *layers, strict=True)
            ]
        return walls

    def _component(self, name: str, component: int) -> FieldData:
        fields = self._fields(name, _MOST_COLUMNS)
        return fields[as_count(component, f"The component of '{name}'", 0, len(fields) - 1)]

    def _main_names(self) -> list[str]:
        """Return the signals, and the blocks that have a state."""
        stateful = [n for n in names_with_state(self) if not isinstance(self.graph[n], SampledLaw)]
        return [name for name, b in self.graph.blocks.items() if b.is_signal or name in stateful]

    def _limits(self, name: str) -> tuple[float, ...]:
        """Return the finite limits within which a saturation or a controller keeps a signal."""
        found: list[Any] = [
            (law.marks or {}).get(name, ()) for law in blocks_of(self.graph, SampledLaw)
        ]
        feeding = [c for c in self.graph.couplings if c.target.block.name == name]
        if len(feeding) == 1 and np.array_equal(feeding[0].gain, np.eye(len(feeding[0].gain))):
            source = feeding[0].source.block
            found += [source.lower, source.upper] if isinstance(source, Saturation) else []
        limits = np.concatenate([np.zeros(0), *map(np.ravel, found)])
        return tuple(np.unique(limits[np.isfinite(limits)]).tolist())

    def _is_field(self, name: str) -> bool:
        return isinstance(self.graph[name], DistributedBlock)

    @analysing()
    def to_pandas(self, z: ArrayLike | None = None) -> DataFrame:
        """Return a table with a row for each time, and a column for each component.

        Parameters
        ----------
        z : array_like, optional
            The points at which the PDEs' states are given; by default 11 even ones.

        Returns
        -------
        pandas.DataFrame
        """
        columns: dict[str, Array] = {}
        for name, block in self.graph.blocks.items():
            if not isinstance(block, DistributedBlock):
                columns |= dict(zip(labels(name, len(self[name])), self[name], strict=True))
                continue
            if z is None:
                points = np.linspace(block.start, block.length, _POINTS_IN_TABLE)
            else:
                points = np.ravel(z)
            for label, rows in zip(labels(name, block.size), self.state(name, points), strict=True):
                columns |= {f"{label}({p:g})": row for p, row in zip(points, rows, strict=True)}
        pandas = require("pandas", "pandas")
        return pandas.DataFrame(columns, index=pandas.Index(self.time, name="t"))

    @analysing()
    def plot(
        self, *names: str, ax: Panels | None = None, units: Mapping[str, str] | None = None
    ) -> Figure:
        """Draw lumped blocks and signals as lines, and PDEs as heat maps.

        Joined PDEs are drawn as one field. The set-point "r" is drawn into the panel of the signal
        before it. The limits of a saturation, and the bounds of a follower, are marked.

        Parameters
        ----------
        *names : str
            What to draw; by default the signals, and the blocks that have a state.
        ax : Panels, optional
            One axes for lines alone, or a list with one for each panel.
        units : dict, optional
            The units to show on the axes: of "t", of "z", and of each name.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .plots import plot_panels

        main = self._main_names()
        small = [name for name in main if self._is_field(name) or len(self[name]) <= _MOST_LINES]
        chosen = names or small or main or list(self.graph)
        if not chosen:
            raise ModelError("The graph is empty, so there is nothing to plot.")
        # Given a panel for each layer, each is drawn by itself.
        apart = sum(self.graph[name].size if self._is_field(name) else 1 for name in chosen)
        is_apart = ax is not None and np.size(cast(Any, ax)) == apart
        walls = {} if is_apart else self._walls(chosen, _MOST_COLUMNS)
        expect(units, Mapping | None, '`units` as a dict, such as {"t": "s", "y": "K"}')
        units = units or {}
        items: list[LineData | FieldData] = []
        for name in chosen:
            unit = str(units.get(name, ""))
            if self._is_field(name):
                fields = self._fields(name, _MOST_COLUMNS) if is_apart else walls.get(name, [])
                items += [own._replace(label=with_unit(own.label, unit)) for own in fields]
            else:
                limits = self._limits(name)
                items.append(LineData(name, self.time, self[name], limits, name == "r", unit))
        return plot_panels(items, ax, units, joins_set_point=bool(names) and not is_apart)

    @analysing()
    def plot_heatmap(self, name: str, component: int = 0, *, ax: Axes | None = None) -> Figure:
        """Draw one component of a PDE's state over time and space.

        Parameters
        ----------
        name : str
            The PDE's name.
        component : int
            Counted from 0.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .plots import plot_heatmap

        return plot_heatmap(self._component(name, component), ax)

    @analysing()
    def plot_surface(self, name: str, component: int = 0, *, ax: Axes | None = None) -> Figure:
        """Draw one component of a PDE's state as a surface.

        Parameters
        ----------
        name : str
            The PDE's name.
        component : int
            Counted from 0.
        ax : matplotlib.axes.Axes, optional
            Axes that were made with ``projection="3d"``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .plots import plot_surface

        return plot_surface(self._component(name, component), ax)

    @analysing()
    def plot_norm(
        self, *names: str, decay_rate: float | None = None, ax: Axes | None = None
    ) -> Figure:
        """Draw the norm on a logarithmic axis.

        Parameters
        ----------
        *names : str
            The blocks to count; by default all.
        decay_rate : float, optional
            Also draw the least exponential of this rate that bounds the norm.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .plots import plot_norm

        return plot_norm(self.time, self.norm(*names), decay_rate, ax)

    @analysing()
    def animate(self, *names: str, ax: Axes | None = None) -> FuncAnimation:
        """Return an animation of the PDEs' states.

        Parameters
        ----------
        *names : str
            The PDEs to show; by default all.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.animation.FuncAnimation
        """
        from .plots import animate

        chosen = names or [name for name in self.graph if self._is_field(name)]
        if not chosen:
            raise ModelError("The graph has no PDE to animate.")
        for name in chosen:
            self.state(name, [])  # refuses a block that is no PDE
        walls = self._walls(chosen, _MOST_FRAMES).values()
        return animate([field for wall in walls for field in wall], ax)

    def __repr__(self) -> str:
        span = f"{len(self.time)} times from {self.time[0]:g} to {self.time[-1]:g}"
        return f"<Response at {span}: {', '.join(self._main_names())}>"
