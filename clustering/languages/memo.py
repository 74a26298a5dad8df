"""The results of a pure function, for those that one request needs many times over."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Memo(dict[K, V]):
    """`memo[key]` is `compute(key)`. It holds up to `limit` bytes, and starts afresh when it is full.

    Unlike with cachetools, a hit runs no Python code and takes no lock.
    """

    def __init__(self, compute: Callable[[K], V], limit: int, weigh: Callable[[K, V], int]) -> None:
        self._compute, self._limit, self._weigh = compute, limit, weigh
        self._held = 0
        self._lock = Lock()

    def __missing__(self, key: K) -> V:
        value = self._compute(key)
        if (size := self._weigh(key, value)) <= self._limit:
            with self._lock:
                if self._held + size > self._limit:
                    self.clear()
                self._held += size
                self[key] = value
        return value

    def clear(self) -> None:
        super().clear()
        self._held = 0
