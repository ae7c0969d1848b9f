"""Plots of values over time."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import ModelError
from ...numerics.arrays import Array
from ...support.figures import (
    label_time,
    legend,
    panels,
    plain,
    shown_once,
    thin_log_ticks,
    wrapped,
)
from ...support.names import component_labels
from .plot_data import FieldData, LineData, with_unit

_LINES_IN_LEGEND_COLUMN = 5
_MOST_PANELS_IN_ONE_COLUMN = 3
# A field that reaches this fraction of its peak on both sides of zero gets a colour for each sign.
_FRACTION_OF_OTHER_SIGN = 0.05
# Below this fraction of its peak a norm is rounding, which no decay rate bounds.
_ROUNDING = 1e-10
_LARGEST_EXPONENT = 690  # exp overflows from 710 on


def _draw_lines(items: Sequence[LineData], ax: Axes) -> None:
    for name, time, values, _, is_set_point, _ in items:
        style: dict[str, Any] = {"linestyle": "--"} if is_set_point and len(items) > 1 else {}
        for label, row in zip(component_labels(name, len(values)), values, strict=True):
            ax.plot(time, row, label=wrapped(label), **style)
    limits = sorted({limit for item in items for limit in item.limits})
    for number, limit in enumerate(limits):
        ax.axhline(limit, color="C3", linestyle=":", linewidth=1, label=None if number else "limit")
    ax.set_ylabel(wrapped(with_unit(", ".join(item.name for item in items), items[0].unit)))
    label_time(ax)
    ax.margins(x=0)
    ax.grid(alpha=0.3)
    if len(ax.get_lines()) > 1:
        legend(ax, ncols=1 + len(ax.get_lines()) // _LINES_IN_LEGEND_COLUMN)


def plot_panels(
    items: Sequence[LineData | FieldData],
    ax: Any,
    units: Mapping[str, str],
    *,
    joins_set_point: bool,
) -> Figure:
    """Draw a panel for each item, or all lines into the one axes that is given."""
    lines = [item for item in items if isinstance(item, LineData)]
    if isinstance(ax, Axes) and len(lines) == len(items):
        _draw_lines(lines, ax)
        ax.set_xlabel(with_unit("$t$", units.get("t")))
        return shown_once(ax.figure)
    groups: list[list[Any]] = []
    for item in items:
        follows_line = isinstance(item, LineData) and groups and isinstance(groups[-1][0], LineData)
        if joins_set_point and follows_line and getattr(item, "is_set_point", False):
            groups[-1].append(item)
        else:
            groups.append([item])
    columns = 2 if ax is None and len(groups) > _MOST_PANELS_IN_ONE_COLUMN else 1
    figure, axes = panels(ax, math.ceil(len(groups) / columns), columns, (5.6, 2.3))
    for group, panel in zip(groups, axes.flat, strict=False):
        if isinstance(group[0], FieldData):
            plot_heatmap(group[0], panel)
            panel.set_ylabel(with_unit("$z$", units.get("z")))
        else:
            _draw_lines(group, panel)
        panel.set_xlabel(with_unit("$t$", units.get("t")))
    for spare in axes.flat[len(groups) :]:
        spare.remove()
    return figure


def _colours(values: Array, signed_map: str) -> dict[str, Any]:
    peak = abs(values).max() or 1.0
    if min(values.max(), -values.min()) > _FRACTION_OF_OTHER_SIGN * peak:
        return {"cmap": signed_map, "vmin": -peak, "vmax": peak}
    return {"cmap": "viridis"}


def plot_heatmap(field: FieldData, ax: Any) -> Figure:
    """Draw a field over t and z in colours."""
    label, time, z, values, joints = field
    figure, ((ax,),) = panels(ax)
    edges = [np.concatenate([p[:1], (p[1:] + p[:-1]) / 2, p[-1:]]) for p in (time, z)]
    mesh = ax.pcolormesh(*edges, values, rasterized=True, **_colours(values, "RdBu_r"))
    for joint in joints:
        ax.axhline(joint, color="#888888", linewidth=0.6, linestyle="--")
    figure.colorbar(mesh, ax=ax, label=wrapped(label))
    label_time(ax)
    ax.set(ylabel="$z$", xlim=time[[0, -1]], ylim=z[[0, -1]])
    return figure


def plot_surface(field: FieldData, ax: Any) -> Figure:
    """Draw a field over t and z as a surface."""
    label, time, z, values, _ = field
    figure, ((ax,),) = panels(ax, size=(5.4, 4.4), subplot_kw={"projection": "3d"})
    if ax.name != "3d":
        raise ModelError('A surface needs axes that were made with projection="3d".')
    ax.plot_surface(
        *np.meshgrid(time, z),
        values,
        rcount=26,
        ccount=126,
        edgecolor="#00000030",
        linewidth=0.15,
        rasterized=True,
        **_colours(values, "coolwarm"),
    )
    ax.set(ylabel="$z$", title=wrapped(label))
    label_time(ax)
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
        bottom, top = ax.get_ylim()
        counted = norm > _ROUNDING * norm.max()
        level = (np.log(norm[counted]) + decay_rate * time[counted]).max()
        bound = np.exp(np.minimum(level - decay_rate * time, _LARGEST_EXPONENT))
        ax.plot(time, bound, "k--", linewidth=1, label=f"$c\\,e^{{-{decay_rate:.4g}\\,t}}$")
        # A rate that the norm does not have would otherwise squeeze it into a corner.
        ax.set_ylim(bottom, min(2 * bound[0], 1e6 * top))
        legend(ax)
    thin_log_ticks(ax)
    ax.set_ylabel("norm")
    label_time(ax)
    ax.margins(x=0)
    ax.grid(alpha=0.3)
    return figure


def animate(fields: Sequence[FieldData], ax: Any) -> FuncAnimation:
    """Show fields at the same times as curves over z, frame by frame."""
    figure, ((ax,),) = panels(ax)
    time, curves = fields[0].time, []
    for label, _, z, values, _ in fields:
        curves.append(ax.plot(z, values[:, 0], label=plain(label))[0])
        ax.update_datalim([(z[0], values.min()), (z[0], values.max())])
    ax.autoscale_view()
    ax.set(xlabel="$z$")
    legend(ax, loc="upper right")

    def show(frame: int) -> list[Any]:
        for curve, field in zip(curves, fields, strict=True):
            curve.set_ydata(field.values[:, frame])
        return [ax.set_title(f"t = {time[frame]:.4g}"), *curves]

    return FuncAnimation(figure, show, len(time), interval=40)
