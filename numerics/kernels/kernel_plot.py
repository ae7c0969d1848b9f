"""Plots of profiles and kernels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...support.figures import legend, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..functions.profile import Profile
    from .kernel import Kernel


def _entry(name: str, shape: tuple[int, int], i: int, j: int) -> str:
    return plain(name) + (f"$_{{{i + 1},{j + 1}}}$" if shape != (1, 1) else "")


def plot_profile(profile: Profile, name: str, ax: Any) -> Figure:
    """Draw a line for each entry, with a gap at each break."""
    figure, ((ax,),) = panels(ax)
    inside = np.linspace(1e-9, 1 - 1e-9, max(2, 200 // len(profile.breaks)))
    z = profile.breaks[:-1, None] + np.diff(profile.breaks)[:, None] * inside
    z, values = (np.insert(x, len(inside), np.nan, axis=1) for x in (z, profile(z)))
    for i, j in np.ndindex(profile.shape):
        style = ["-", "--", ":", "-."][j % 4]
        ax.plot(
            z.ravel(),
            values[..., i, j].ravel(),
            style,
            color=f"C{i}",
            label=_entry(name, profile.shape, i, j),
        )
    ax.set(xlabel="$z$", ylabel=f"{plain(name)}$(z)$", xlim=(0, profile.length))
    ax.grid(alpha=0.3)
    if profile.shape != (1, 1):
        legend(ax, ncols=profile.shape[1])
    return figure


def plot_kernel(kernel: Kernel, name: str, ax: Any) -> Figure:
    """Draw filled contours of each entry."""
    size, length = kernel.diffusion.shape[0], kernel.diffusion.length
    figure, axes = panels(ax, size, size, (3.5, 2.8), sharex=True, sharey=True)
    grid = np.linspace(0, length, 49)
    z, s = (grid[index] for index in np.tril_indices(len(grid)))
    values = kernel(z, s)
    for (i, j), ax in np.ndenumerate(axes):
        peak = max(abs(values[:, i, j]).max(), 1e-9 * abs(values).max()) or 1.0
        filled = ax.tricontourf(z, s, values[:, i, j], np.linspace(-peak, peak, 42), cmap="RdBu_r")
        figure.colorbar(filled, ax=ax, ticks=[-peak, 0, peak], format="%.3g")
        for curve in kernel.kinks(i, j):
            ax.plot(*curve, "k--", linewidth=0.9)
        ax.plot([0, length], [0, length], "k", linewidth=0.8)
        ax.text(
            0.06,
            0.92,
            f"{_entry(name, (size, size), i, j)}$(z, s)$",
            transform=ax.transAxes,
            va="top",
            size="large",
        )
        ax.set(xlabel="$z$" * (i == size - 1), ylabel="$s$" * (j == 0), aspect="equal")
        ax.spines[["top"]].set_visible(False)
    return figure
