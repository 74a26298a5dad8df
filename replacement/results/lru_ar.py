"""LRU with association rules (Chen, Bhowmick and Chia)."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping

from replacement.results.policy import K, Policy, V
from replacement.results.ranking import Ranking


class LRUAR(Policy[K, V]):
    def __init__(self, maxsize: int, evicted: Callable[[K, V], None] | None = None) -> None:
        super().__init__(maxsize, evicted)
        self._top = 0
        self._cluster_of: dict[K, Hashable] = {}
        self._queues: dict[Hashable, OrderedDict[K, int]] = {}
        self._pulls: dict[Hashable, tuple[int, float]] = {}
        self._clusters: Ranking[Hashable] = Ranking()

    def __setitem__(self, key: K, entry: V) -> None:
        super().__setitem__(key, entry)
        self.use(key)

    def __delitem__(self, key: K) -> None:
        super().__delitem__(key)
        self._unlist(key)

    def victim(self) -> K:
        return next(iter(self._queues[self._clusters.lowest()]))

    def use(self, key: K) -> None:
        if key in self._cluster_of:
            self._unlist(key)
        self._top += 1
        cluster = self._cluster_of[key] = self[key].cluster
        self._queues.setdefault(cluster, OrderedDict())[key] = self._top
        self._rank(cluster)

    def expect(self, key: K, chance: float) -> None:
        self.use(key)

    def reweigh(self, asked: Hashable, rules: Mapping[Hashable, float], asker: Hashable = None) -> None:
        for cluster, confidence in rules.items():
            if cluster in self._queues:
                self._pulls[cluster] = self._top, confidence
                self._rank(cluster)

    def _unlist(self, key: K) -> None:
        cluster = self._cluster_of.pop(key)
        del self._queues[cluster][key]
        if self._queues[cluster]:
            self._rank(cluster)
        else:
            del self._queues[cluster]
            self._pulls.pop(cluster, None)
            self._clusters.remove(cluster)

    def _rank(self, cluster: Hashable) -> None:
        value = next(iter(self._queues[cluster].values()))
        top, confidence = self._pulls.get(cluster, (0, 0.0))
        self._clusters.put(cluster, value + max(top - value, 0) * confidence)
