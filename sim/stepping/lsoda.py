"""Use scipy's LSODA many times over, and from several threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import scipy

# Before scipy 1.17, LSODA keeps its state in variables that all solvers in a process share.
_IS_THREAD_SAFE = tuple(map(int, scipy.__version__.split(".")[:2])) >= (1, 17)
_LOCK = threading.Lock()
_THREAD = threading.local()


def is_available() -> bool:
    """Say whether a solver may start. It may not while this thread is inside another one."""
    return not getattr(_THREAD, "is_solving", False)


@contextmanager
def running(solver: Any) -> Iterator[None]:
    """Take a new LSODA solver's steps inside this block. It cannot be used afterwards."""
    with nullcontext() if _IS_THREAD_SAFE else _LOCK:
        _THREAD.is_solving = True
        try:
            yield
        finally:
            _THREAD.is_solving = False
            _empty_work_arrays(solver)


def _empty_work_arrays(solver: Any) -> None:
    """Free the arrays that scipy 1.17 leaks for each solver: 8 n^2 bytes for n states."""
    integrator = getattr(getattr(solver, "_lsoda_solver", None), "_integrator", None)
    for name in ("rwork", "iwork"):
        array = getattr(integrator, name, None)
        if array is not None and array.flags.owndata:
            array.resize(0, refcheck=False)
