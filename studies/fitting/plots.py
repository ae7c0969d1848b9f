"""A fitted plant's outputs beside its logs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...numerics.arrays import Array
from ...support.figures import Panels, label_time, legend, panels, plain
from ...support.names import component_labels
from .prediction import Test

_WIDTH, _HEIGHT = 7.0, 2.1  # of a panel, in inches


def plot_tests(tests: Sequence[Test], predictions: Sequence[Array], ax: Panels | None) -> Figure:
    """Draw a column of panels for each test."""
    first = tests[0].record
    rows = len(first.outputs) + 1 + bool(first.inputs)
    size = _WIDTH / min(len(tests), 1.5), _HEIGHT
    figure, grid = panels(ax, rows, len(tests), size, sharex="col")
    for k, (test, predicted, column) in enumerate(zip(tests, predictions, grid.T, strict=True)):
        _draw(test, predicted, column)
        column[0].set_title(f"log {k + 1}" if len(tests) > 1 else "")
    return figure


def _draw(test: Test, predicted: Array, column: Any) -> None:
    record, row = test.record, 0
    of_residuals = column[len(record.outputs)]
    of_residuals.axhline(0, color="0.6", linewidth=0.8)
    for ax, (name, measured) in zip(column, record.outputs.items(), strict=False):
        for label, own in zip(component_labels(name, len(measured)), measured, strict=True):
            is_known, text = ~np.isnan(own), plain(label)
            t, dots = record.time[is_known], {"color": f"C{row}", "markersize": 3}
            ax.plot(t, own[is_known], ".", alpha=0.6, label=f"{text}, logged", **dots)
            ax.plot(record.time, predicted[row], "k", linewidth=1)
            of_residuals.plot(t, (own - predicted[row])[is_known], ".", **dots)
            row += 1
        ax.get_lines()[-1].set_label("model")
        ax.set_ylabel(plain(name))
        legend(ax)
    of_residuals.set_ylabel("log less model")
    for name, values in record.inputs.items():
        for label, own in zip(component_labels(name, len(values)), values, strict=True):
            style = "steps-post" if test.hold else "default"
            column[-1].plot(record.time, own, drawstyle=style, label=plain(label))
    if record.inputs:
        column[-1].set_ylabel("inputs")
        legend(column[-1])
    label_time(column[-1])
