"""Run small dense problems on one BLAS thread, and leave the user's setting as it was."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)
_LOCK = Lock()
# The limit holds for the whole process, so the first user sets it and the last one lifts it.
# The first entry is that limit; each further user adds None.
_USERS: list[Any] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside a `with` block or a decorated function."""
    with _LOCK:
        if _USERS:
            _USERS.append(None)
        else:
            _USERS.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            limit = _USERS.pop()
            if limit is not None:
                limit.restore_original_limits()
