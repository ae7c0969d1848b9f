"""Make figures without importing matplotlib until one is wanted."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import partial
from io import BytesIO
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from ..errors import ModelError
from .progress import pulse

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

Panels: TypeAlias = "Axes | Sequence[Axes] | NDArray[np.object_]"
"""matplotlib axes: one, or a list or an array with one for each panel."""

_DOTS_PER_INCH = 130
_PNG_COMPRESSION = 3  # a third quicker than the default, for files that are 3% larger
_MOST_LEGEND_ENTRIES = 12  # a longer legend would hide the plot
_LONGEST_LINE, _MOST_LINES = 22, 3  # of a label

_LONG_LOG_AXIS = 1e3  # the ratio of its ends; it then has at least three major ticks

_DETACHED = ContextVar("detached", default=False)


def new_figure(
    width: float, height: float, layout: Literal["constrained"] | None = "constrained"
) -> Figure:
    """Return a pyplot figure; or, within `detached`, one that opens no window."""
    if _DETACHED.get():
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure((width, height), layout=layout)
        FigureCanvasAgg(figure)  # attaches itself to the figure
        return figure
    from matplotlib import pyplot

    return shown_once(pyplot.figure(figsize=(width, height), layout=layout))


def shown_once(figure: Any) -> Figure:
    """Keep a notebook from showing a figure twice: as a cell's value, and as an open figure."""
    if getattr(figure.canvas, "manager", None) and _is_inline():
        figure._repr_mimebundle_ = partial(_close_when_shown, figure)
    return figure


def _is_inline() -> bool:
    from matplotlib import get_backend

    return get_backend().endswith("inline")


def _close_when_shown(figure: Figure, **_: Any) -> dict[str, Any]:
    """IPython calls this when it shows the figure, and takes the picture from matplotlib."""
    from matplotlib import pyplot

    pyplot.close(figure)
    return {}


def panels(
    ax: Any, rows: int = 1, columns: int = 1, size: tuple[float, float] = (6, 3.6), **options: Any
) -> tuple[Figure, Any]:
    """Return a figure and rows x columns axes: the user's, or new ones of `size` each."""
    if ax is None:
        ax = new_figure(size[0] * columns, size[1] * rows).subplots(rows, columns, **options)
    if np.size(ax) != rows * columns:
        raise ModelError(
            f"This plot has {rows * columns} panel(s), but `ax` holds {np.size(ax)} axes."
        )
    grid = np.reshape(ax, (rows, columns))
    return shown_once(grid[0, 0].figure), grid


def detached(draw: Callable[[], Figure]) -> Figure:
    """Call a plotting function for a figure that pyplot does not know of."""
    token = _DETACHED.set(True)
    try:
        return draw()
    finally:
        _DETACHED.reset(token)


def as_bytes(draw: Callable[[], Figure], kind: str) -> bytes:
    """Return a plot as the contents of a "png" or an "svg" file."""
    pulse()
    stream = BytesIO()
    # Without a date, the same plot always gives the same file.
    options: dict[str, Any] = {"metadata": {"Date": None}} if kind == "svg" else {}
    if kind == "png":
        options["pil_kwargs"] = {"compress_level": _PNG_COMPRESSION}
    detached(draw).savefig(stream, format=kind, dpi=_DOTS_PER_INCH, **options)
    return stream.getvalue()


def as_svg(draw: Callable[[], Figure]) -> str:
    """Return a plot as SVG text."""
    return as_bytes(draw, "svg").decode()


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def wrapped(text: str) -> str:
    """Return a user's text in lines that fit along a small panel."""
    lines = textwrap.wrap(text, _LONGEST_LINE, max_lines=_MOST_LINES, placeholder="…")
    return plain("\n".join(lines))


def label_time(ax: Any) -> None:
    """Label the x axis as time. Long numbers get a common power of ten, so they do not collide."""
    ax.set_xlabel("$t$")
    if ax.get_xscale() == "linear":
        ax.ticklabel_format(axis="x", scilimits=(-2, 4), useMathText=True)


def thin_log_ticks(ax: Any) -> None:
    """Leave out the minor ticks of a long logarithmic axis. They crowd, and are slow to draw."""
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and high > _LONG_LOG_AXIS * low:
            axis.set_ticks([], minor=True)


def legend(ax: Any, **options: Any) -> None:
    """Add a legend of all labelled lines, also those whose label starts with an underscore."""
    lines = [line for line in ax.get_lines() if not line.get_label().startswith("_child")]
    if 0 < len(lines) <= _MOST_LEGEND_ENTRIES:
        # matplotlib drops a label that starts with an underscore, so the texts are set afterwards.
        box = ax.legend(lines, ["x"] * len(lines), fontsize="small", **options)
        for text, line in zip(box.get_texts(), lines, strict=True):
            text.set_text(line.get_label())
