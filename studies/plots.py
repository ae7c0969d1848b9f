"""Draw the columns of a study over its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from ..support.figures import Panels, legend, panels, wrapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS_IN_A_ROW = 3
_LINEAR_SPAN = 50  # positive values that span more than this ratio get a logarithmic axis
_HEIGHT_OF_CROSS = 0.04  # a failed case is marked at this fraction of the panel's height


def plot_columns(
    columns: Sequence[tuple[str, Array]],
    parameters: Mapping[str, Array],
    labels: Sequence[str],
    ax: Panels | None,
) -> Figure:
    """Draw a panel for each named column. `labels` names the cases, for a bar chart."""
    across = min(len(columns), _PANELS_IN_A_ROW) if ax is None else len(columns)
    figure, axes = panels(ax, ceil(len(columns) / across), across, (4.2, 3.0))
    names = [wrapped(name) for name in parameters]
    x, *others = parameters.values()
    for (column, values), panel in zip(columns, axes.flat, strict=False):
        title = wrapped(column.replace("_", " "))
        if x.dtype == object:
            _bars(panel, labels, values)
            panel.set_title(title)
        elif others and others[0].dtype != object:
            _coloured_dots(panel, x, others[0], values, title)
            panel.set(xlabel=names[0], ylabel=names[1])
        else:
            _curve(panel, x, values, "o" if others else "o-")
            panel.set(xlabel=names[0], ylabel=title)
    for spare in axes.flat[len(columns) :]:
        spare.remove()
    return figure


def _scale(values: Array) -> str:
    finite = values[np.isfinite(values)]
    if len(finite) == 0 or finite.min() <= 0:
        return "linear"
    return "log" if finite.max() > _LINEAR_SPAN * finite.min() else "linear"


def _mark_failed(ax: Any, x: Array, y: Array, **style: Any) -> None:
    if len(x):
        ax.plot(x, y, "kx", label="failed", **style)
        legend(ax)


def _bars(ax: Any, labels: Sequence[str], values: Array) -> None:
    """Draw a bar for each case, the first at the top."""
    lengths = np.where(np.isfinite(values), values, 0)
    bars = ax.barh(range(len(values)), lengths, tick_label=[wrapped(label) for label in labels])
    texts = [f"{value:.4g}" if np.isfinite(value) else "no value" for value in values]
    ax.bar_label(bars, texts, padding=3)
    ax.set_ylim(len(values) - 0.4, -0.6)
    ax.margins(x=0.25)


def _coloured_dots(ax: Any, x: Array, y: Array, values: Array, title: str) -> None:
    """Draw a dot for each case, and a cross for each that failed. Both signs get a colour each."""
    failed = ~np.isfinite(values)
    colours = {}
    if (values < 0).any() and (values > 0).any():
        peak = abs(values[~failed]).max(initial=0)
        colours = {"cmap": "RdBu", "vmin": -peak, "vmax": peak}
    elif _scale(values) == "log":
        colours = {"norm": "log"}
    ax.set(xscale=_scale(x), yscale=_scale(y))
    dots = ax.scatter(x, y, c=values, edgecolors="k", linewidths=0.4, **colours)
    ax.figure.colorbar(dots, ax=ax, label=title)
    _mark_failed(ax, x[failed], y[failed])


def _curve(ax: Any, x: Array, values: Array, style: str) -> None:
    """Draw the values over x, and a cross just above the axis for each case that failed."""
    order = np.argsort(x)
    ax.set(xscale=_scale(x), yscale=_scale(values))
    ax.plot(x[order], values[order], style, markersize=4)
    failed = x[~np.isfinite(values)]
    heights = np.full(len(failed), _HEIGHT_OF_CROSS)
    _mark_failed(ax, failed, heights, transform=ax.get_xaxis_transform())
    ax.grid(alpha=0.3)
