"""What all policies for cached answers share. A policy only picks the victim."""

from collections.abc import Callable, Hashable, Mapping
from typing import Generic, Protocol, TypeVar

from cachetools import Cache


class Weighable(Protocol):
    """What a policy may know of an entry."""

    size: int  # bytes, bookkeeping included
    cost: float  # seconds that the upstream took
    cluster: Hashable  # entries that the rules move together; None for an outlier
    chance: float | None  # of being asked for, while it is a prefetch that nobody has used


K = TypeVar("K", bound=Hashable)
V = TypeVar("V", bound=Weighable)


class Policy(Cache[K, V], Generic[K, V]):
    """A cache bounded in bytes. Looking at an entry changes nothing: only `use` counts as a hit."""

    def __init__(self, maxsize: int, evicted: Callable[[K, V], None] | None = None) -> None:
        super().__init__(maxsize, getsizeof=lambda entry: entry.size)
        self._evicted = evicted

    def victim(self) -> K:
        """The key to evict next."""
        raise NotImplementedError

    def use(self, key: K) -> None:
        """A client was given this entry."""

    def expect(self, key: K, chance: float) -> None:
        """This entry is predicted to be asked for soon."""

    def reweigh(self, asked: Hashable, rules: Mapping[Hashable, float], asker: Hashable = None) -> None:
        """`asker` was answered a query of cluster `asked`. `rules` has the confidence of each rule that starts
        there, by consequent, below zero for a negative rule."""

    def popitem(self) -> tuple[K, V]:
        if not self:
            raise KeyError("the cache is empty")
        key = self.victim()
        entry = self.pop(key)
        if self._evicted:
            self._evicted(key, entry)
        return key, entry
