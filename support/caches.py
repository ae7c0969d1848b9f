"""The one owner of the results that are kept between calls. Each cache has a largest size."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Generic, ParamSpec, TypeVar, cast

P = ParamSpec("P")
T = TypeVar("T")

_CLEARERS: list[Callable[[], None]] = []


def remembered(size: int) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Return a decorator that keeps a function's last `size` results, by its arguments."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        cached = lru_cache(maxsize=size)(function)
        _CLEARERS.append(cached.cache_clear)
        return cast(Callable[P, T], cached)

    return decorate


class Recent(Generic[T]):
    """The last `size` results of some work, by keys that the caller makes."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._results: dict[Hashable, T] = {}  # the one used last comes last
        _CLEARERS.append(self._results.clear)

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return the result of a key, and compute it if it is not kept."""
        result = self._results.pop(key, None)
        if result is None:
            result = compute()
        self._results[key] = result
        for oldest in list(self._results)[: -self._size]:
            self._results.pop(oldest, None)
        return result


def forget_recent_work() -> None:
    """Empty every cache, so that the next call takes its whole time."""
    for clear in _CLEARERS:
        clear()
