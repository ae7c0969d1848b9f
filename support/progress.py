"""A progress bar that appears only on a terminal, and only once the work has taken a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

PATIENCE = 1.0


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done."""
    due = time.monotonic() + PATIENCE if sys.stderr and sys.stderr.isatty() else None
    shown = False

    def report(fraction: float) -> None:
        nonlocal due, shown
        if due is not None and time.monotonic() >= due:
            due, shown = time.monotonic() + 0.1, True
            sys.stderr.write(f"\r{label} [{'#' * round(30 * fraction):-<30}] {fraction:4.0%}")
            sys.stderr.flush()

    try:
        yield report
    finally:
        if shown:
            sys.stderr.write("\r" + " " * (len(label) + 38) + "\r")
