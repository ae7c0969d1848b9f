"""Keep what a search has tried, and why it gave that up."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from ..errors import DesignError

_LINE_WIDTH = 100


@dataclass(eq=False, repr=False)
class Trace:
    """One attempt of a search, with the attempts that were made for it. It prints as a tree.

    The words are for people to read, and may change from one release to the next.

    Attributes
    ----------
    what : str
        What was tried.
    result : str
        What came of it, or why it was given up.
    attempts : list of Trace
        Those within it, in order.
    """

    what: str
    result: str = ""
    attempts: list[Trace] = field(default_factory=list)

    def __repr__(self) -> str:
        within = "\n".join(map(repr, self.attempts))
        if not self.what:
            return within
        line = f"{self.what}: {self.result}" if self.result else self.what
        lines = textwrap.fill(line, _LINE_WIDTH, subsequent_indent="    ")
        return f"{lines}\n{textwrap.indent(within, '  ')}".rstrip()


_UNDER_WAY: ContextVar[Trace | None] = ContextVar("attempt", default=None)


@contextmanager
def attempt(what: str, *tolerated: type[Exception]) -> Iterator[Trace]:
    """Record an attempt within the one that is under way. The caller sets its `result`.

    An error becomes the result. One of the `tolerated` kinds ends only this attempt.
    """
    trace, outer = Trace(what), _UNDER_WAY.get()
    if outer is not None:
        outer.attempts.append(trace)
    token = _UNDER_WAY.set(trace)
    try:
        yield trace
    except Exception as error:
        result = f"given up. {error}"
        is_told = any(within.result == result for within in trace.attempts)
        trace.result = "given up" if is_told else result
        if isinstance(error, DesignError):
            error.trace = trace
        if not isinstance(error, tolerated):
            raise
    finally:
        _UNDER_WAY.reset(token)
