"""The policies for a chunked cache. A clock hand wears down the weight of what is not used, so
chunks of data that has changed, or that nobody asks for any more, leave in time."""

from collections import defaultdict
from collections.abc import Iterator

from replacement.itemsets.policy import Policy, Stock, least_support, shed_by

_MAX_CREDIT = 16  # in uses; more would let an old favourite outstay everything new


class _ChunkClock(Policy):
    def __init__(self) -> None:
        self._hand = 0

    def touch(self, stock: Stock) -> None:
        stock.weight = stock.worth

    def _victims(self, others: list[Stock], incoming: Stock) -> Iterator[list[Stock]]:
        """Chunks as their weight runs out, and last of all the one that is being inserted."""
        by_chunk = defaultdict(list)
        for stock in others:
            by_chunk[stock.key[0]].append(stock)
        own = [incoming, *by_chunk.pop(incoming.key[0], ())]
        ring, wear, passed = list(by_chunk.values()), max(incoming.worth, 1), 0
        while ring:
            self._hand %= len(ring)
            if max(stock.weight for stock in ring[self._hand]) <= 0:
                yield ring.pop(self._hand)
                continue
            for stock in ring[self._hand]:
                stock.weight -= wear
            self._hand, passed = self._hand + 1, passed + 1
            if passed >= len(ring):  # a small chunk must not spin the hand for ever among large ones
                wear, passed = 2 * wear, 0
        yield own


class WholeChunkReplacement(_ChunkClock):
    """WCR: a chunk stays or goes as a whole."""

    def evictions(self, others: list[Stock], incoming: Stock) -> Iterator[int]:
        for victim in self._victims(others, incoming):
            yield sum(shed_by(victim, least_support))


class HierarchicalBenefitReplacement(_ChunkClock):
    """HBR: the clock picks a chunk, which shrinks as under BR. Spare itemsets displace no guaranteed one."""

    def evictions(self, others: list[Stock], incoming: Stock) -> Iterator[int]:
        for victim in self._victims(others, incoming):
            yield from shed_by(victim, least_support, only_spare=True)
            if any(stock.tiers for stock in victim):
                yield from shed_by([incoming], least_support, only_spare=True)
            yield from shed_by(victim, lambda stock: stock.benefit)


class GlobalBenefitReplacement(Policy):
    """GBR: all spare itemsets go before any guaranteed one, and the clock weighs single buckets."""

    def __init__(self) -> None:
        self._hand = 0

    def touch(self, stock: Stock) -> None:
        stock.weight = min(stock.weight + stock.worth, _MAX_CREDIT * stock.worth)

    def evictions(self, others: list[Stock], incoming: Stock) -> Iterator[int]:
        everyone = [incoming, *others]
        yield from shed_by(everyone, lambda stock: stock.weight * least_support(stock), only_spare=True)
        for _ in others:
            self._hand = (self._hand + 1) % len(others)
            stock = others[self._hand]
            weight, stock.weight = stock.weight, max(0, stock.weight - incoming.worth)
            while (
                stock.tiers and incoming.tiers and weight * stock.benefit < incoming.worth * incoming.benefit
            ):
                yield stock.shed()
        yield from shed_by([incoming], least_support)
        yield from shed_by(others, lambda stock: stock.weight * stock.benefit)
