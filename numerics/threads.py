"""Run small dense problems on one BLAS thread, and leave the user's setting as it was."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside a `with` block or a decorated function."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
