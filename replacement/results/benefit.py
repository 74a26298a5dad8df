"""Keep what saves the most waiting per byte: chance of reuse x upstream time / bytes."""

from collections.abc import Callable

from replacement.results.policy import K, Policy, V
from replacement.results.ranking import Ranking


class Benefit(Policy[K, V]):
    def __init__(self, maxsize: int, evicted: Callable[[K, V], None] | None = None) -> None:
        super().__init__(maxsize, evicted)
        self._floor = 0.0
        self._uses: dict[K, float] = {}
        self._ranking: Ranking[K] = Ranking()

    def __setitem__(self, key: K, entry: V) -> None:
        super().__setitem__(key, entry)
        self._uses[key] = 0.0
        self._credit(key, 1.0 if entry.chance is None else entry.chance)

    def __delitem__(self, key: K) -> None:
        super().__delitem__(key)
        del self._uses[key]
        self._ranking.remove(key)

    def victim(self) -> K:
        key = self._ranking.lowest()
        self._floor = self._ranking.rank(key)
        return key

    def use(self, key: K) -> None:
        self._credit(key, 1.0)

    def expect(self, key: K, chance: float) -> None:
        self._credit(key, 0.0)

    def _credit(self, key: K, uses: float) -> None:
        entry = self[key]
        self._uses[key] += uses
        self._ranking.put(key, self._floor + self._uses[key] * entry.cost / max(entry.size, 1))
