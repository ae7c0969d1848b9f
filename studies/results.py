"""The table that a comparison or a study returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Array
from ..support.figures import panels, plain
from ..support.names import unknown_name
from ..support.optional import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTES = ("error", "warning")


class Results:
    """A dict in `rows` for each case. `results["order"]` is a column, NaN where a case failed.

    A row has the case's `parameters`, and an "error" and a "warning", which may be empty.
    """

    def __init__(self, parameters: Sequence[str], rows: Sequence[dict[str, Any]]) -> None:
        self.parameters, self.rows = tuple(parameters), list(rows)
        keys = dict.fromkeys([*parameters, *(key for row in rows for key in row)])
        self.columns = (*(key for key in keys if key not in _NOTES), *_NOTES)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __reversed__(self) -> Iterator[dict[str, Any]]:
        return reversed(self.rows)

    def __contains__(self, item: object) -> bool:
        return item in (self.columns if isinstance(item, str) else self.rows)

    def __getitem__(self, column: str) -> Array:
        if column not in self.columns:
            raise ModelError(unknown_name("column", column, self.columns))
        values = [row.get(column, np.nan) for row in self.rows]
        numeric = all(isinstance(value, Real | np.bool_) for value in values)
        return np.array(values) if numeric else np.fromiter(values, object)

    def to_pandas(self) -> Any:
        """Return the rows as a DataFrame."""
        return require("pandas", "pandas").DataFrame(self.rows, columns=list(self.columns))

    def plot(self, *columns: str, ax: Any = None) -> Figure:
        """Draw numeric columns, by default all, over the first one or two parameters."""
        numeric = [c for c in self.columns if c not in self.parameters and self[c].dtype != object]
        if not (shown := list(columns) or numeric):
            raise ModelError("There is nothing to plot: no case gave a number.")
        across = min(len(shown), 3) if ax is None else len(shown)
        figure, axes = panels(ax, -(-len(shown) // across), across, (4.2, 3.0))
        for column, panel in zip(shown, axes.flat, strict=False):
            self._panel(column, panel)
        for spare in axes.flat[len(shown) :]:
            spare.remove()
        return figure

    def _panel(self, column: str, ax: Any) -> None:
        values, (first, *others) = self[column].astype(float), self.parameters
        x, title, failed = self[first], plain(column.replace("_", " ")), ~np.isfinite(values)
        if x.dtype == object:
            names = [plain(", ".join(str(row[p]) for p in self.parameters)) for row in self.rows]
            bars = ax.barh(range(len(x)), np.where(failed, 0, values), tick_label=names)
            ax.bar_label(
                bars,
                ["failed" if bad else f"{v:.4g}" for v, bad in zip(values, failed, strict=True)],
                padding=3,
            )
            ax.set(title=title, ylim=(len(x) - 0.4, -0.6))
            ax.margins(x=0.25)
        elif others and (y := self[others[0]]).dtype != object:
            peak, signed = (
                abs(values[~failed]).max(initial=0),
                (values < 0).any() and (values > 0).any(),
            )
            colours = {"cmap": "RdBu", "vmin": -peak, "vmax": peak} if signed else {}
            ax.figure.colorbar(
                ax.scatter(x, y, c=values, edgecolors="k", linewidths=0.4, **colours),
                ax=ax,
                label=title,
            )
            ax.plot(x[failed], y[failed], "kx")
            ax.set(xlabel=plain(first), ylabel=plain(others[0]))
        else:
            order = np.argsort(x)
            ax.plot(x[order], values[order], "o" if others else "o-", markersize=4)
            ax.plot(x[failed], 0 * x[failed] + 0.04, "kx", transform=ax.get_xaxis_transform())
            ax.set(xlabel=plain(first), ylabel=title)
            ax.grid(alpha=0.3)

    def _cells(self) -> list[list[str]]:
        def text(value: Any) -> str:
            return f"{value:.4g}" if isinstance(value, float) else str(value)

        shown = [c for c in self.columns if c not in _NOTES or any(row[c] for row in self.rows)]
        return [shown, *([text(row.get(column, "")) for column in shown] for row in self.rows)]

    def _repr_html_(self) -> str:
        head, *body = self._cells()
        rows = [("th", head), *(("td", cells) for cells in body)]
        return (
            "<table>"
            + "".join(
                f"<tr>{''.join(f'<{t}>{escape(c)}</{t}>' for c in cells)}</tr>" for t, cells in rows
            )
            + "</table>"
        )

    def __repr__(self) -> str:
        cells = [
            [cell if len(cell) <= 70 else f"{cell[:67]}..." for cell in row]
            for row in self._cells()
        ]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
