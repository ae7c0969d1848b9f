"""The margins of one controller on several plants, as a table and a plot."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

from ..loops.robustness import Robustness
from ..support.figures import Panels, legend, panels, plain, thin_log_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = (
    "plant",
    "sensitivity",
    "noise gain",
    "load gain",
    "gain margins",
    "delay margin",
    "decay rate",
)
# The plot shows this range of each curve, as multiples of its highest peak.
_SHOWN = (0.01, 2.0)


class RobustnessTable:
    """The `Robustness` of one controller on each of several plants. It prints as a table.

    `Design.robustness_on` makes it. Index it as the plants were given, or iterate over its rows.
    """

    def __init__(self, rows: Mapping[Any, Robustness], limits: Mapping[str, float]) -> None:
        self._rows, self._limits = dict(rows), dict(limits)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Robustness]:
        return iter(self._rows.values())

    def __getitem__(self, key: Any) -> Robustness:
        is_place = isinstance(key, int) and key not in self._rows
        return list(self)[key] if is_place else self._rows[key]

    @property
    def worst(self) -> Robustness:
        """The row with the highest peak sensitivity."""
        return max(self, key=lambda row: row.peak_sensitivity)

    def plot(self, *, ax: Panels | None = None) -> Figure:
        """Draw the sizes of S and of C S over frequency for each plant, and the design's limits.

        Parameters
        ----------
        ax : Panels, optional
            Two axes; by default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure, (both,) = panels(ax, 1, 2, (4.8, 3.4), sharex=True)
        shown = [
            ("S", "sensitivity $S$", "max_sensitivity"),
            ("CS", "noise to input, $CS$", "max_noise_gain"),
        ]
        for panel, (name, title, limit) in zip(both, shown, strict=True):
            highest = self._limits.get(limit, 0.0)
            for label, row in self._rows.items():
                label = plain(f"plant {label}" if isinstance(label, int) else str(label))
                if row.is_stable:
                    panel.plot(row.omega, row.singular_values[name][0], label=label)
                    highest = max(highest, row.singular_values[name].max())
                else:
                    panel.plot([], [], ":", label=f"{label}: unstable")
            if limit in self._limits:
                panel.axhline(self._limits[limit], color="k", ls="--", lw=0.8, label="limit")
            if highest:
                panel.set(xscale="log", yscale="log", ylim=[highest * end for end in _SHOWN])
            panel.set(title=title, xlabel="angular frequency")
            thin_log_ticks(panel)
            panel.grid(alpha=0.3)
        legend(both[0])
        return figure

    def __repr__(self) -> str:
        lines = [_HEADINGS, *([str(label), *_cells(row)] for label, row in self._rows.items())]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def _cells(row: Robustness) -> list[str]:
    rate = f"{row.decay_rate:.3g}"
    if not row.is_stable:
        return ["unstable", "", "", "", "", rate]
    low, high = row.gain_margins
    peaks = (f"{peak:.3g}" for peak in (row.peak_sensitivity, row.noise_gain, row.load_gain))
    return [*peaks, f"{low:.3g} to {high:.3g}", f"{row.delay_margin:.3g}", rate]
