"""Keep Ctrl-C and requests to terminate from leaving work half done."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Terminated(BaseException):
    """Unwinds the stack for a signal that would have ended the process on the spot."""


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Handle signals within the block. Only the main thread can, and only it receives them."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                if signal.getsignal(number) is None:
                    continue  # it was not set from Python, and could not be restored
                previous = signal.signal(number, handler)
                restore.callback(signal.signal, number, previous)
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and termination until the block is done."""
    pending: list[int] = []
    try:
        with _handling([signal.SIGINT, *_TERMINATING], lambda number, _: pending.append(number)):
            yield
    finally:
        for number in pending:
            signal.raise_signal(number)


@contextmanager
def cleaning_up_on_termination() -> Iterator[None]:
    """Let the block's `finally` clauses run before SIGTERM ends the process."""
    received: list[int] = []

    def unwind(number: int, _: Any) -> None:
        received.append(number)
        if len(received) == 1:  # a second signal must not cut the clean-up short
            raise _Terminated

    # A program that has its own handler decides for itself.
    fatal = [number for number in _TERMINATING if signal.getsignal(number) == signal.SIG_DFL]
    try:
        with _handling(fatal, unwind):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])
