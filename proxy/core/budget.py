"""How much extra work an upstream may be given, in requests and in its own time.

Each fetch that a plain cache would have made earns `max_load`, and each fetch that we make costs 1. So a
prefetch that is used pays for itself, and only wasted ones run the balance down. At a cold start there is
a small allowance, which is a loan: it shrinks to nothing as traffic comes in.

The lower the balance, the better a prefetch has to be. So the bar settles where spending meets earning,
and what little there is goes to the best guesses, not to the first ones.
"""

import math
from dataclasses import dataclass

ALLOWANCE = 8  # requests, or that many times the mean duration
ALLOWANCE_LASTS = 200  # requests
MAX_SAVED = 1000  # so that a long calm cannot be spent in one burst
TOO_SHORT_TO_TIME = 0.009  # seconds; below this we would mostly be measuring our own event loop
BAR = 0.2  # the odds that a prefetch needs when the balance is just the reserve
STEEPNESS = 0.4


@dataclass(slots=True)
class Work:
    requests: float = 0
    seconds: float = 0


class Budget:
    def __init__(self) -> None:
        self.plain = Work()  # what a cache without prefetching would have asked of the upstream
        self.actual = Work()
        self._balance = Work()

    def earn(self, seconds: float, max_load: float) -> None:
        self.plain.requests += 1
        self.plain.seconds += seconds
        self._balance.requests = min(self._balance.requests + max_load, MAX_SAVED)
        self._balance.seconds = min(self._balance.seconds + max_load * seconds, MAX_SAVED * self._mean)

    def spend(self, requests: int, seconds: float) -> None:
        self.actual.requests += requests
        self.actual.seconds += seconds
        self._balance.requests -= requests
        self._balance.seconds -= seconds

    def affords(self, seconds: float, probability: float, max_load: float) -> bool:
        """Whether a prefetch of that cost and chance is worth what is left."""
        allowance = ALLOWANCE * max(0, 1 - self.plain.requests / ALLOWANCE_LASTS) if max_load > 1 else 0
        requests = self._balance.requests + allowance
        # The first few requests say little of what a query costs here.
        time = self._balance.seconds + allowance * max(self._mean, seconds / 4)
        odds = probability / max(1 - probability, 1e-9)
        if requests < 1:
            return False
        if max(seconds, self._mean) < TOO_SHORT_TO_TIME:
            return odds >= self._bar(requests)
        if time < seconds:
            return False
        mean = self._mean or seconds
        # A slow query saves more for the one request that it may waste, but not for each second.
        worth = math.sqrt(max(seconds / mean, 0.1))
        return odds * worth >= self._bar(requests) and odds >= self._bar(time / mean)

    def _bar(self, saved: float) -> float:
        # The reserve that evens out good and bad spells grows, but ever less as a share of the budget.
        reserve = min(math.sqrt(self.plain.requests + 1), MAX_SAVED / 5)
        return BAR * math.pow(reserve / max(saved, 1), STEEPNESS)

    @property
    def _mean(self) -> float:
        return self.plain.seconds / max(self.plain.requests, 1)
