"""Draw a kernel from its values on the triangle."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ...support.figures import Panels, panels
from ..arrays import Array
from ..functions.profile_plot import entry_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Curve = tuple[Array, Array]  # the z and the s of its points

_POINTS_ALONG_SIDE = 49
_LEVELS = 42  # even, so that zero lies inside a band and its rounding errors draw no contour
# A colour scale spans at least this fraction of the largest entry, so that rounding stays blank.
_LEAST_SCALE = 1e-9


def points_on_triangle(length: float) -> tuple[Array, Array]:
    """Return the z and the s at which to draw, as flat lists."""
    grid = np.linspace(0, length, _POINTS_ALONG_SIDE)
    rows, columns = np.tril_indices(len(grid))
    return grid[rows], grid[columns]


def plot_kernel(
    z: Array,
    s: Array,
    values: Array,
    kinks: Mapping[tuple[int, int], list[Curve]],
    name: str,
    ax: Panels | None,
    note: str,
) -> Figure:
    """Draw filled contours of each entry of `values`, which is indexed by point, row and column."""
    size, length = values.shape[1], z.max()
    figure, axes = panels(ax, size, size, (3.5, 2.8), sharex=True, sharey=True)
    for (i, j), panel in np.ndenumerate(axes):
        entry = values[:, i, j]
        peak = max(abs(entry).max(), _LEAST_SCALE * abs(values).max()) or 1.0
        filled = panel.tricontourf(z, s, entry, np.linspace(-peak, peak, _LEVELS), cmap="RdBu_r")
        figure.colorbar(filled, ax=panel, ticks=[-peak, 0, peak], format="%.3g")
        for curve in kinks[i, j]:
            panel.plot(*curve, "k--", linewidth=0.9)
        panel.plot([0, length], [0, length], "k", linewidth=0.8)
        label = f"{entry_label(name, (size, size), i, j)}$(z, s)$"
        corner = (0.06, 0.92) if z.sum() > s.sum() else (0.55, 0.2)  # where the kernel is zero
        panel.text(*corner, label, transform=panel.transAxes, va="top", size="large")
        panel.set_xlabel(f"$z$ {note}".strip() if i == size - 1 else "")
        panel.set_ylabel("$s$" if j == 0 else "")
        panel.set_aspect("equal")
        panel.spines["top"].set_visible(False)
    return figure
