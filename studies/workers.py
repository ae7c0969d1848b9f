"""Run independent cases on an executor or in local processes, so that each fails alone."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, as_completed, wait
from itertools import islice
from typing import Any
from uuid import uuid4

from ..support.pickling import Portable, unwrapped

Task = Callable[[], Any]
Outcome = tuple[int, Any]  # a task's number, with its result or with the exception that it met


def _run(task: Task | Portable, ticket: str) -> Any:
    """Call a task. Dask would take calls with equal arguments for one, so each has a ticket."""
    return unwrapped(task)()


def _submit(executor: Executor, task: Task) -> Future[Any]:
    """Submit a task. If the executor is broken, return a future that has failed."""
    try:
        return executor.submit(_run, Portable(task), uuid4().hex)
    except BrokenExecutor as error:
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def on_executor(tasks: Mapping[int, Task], executor: Executor) -> Iterator[Outcome]:
    """Yield each task's outcome as it comes."""
    numbers: dict[Future[Any], int] = {}
    try:
        for number, task in tasks.items():
            numbers[_submit(executor, task)] = number
        for future in as_completed(numbers):
            yield numbers[future], future.exception() or future.result()
    finally:
        for future in numbers:
            future.cancel()


def in_local_processes(tasks: Mapping[int, Task]) -> Iterator[Outcome]:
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
