"""The result of a simulation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..blocks.block import LumpedBlock, Signal
from ..blocks.distributed.parabolic import ParabolicPDE
from ..blocks.lumped.conversions import labels
from ..numerics.arrays import Array
from ..support.breakdown import analysing
from ..support.optional import require
from .model import Model
from .states import States
from .stepping.history import Past

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.figure import Figure


class Response(States):
    """Every state and signal of a graph at the times `time`, which is the last axis throughout.

    `response["y"]` is a signal, `response["heater"]` an ODE's state, `response[rod.at(0.3)]` a
    port, and `response.state("rod", z)` a PDE's state. As `initial`, it continues the run.
    """

    def __init__(
        self,
        model: Model,
        time: Array,
        X: Array,
        w: Array,
        history: Mapping[str, Past] | None = None,
    ) -> None:
        super().__init__(model, X, w)
        self.time, self._history = time, dict(history or {})

    def _thinned(self, most: int) -> Response:
        """Return the response at no more than `most` of its times, with the first and the last."""
        kept = np.unique(np.linspace(0, len(self.time) - 1, most).round().astype(int))
        return Response(self._model, self.time[kept], self._X[:, kept], self._w[:, kept])

    def _as_initial(self) -> dict[str, Any]:
        now = float(self.time[-1])
        return super()._as_initial() | {name: p.until(now) for name, p in self._history.items()}

    @analysing()
    def to_pandas(self, z: Any = None) -> Any:
        """Return a DataFrame indexed by time, with PDE states at z (default: 11 points)."""
        columns: dict[str, Array] = {}
        for name, block in self.graph.blocks.items():
            if isinstance(block, LumpedBlock):
                columns |= dict(zip(labels(name, len(self[name])), self[name], strict=True))
            elif isinstance(block, ParabolicPDE):
                points = np.linspace(0, block.length, 11) if z is None else np.ravel(z)
                for label, rows in zip(
                    labels(name, block.size), self.state(name, points), strict=True
                ):
                    columns |= {f"{label}({p:g})": row for p, row in zip(points, rows, strict=True)}
        pandas = require("pandas", "pandas")
        return pandas.DataFrame(columns, index=pandas.Index(self.time, name="t"))

    @analysing()
    def plot(self, *names: str, ax: Any = None) -> Figure:
        """Draw lumped blocks and signals as lines, and PDEs as heat maps; by default all of them.

        `ax` is one axes for lines alone, or a list with one for each panel.
        """
        from .plots import plot_response

        return plot_response(self, names, ax)

    @analysing()
    def plot_heatmap(self, name: str, component: int = 0, *, ax: Any = None) -> Figure:
        """Draw one component of a PDE's state over time and space."""
        from .plots import plot_field

        return plot_field(self, name, component, ax, surface=False)

    @analysing()
    def plot_surface(self, name: str, component: int = 0, *, ax: Any = None) -> Figure:
        """Draw one component of a PDE's state as a surface; `ax` must be three-dimensional."""
        from .plots import plot_field

        return plot_field(self, name, component, ax, surface=True)

    @analysing()
    def plot_norm(self, *names: str, decay_rate: float | None = None, ax: Any = None) -> Figure:
        """Draw the norm on a logarithmic axis, beside an exponential of the given rate."""
        from .plots import plot_norm

        return plot_norm(self.time, self.norm(*names), decay_rate, ax)

    @analysing()
    def animate(self, *names: str, ax: Any = None) -> FuncAnimation:
        """Return an animation of the PDEs' states, by default of all."""
        from .plots import animate

        return animate(self, names, ax)

    def __repr__(self) -> str:
        names = [
            n
            for n, b in self.graph.blocks.items()
            if isinstance(b, Signal) or self._model.parts[n].size
        ]
        span = f"{len(self.time)} times from {self.time[0]:g} to {self.time[-1]:g}"
        return f"<Response at {span}: {', '.join(names)}>"
