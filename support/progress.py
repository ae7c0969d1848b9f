"""A progress bar that appears only on a terminal, and only once the work has taken a while."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import count
from typing import Any

# Seconds before the bar appears. For shorter work it would only flicker.
PATIENCE = 1.0

_LEFT_AFTER_ROUND = 0.7  # the share of the rest of the bar
_LAYOUT = "{desc} [{bar:30}] {percentage:3.0f}%"


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. The bar is cleared at the end.

    A bar that appears while another is shown takes the line below it.
    """
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    due = time.monotonic() + PATIENCE
    bar = None

    def report(fraction: float) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(fraction - bar.n)
        elif on_terminal and time.monotonic() >= due:
            bar = _new_bar(label, fraction)

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()


def open_ended(report: Callable[[float], None]) -> Callable[[], None]:
    """Return a function to call in each round of a search whose length is not known."""
    rounds = count(1)
    return lambda: report(1 - _LEFT_AFTER_ROUND ** next(rounds))


def _new_bar(label: str, fraction: float) -> Any:
    return _bar_class()(
        desc=label,
        total=1.0,
        initial=fraction,
        miniters=0,  # redraw by the clock alone, since the steps may be uneven
        leave=False,
        file=sys.stderr,
        bar_format=_LAYOUT,
    )


@cache
def _bar_class() -> Any:
    """Return a kind of tqdm bar that does not disturb the user's own worker processes."""
    from tqdm import tqdm  # slow to import

    class Bar(tqdm):
        monitor_interval = 0  # no background thread, which would make a later fork unsafe

    # The default lock is also one between processes, and making it fixes their start method.
    Bar.set_lock(threading.RLock())
    return Bar
