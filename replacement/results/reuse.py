"""The chance that an entry is asked for, per request that the cache sees. Time is counted in requests.

It is the sum of three reasons to come back:
- popularity: a steady rate, from the key's earlier requests, also those before it was last evicted;
- a burst: what was just asked for is asked for again, with a chance that falls with its age;
- a prediction, which lapses soon after the time that predictions take to come true.

Each repeat is split between the first two by how well they explain it, as in fitting a Hawkes process. So
a dragged slider does not make a query popular, and how much recency counts is learned from the traffic.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

UNSEEN = 0.4  # steady repeats credited to any key that has been asked for

_MEMORY = 40_000  # requests over which all counts fade, or this many per entry if that is more:
_MEMORY_PER_ENTRY = 20
_HEAD_START = 300  # requests, so that the first few repeats do not look like a high rate
_PATIENCE = 3  # a popular key that stays away for this many of its usual gaps has half its rate
_BURST_SCALE = 0.3
_STEADY = 0.25  # the share of steady repeats from which traffic counts as led by popularity
_SPELL = 60  # requests, past which a burst in other traffic dies out quickly
_LEAD = 8.0  # requests from a prediction to its use, until that has been measured


class Traits(NamedTuple):
    """What is known of one entry. All are floats, so that many entries make a numpy table."""

    worth: float  # seconds of waiting per byte
    repeats: float  # the steady ones; zero when nobody has asked yet
    asked: float  # when
    stirred: float  # when it or a neighbour was asked for
    hope: float  # the probability of a prediction that has not come true yet
    predicted: float  # when


class Reuse:
    def __init__(self) -> None:
        self.now = 0
        self._span = float(_HEAD_START)  # requests, faded
        self._burstiness = _BURST_SCALE / 2  # the share of requests that are bursts, scaled
        self._steadiness = _STEADY  # the share of requests that are steady repeats
        self._lead = _LEAD

    def request(self, repeats: float, asked: float, entries: int) -> float:
        """Counts a request for a key with this past, and gives its steady repeats from now on."""
        self.now += 1
        memory = _MEMORY_PER_ENTRY * entries if _MEMORY_PER_ENTRY * entries > _MEMORY else _MEMORY
        span = self._span = self._span + 1 - self._span / memory
        if not repeats:
            self._burstiness -= self._burstiness / span
            self._steadiness -= self._steadiness / span
            return UNSEEN
        gap = self.now - asked
        steady = repeats / (repeats + self._burstiness * span / gap)
        self._burstiness += (_BURST_SCALE * (1 - steady) - self._burstiness) / span
        self._steadiness += (steady - self._steadiness) / span
        return repeats * memory / (memory + gap) + steady

    def came_true(self, predicted: float) -> None:
        self._lead *= ((self.now - predicted + 1) / self._lead) ** 0.02

    def benefit(self, traits: Iterable[Any], entries: int) -> Any:
        """Chance of reuse x upstream time / bytes, for one entry's traits or for columns of them."""
        worth, repeats, asked, stirred, hope, predicted = traits
        now, lead = self.now, self._lead
        # Where steady repeats are rare, what looks like popularity is mostly a long burst.
        trust = 1.0 if self._steadiness >= _STEADY else (self._steadiness / _STEADY) ** 3
        popularity = trust * repeats / (self._span + repeats * (now - asked) / _PATIENCE)
        # Among popular entries, keeping one is a bet on a long stay, so youth counts for little.
        age = now + 1 - stirred
        burst = trust * self._burstiness / (age + entries / 2)
        if trust < 1:
            burst += (1 - trust) * self._burstiness * 2 * _SPELL / (age * (age + _SPELL))
        prediction = hope * (2 * lead * lead) / (now + lead - predicted) ** 3
        return worth * (popularity + burst + prediction)
