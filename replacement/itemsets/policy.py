"""What a policy sees of the knowledge cache, and what it decides.

A bucket's itemsets are ranked into tiers: the guaranteed ones by falling support, then the spare ones
by falling support. A bucket only ever loses its weakest tier, so what is left keeps a guarantee.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

Key = tuple[str, int]  # a chunk, and the length of the itemsets


class Tier(NamedTuple):
    support: float
    size: int  # in bytes
    guaranteed: bool


@dataclass(slots=True, eq=False)
class Stock:
    """The summary of a bucket."""

    key: Key
    worth: float  # the chunk's benefit: how many baskets a recount would read
    weight: float  # what the clock hand wears down
    uses: int = 1
    size: int = 0
    tiers: list[Tier] = field(default_factory=list)  # strongest first

    @property
    def has_spare(self) -> bool:
        return bool(self.tiers) and not self.tiers[-1].guaranteed

    @property
    def benefit(self) -> float:
        """What the last bytes of the bucket buy, in complete hits.

        The chance of a hit grows as the guaranteed support falls, and a bucket doubles in size with each
        like share that it falls by. So a byte is worth about the guaranteed support over the size.
        """
        return self.tiers[-1].support / self.size

    def shed(self) -> int:
        freed = self.tiers.pop().size
        self.size -= freed
        return freed


class Policy:
    guarantees = True  # whether it knows guaranteed support
    replaces = True  # whether cached itemsets ever give way
    adapts = True  # whether queries may add to it, or only a precomputation

    def touch(self, stock: Stock) -> None:
        stock.uses += 1

    def make_room(self, others: list[Stock], incoming: Stock, excess: int, slack: int = 0) -> None:
        """Take tiers from these stocks, the incoming one included, until `excess` bytes are free.

        If the incoming one still has spare itemsets then, up to `slack` more are freed in the same way.
        """
        for freed in self.evictions(others, incoming):
            excess -= freed
            if excess <= (-slack if incoming.has_spare else 0):
                return

    def evictions(self, others: list[Stock], incoming: Stock) -> Iterator[int]:
        """Shed tiers one after another, to the last, and yield the bytes that each step frees."""
        raise NotImplementedError


def shed_by(
    stocks: Iterable[Stock], value: Callable[[Stock], float], only_spare: bool = False
) -> Iterator[int]:
    """Always from the stock that has the least value at that moment."""

    def eligible(stock: Stock) -> bool:
        return stock.has_spare if only_spare else bool(stock.tiers)

    heap = [(value(stock), place, stock) for place, stock in enumerate(stocks) if eligible(stock)]
    heapq.heapify(heap)
    while heap:
        _, place, stock = heapq.heappop(heap)
        yield stock.shed()
        if eligible(stock):
            heapq.heappush(heap, (value(stock), place, stock))


def least_support(stock: Stock) -> float:
    return stock.tiers[-1].support
