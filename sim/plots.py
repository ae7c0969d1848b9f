"""Plots of a response."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..blocks.block import Signal
from ..blocks.distributed.parabolic import ParabolicPDE
from ..blocks.lumped.conversions import labels
from ..errors import ModelError
from ..numerics.arrays import Array, as_count
from ..support.figures import legend, panels, plain, shown_once

if TYPE_CHECKING:
    from .response import Response

_MOST_LINES = 8
_MOST_FRAMES = 200
_MOST_COLUMNS = 2001  # of a heat map or a surface: more than a picture has pixels


def _lines(response: Response, names: Sequence[str], ax: Any) -> None:
    for name in names:
        values = response[name]
        for label, row in zip(labels(name, len(values)), values, strict=True):
            ax.plot(response.time, row, label=plain(label))
    ax.set(xlabel="$t$", ylabel=plain(", ".join(names)))
    ax.margins(x=0)
    ax.grid(alpha=0.3)
    if len(ax.get_lines()) > 1:
        legend(ax, ncols=1 + len(ax.get_lines()) // 5)


def plot_response(response: Response, names: Sequence[str], ax: Any) -> Figure:
    """Draw a panel for each name, and for each component of a PDE."""
    blocks = response.graph.blocks
    if not names:
        shown = (
            n for n, b in blocks.items() if isinstance(b, Signal) or response._model.parts[n].size
        )
        names = [
            n
            for n in shown
            if isinstance(blocks[n], ParabolicPDE) or len(response[n]) <= _MOST_LINES
        ]
    pdes = {
        name: response.graph[name].size
        for name in names
        if isinstance(response.graph[name], ParabolicPDE)
    }
    if isinstance(ax, Axes) and not pdes:
        _lines(response, names, ax)
        return shown_once(ax.figure)
    items = [(name, k) for name in names for k in range(pdes.get(name, 1))]
    columns = 1 if len(items) <= 3 or ax is not None else 2
    figure, axes = panels(ax, -(-len(items) // columns), columns, (5.6, 2.3))
    for (name, component), panel in zip(items, axes.flat, strict=False):
        if name in pdes:
            plot_field(response, name, component, panel, surface=False)
        else:
            _lines(response, [name], panel)
    for spare in axes.flat[len(items) :]:
        spare.remove()
    return figure


def plot_field(response: Response, name: str, component: int, ax: Any, *, surface: bool) -> Figure:
    """Draw one component of a PDE over t and z."""
    response = response._thinned(_MOST_COLUMNS)
    state = response.state(name)
    values = state[as_count(component, f"The component of '{name}'", 0, len(state) - 1)]
    label = plain(labels(name, len(state))[component])
    z, peak = np.linspace(0, response.graph[name].length, len(values)), abs(values).max() or 1.0
    signed = values.min() < -0.05 * peak and values.max() > 0.05 * peak
    colours = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak} if signed else {"cmap": "viridis"}
    if not surface:
        figure, ((ax,),) = panels(ax)
        mesh = ax.pcolormesh(response.time, z, values, rasterized=True, **colours)
        figure.colorbar(mesh, ax=ax, label=label)
        ax.set(xlabel="$t$", ylabel="$z$", xlim=response.time[[0, -1]], ylim=z[[0, -1]])
        return figure
    figure, ((ax,),) = panels(ax, size=(5.4, 4.4), subplot_kw={"projection": "3d"})
    if ax.name != "3d":
        raise ModelError('A surface needs axes that were made with projection="3d".')
    colours |= {"cmap": "coolwarm"} if signed else {}
    ax.plot_surface(
        *np.meshgrid(response.time, z),
        values,
        rcount=26,
        ccount=126,
        edgecolor="#00000030",
        linewidth=0.15,
        rasterized=True,
        **colours,
    )
    ax.set(xlabel="$t$", ylabel="$z$", title=label)
    ax.set_yticks(z[[0, len(z) // 2, -1]])
    ax.locator_params(axis="x", nbins=4)
    ax.view_init(elev=24, azim=-58)
    ax.set_box_aspect((1.35, 1, 0.8), zoom=0.92)
    return figure


def plot_norm(time: Array, norm: Array, decay_rate: float | None, ax: Any) -> Figure:
    """Draw a norm, and the least exponential of the given rate that bounds it."""
    figure, ((ax,),) = panels(ax)
    ax.plot(time, norm, label="norm")
    if norm.any():
        ax.set_yscale("log")
    if decay_rate is not None and norm.any():
        # Far below its peak the norm is rounding, which no decay rate bounds.
        real = norm > 1e-10 * norm.max()
        level = (np.log(norm[real]) + decay_rate * time[real]).max()
        limits = ax.get_ylim()
        ax.plot(
            time,
            np.exp(np.minimum(level - decay_rate * time, 700)),
            "k--",
            linewidth=1,
            label=f"$c\\,e^{{-{decay_rate:.4g}\\,t}}$",
        )
        ax.set_ylim(
            limits[0], min(2 * np.exp(min(level - decay_rate * time[0], 690)), 1e6 * limits[1])
        )
        legend(ax)
    ax.set(xlabel="$t$", ylabel="norm")
    ax.margins(x=0)
    ax.grid(alpha=0.3)
    return figure


def animate(response: Response, names: Sequence[str], ax: Any) -> FuncAnimation:
    """Show the PDEs' profiles, frame by frame."""
    names = names or [pde.name for pde in response.graph._all(ParabolicPDE)]
    if not names:
        raise ModelError("The graph has no PDE to animate.")
    figure, ((ax,),) = panels(ax)
    response, curves = response._thinned(_MOST_FRAMES), []
    for name in names:
        state = response.state(name)
        z = np.linspace(0, response.graph[name].length, state.shape[1])
        for label, values in zip(labels(name, len(state)), state, strict=True):
            curves.append((ax.plot(z, values[:, 0], label=plain(label))[0], values))
            ax.update_datalim([(0, values.min()), (0, values.max())])
    ax.autoscale_view()
    ax.set(xlabel="$z$")
    legend(ax, loc="upper right")

    def show(frame: int) -> list[Any]:
        for line, values in curves:
            line.set_ydata(values[:, frame])
        return [ax.set_title(f"t = {response.time[frame]:.4g}"), *(line for line, _ in curves)]

    return FuncAnimation(figure, show, len(response.time), interval=40)
