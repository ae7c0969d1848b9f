"""Show progress only on a terminal, and only once the work has taken a while."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import count
from typing import Any

# Seconds before a line appears. For shorter work it would only flicker.
PATIENCE = 1.0

_LEFT_AFTER_ROUND = 0.7  # the fraction of the rest of the bar
# The cursor goes back to the start of the line, so that a warning is written over it.
_WITH_BAR = "{desc} [{bar:30}] {percentage:3.0f}% {elapsed}\r"
_WITHOUT_BAR = "{desc} {elapsed}\r"


class _Line:
    """The line of one piece of work, which is drawn once it is due."""

    def __init__(self, label: str, layout: str) -> None:
        self.fraction = 0.0
        self._label, self._layout = label, layout
        self._due = time.monotonic() + PATIENCE
        self._bar: Any = None

    def draw(self) -> None:
        if self._bar is not None:
            self._bar.update(self.fraction - self._bar.n)
        elif time.monotonic() >= self._due:
            self._bar = _new_bar(self._label, self._layout, self.fraction)

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.close()


# The work that is under way, the outermost first.
_LINES: ContextVar[tuple[_Line, ...]] = ContextVar("lines", default=())


@contextmanager
def _shown(line: _Line) -> Iterator[None]:
    if sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    token = _LINES.set((*_LINES.get(), line))
    try:
        yield
    finally:
        _LINES.reset(token)
        line.clear()


def pulse() -> None:
    """Draw the lines that are due, with their times. Any loop that can take seconds calls this."""
    for line in _LINES.get():
        line.draw()


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. The bar is cleared at the end.

    A bar that appears while another is shown takes the line below it.
    """
    line = _Line(label, _WITH_BAR)

    def report(fraction: float) -> None:
        line.fraction = fraction
        pulse()

    with _shown(line):
        yield report


@contextmanager
def busy(label: str) -> Iterator[None]:
    """Show the time of work whose length is not known, unless it is a part of other work."""
    if _LINES.get():
        pulse()
        yield
    else:
        with _shown(_Line(label, _WITHOUT_BAR)):
            yield


def open_ended(report: Callable[[float], None]) -> Callable[[], None]:
    """Return a function to call in each round of a search whose length is not known."""
    rounds = count(1)
    return lambda: report(1 - _LEFT_AFTER_ROUND ** next(rounds))


def _new_bar(label: str, layout: str, fraction: float) -> Any:
    return _bar_class()(
        desc=label,
        total=1.0,
        initial=fraction,
        miniters=0,  # redraw by the clock alone, since the steps may be uneven
        leave=False,
        file=sys.stderr,
        bar_format=layout,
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
