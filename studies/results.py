"""The table that a comparison or a study returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Array
from ..support.figures import Panels
from ..support.names import unknown_name
from ..support.optional import require
from .plots import plot_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTES = ("error", "warning")
_WIDEST_CELL = 70  # characters in the printed table; `rows` keeps a long error whole


class Results:
    """The table that `sweep`, `monte_carlo` and `compare` return, with a row for each case.

    ``results["order"]`` is a column as an array, with NaN where a case failed. A loop over the
    table gives its rows, and ``len`` their number. It prints as a table.

    Parameters
    ----------
    parameters : sequence of str
        The names of the columns that were varied.
    rows : sequence of dict
        For each case, its values by column.

    Attributes
    ----------
    parameters : tuple of str
        The names of the columns that were varied.
    rows : list of dict
        For each case: its parameters, its results, and the texts "error" and "warning", which are
        empty if all went well. A case that failed has no results.
    columns : tuple of str
        The names of the parameters, then those of the results, then "error" and "warning".

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor(1) as executor:
    ...     results = pb.sweep(lambda x: 1 / x, {"x": [0, 2]}, executor=executor)
    >>> results.columns
    ('x', 'value', 'error', 'warning')
    >>> print(results["value"])
    [nan 0.5]
    >>> [row["x"] for row in results if row["error"]]
    [0]
    """

    def __init__(self, parameters: Sequence[str], rows: Sequence[dict[str, Any]]) -> None:
        self.parameters = tuple(parameters)
        self.rows = list(rows)
        names = dict.fromkeys(parameters)  # a set that keeps its order
        for row in self.rows:
            names.update(dict.fromkeys(row))
        self.columns = tuple(name for name in names if name not in _NOTES) + _NOTES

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
        if all(isinstance(value, Real | np.bool_) for value in values):
            return np.array(values)
        return np.fromiter(values, object)

    def to_pandas(self) -> Any:
        """Return the table as a DataFrame. This needs the package pandas.

        Returns
        -------
        pandas.DataFrame
        """
        return require("pandas", "pandas").DataFrame(self.rows, columns=list(self.columns))

    def plot(self, *columns: str, ax: Panels | None = None) -> Figure:
        """Draw columns of numbers over the first one or two parameters.

        One numeric parameter gives a curve, and two give coloured dots. A first parameter that is
        not a number gives bars. Cases that failed are marked.

        Parameters
        ----------
        *columns : str
            The columns to draw; by default, all results that are numbers.
        ax : Panels, optional
            One axes for each column; by default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            If a column is unknown, or if no case gave a number.
        """
        names = columns or self._numeric_results()
        if not names:
            raise ModelError("There is nothing to plot: no case gave a number.")
        drawn = [(name, self[name].astype(float)) for name in names]
        parameters = {name: self[name] for name in self.parameters}
        labels = [self._label(row) for row in self.rows]
        return plot_columns(drawn, parameters, labels, ax)

    def _numeric_results(self) -> list[str]:
        results = [name for name in self.columns if name not in self.parameters]
        return [name for name in results if self[name].dtype not in (object, bool)]

    def _label(self, row: dict[str, Any]) -> str:
        return ", ".join(str(row.get(name, "")) for name in self.parameters)

    def _cells(self) -> list[list[str]]:
        """Return the head and the rows as text, without a column of notes that is empty."""
        empty = [name for name in _NOTES if not any(row.get(name) for row in self.rows)]
        head = [name for name in self.columns if name not in empty]
        body = [[_cell(row.get(name, "")) for name in head] for row in self.rows]
        return [head, *body]

    def _repr_html_(self) -> str:
        head, *body = self._cells()
        rows = [html_row("th", head), *(html_row("td", cells) for cells in body)]
        return f"<table>{''.join(rows)}</table>"

    def __repr__(self) -> str:
        rows = [[_shortened(cell) for cell in row] for row in self._cells()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = []
        for row in rows:
            padded = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
            lines.append("  ".join(padded).rstrip())
        return "\n".join(lines)


def html_row(tag: str, cells: Sequence[str]) -> str:
    """Return a row of an HTML table, with each text escaped and within the tag "th" or "td"."""
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _cell(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _shortened(cell: str) -> str:
    return cell if len(cell) <= _WIDEST_CELL else f"{cell[: _WIDEST_CELL - 3]}..."
