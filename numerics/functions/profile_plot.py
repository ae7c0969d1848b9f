"""Draw a matrix that depends on z, from its values on each piece."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...support.figures import legend, panels, plain
from ..arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 200  # shared among the pieces
# The points keep this fraction of a piece away from its ends, where the next piece may take over.
_INSET = 1e-9
_STYLES = ("-", "--", ":", "-.")  # a column has its style, and a row its colour


def entry_label(name: str, shape: tuple[int, ...], i: int, j: int) -> str:
    """Return the label of a matrix's entry, with indices that count from 1."""
    if shape == (1, 1):
        return plain(name)
    return f"{plain(name)}$_{{{i + 1},{j + 1}}}$"


def points_on_pieces(breaks: Array) -> Array:
    """Return the z at which to draw, with a row for each piece."""
    inside = np.linspace(_INSET, 1 - _INSET, max(2, _POINTS // len(breaks)))
    return breaks[:-1, None] + np.diff(breaks)[:, None] * inside


def plot_profile(
    z: Array, values: Array, length: float, name: str, ax: Axes | None, note: str
) -> Figure:
    """Draw a line for each entry of `values`, which is indexed by piece, point, row and column."""
    figure, axes = panels(ax)
    panel = axes[0, 0]
    shape = values.shape[2:]
    for i, j in np.ndindex(shape):
        panel.plot(
            _joined_with_gaps(z),
            _joined_with_gaps(values[..., i, j]),
            _STYLES[j % len(_STYLES)],
            color=f"C{i}",
            label=entry_label(name, shape, i, j),
        )
    panel.set(xlabel=f"$z$ {note}".strip(), ylabel=f"{plain(name)}$(z)$", xlim=(0, length))
    panel.grid(alpha=0.3)
    if shape != (1, 1):
        legend(panel, ncols=shape[1])
    return figure


def _joined_with_gaps(pieces: Array) -> Array:
    """Join the rows with a NaN after each, so that no line is drawn across a jump."""
    return np.insert(pieces, pieces.shape[1], np.nan, axis=1).ravel()
