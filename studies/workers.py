"""Run independent cases on an executor or in local processes, so that each fails alone."""

from collections.abc import Callable, Generator, Mapping
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from itertools import islice
from queue import SimpleQueue
from typing import Any
from uuid import uuid4

from ..errors import ModelError
from ..support.pickling import Portable, unwrapped

Task = Callable[[], Any]
Outcome = tuple[int, Any]  # a task's number, with its result or with the exception that it met


def _run(task: Task | Portable, ticket: str) -> Any:
    """Call a task. Dask would take calls with equal arguments for one, so each has a ticket."""
    return unwrapped(task)()


def _submit(executor: Executor, task: Task) -> Future[Any]:
    """Submit a task. If the executor is broken or shut down, return a future that has failed."""
    try:
        return executor.submit(_run, Portable(task), uuid4().hex)
    except RuntimeError as error:
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def as_executor(given: Any) -> Executor:
    """Return an executor as it is, or that of a Dask client."""
    if hasattr(given, "get_executor"):
        given = given.get_executor()
    if not hasattr(given, "submit"):
        raise ModelError(
            "executor must be one of concurrent.futures, or a Dask client, but is a "
            f"{type(given).__name__}."
        )
    return given


def on_executor(tasks: Mapping[int, Task], executor: Executor) -> Generator[Outcome, None, None]:
    """Yield each task's outcome as it comes."""
    numbers: dict[Future[Any], int] = {}
    # `as_completed` would wait for ever for a future that the executor cancels as it shuts down.
    ended: SimpleQueue[Future[Any]] = SimpleQueue()
    try:
        for number, task in tasks.items():
            future = _submit(executor, task)
            numbers[future] = number
            future.add_done_callback(ended.put)
        for _ in tasks:
            future = ended.get()
            if future.cancelled():
                yield numbers[future], CancelledError("the executor was shut down before this case")
            else:
                yield numbers[future], future.exception() or future.result()
    finally:
        for future in numbers:
            future.cancel()


def in_local_processes(tasks: Mapping[int, Task]) -> Generator[Outcome, None, None]:
    """Yield each task's outcome as it comes.

    A pool is lost as a whole when one of its processes dies, so each process is a pool of its own.
    """
    # Unlike the standard pool, loky does not run the user's script again.
    import loky  # slow to import

    waiting = iter(tasks.items())
    running: dict[Future[Any], tuple[int, Any]] = {}
    pools: set[Any] = set()

    def start(number: int, task: Task, pool: Any = None) -> None:
        if pool is None:
            pool = loky.ProcessPoolExecutor(1)
            pools.add(pool)
        running[_submit(pool, task)] = number, pool

    try:
        for number, task in islice(waiting, loky.cpu_count()):
            start(number, task)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, pool = running.pop(future)
                following = next(waiting, None)
                if following is not None:
                    is_dead = isinstance(future.exception(), BrokenExecutor)
                    start(*following, pool=None if is_dead else pool)
                yield number, future.exception() or future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)
