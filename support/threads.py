"""Run small dense problems on one BLAS thread, and leave the user's setting as it was."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)
_LOCK = Lock()
_USERS: list[Any] = []  # the limit is the process's, so the first sets it and the last lifts it


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside a `with` block or a decorated function."""
    with _LOCK:
        _USERS.append(None if _USERS else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            if limit := _USERS.pop():
                limit.restore_original_limits()
