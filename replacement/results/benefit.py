"""Keep what saves the most waiting per byte: chance of reuse x upstream time / bytes.

Chances change with every request, so no order is kept. When room is needed, a sample of the entries is
valued at once, and its lowest few become the next victims. A small cache is its own sample.

Invariants:
- Row i of `_table` belongs to `_keys[i]`, and the rows have no gaps.
- No operation looks at more than `_SAMPLE` entries.
"""

from array import array
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from itertools import repeat

import numpy as np

from replacement.results.outlook import Outlook
from replacement.results.policy import K, Policy, V
from replacement.results.reuse import Reuse, Traits

_SAMPLE = 1024
_SAMPLED_PER_VICTIM = 32
_GHOSTS = 16_384  # keys whose past outlives their entry, or as many as there are entries if that is more
_TRAIL = 4096  # requests whose order is remembered
_NEIGHBOURS = (-2, -1, 1, 2)
_NEAR = 8  # requests; the neighbours of so recent a one are safe anyway
_RULE_WEIGHT = 4.0  # a certain rule multiplies or divides the chance by this, in a cache of up to
_RULE_REACH = 16  # so many entries
_LEAST_COST = 1e-4  # seconds; some logs have no durations
_NEVER = -1e18

_WIDTH = len(Traits._fields)
_WORTH, _REPEATS, _ASKED, _STIRRED, _HOPE, _PREDICTED = range(_WIDTH)


class Benefit(Policy[K, V]):
    def __init__(self, maxsize: int, evicted: Callable[[K, V], None] | None = None) -> None:
        super().__init__(maxsize, evicted)
        self._reuse = Reuse()
        self._outlook = Outlook()
        self._table = array("d")
        self._keys: list[K] = []
        self._clusters: list[Hashable] = []
        self._rows: dict[K, int] = {}
        self._victims: dict[K, float] = {}  # the lowest last, each with the pull that it was valued at
        self._samples = 0
        self._ghosts: OrderedDict[int, tuple[float, float]] = OrderedDict()  # by hash: repeats, when asked
        self._trail = [0] * _TRAIL  # by time: the row that was asked for, if it still says so itself

    def __setitem__(self, key: K, entry: V) -> None:
        if entry.size > self.maxsize:
            raise ValueError("value too large")
        if key in self._rows:
            del self[key]
        traits = self._arrive(key, entry)
        while self.currsize + entry.size > self.maxsize:
            row = self._rows[self.victim()]
            if self._value(traits, entry.cluster) < self._value(self._traits(row), self._clusters[row]):
                self._remember(key, traits[_REPEATS], traits[_ASKED])
                if self._evicted:
                    self._evicted(key, entry)
                return
            self.popitem()
        super().__setitem__(key, entry)
        self._rows[key] = len(self._keys)
        self._keys.append(key)
        self._clusters.append(entry.cluster)
        self._table.extend(traits)
        self._mark(self._rows[key])

    def __delitem__(self, key: K) -> None:
        super().__delitem__(key)
        table, row = self._table, self._rows.pop(key)
        start = row * _WIDTH
        self._remember(key, table[start + _REPEATS], table[start + _ASKED])
        self._victims.pop(key, None)
        last, cluster = self._keys.pop(), self._clusters.pop()
        if row < len(self._keys):
            self._keys[row], self._clusters[row], self._rows[last] = last, cluster, row
            table[start : start + _WIDTH] = table[-_WIDTH:]
            self._mark(row)
        del table[-_WIDTH:]

    def victim(self) -> K:
        while True:
            if not self._victims:
                self._pick_victims()
            key = next(reversed(self._victims))
            if self._outlook.pulls.get(self._clusters[self._rows[key]], 0.0) <= self._victims[key]:
                return key
            del self._victims[key]

    def use(self, key: K) -> None:
        table, row = self._table, self._rows[key]
        start = row * _WIDTH
        if table[start + _HOPE]:
            self._reuse.came_true(table[start + _PREDICTED])
            table[start + _HOPE] = 0.0
        table[start + _REPEATS] = self._request(table[start + _REPEATS], table[start + _ASKED])
        table[start + _ASKED] = table[start + _STIRRED] = self._reuse.now
        self._trail[self._reuse.now % _TRAIL] = row
        self._clusters[row] = self[key].cluster
        self._victims.pop(key, None)

    def expect(self, key: K, chance: float) -> None:
        start = self._rows[key] * _WIDTH
        self._table[start + _HOPE], self._table[start + _PREDICTED] = chance, self._reuse.now
        self._victims.pop(key, None)

    def reweigh(self, asked: Hashable, rules: Mapping[Hashable, float], asker: Hashable = None) -> None:
        self._outlook.update(asked, rules, asker)

    def _arrive(self, key: K, entry: V) -> list[float]:
        worth = max(entry.cost, _LEAST_COST) / max(entry.size, 1)
        repeats, asked = self._ghosts.pop(hash(key), (0.0, 0.0))
        if entry.chance is not None:
            return [worth, repeats, asked, _NEVER, entry.chance, self._reuse.now]
        repeats = self._request(repeats, asked)
        return [worth, repeats, self._reuse.now, self._reuse.now, 0.0, 0.0]

    def _request(self, repeats: float, asked: float) -> float:
        """Counts a request. Users retrace their steps, so it also stirs what was asked around its last."""
        now = self._reuse.now
        if repeats and _NEAR < now - asked < _TRAIL - _NEAR:
            for step in _NEIGHBOURS:
                row = self._trail[(int(asked) + step) % _TRAIL]
                if row < len(self._keys) and self._table[row * _WIDTH + _ASKED] == asked + step:
                    self._table[row * _WIDTH + _STIRRED] = now
                    self._victims.pop(self._keys[row], None)
        return self._reuse.request(repeats, asked, len(self._keys))

    def _mark(self, row: int) -> None:
        asked = int(self._table[row * _WIDTH + _ASKED])
        if self._reuse.now - asked < _TRAIL:
            self._trail[asked % _TRAIL] = row

    def _remember(self, key: K, repeats: float, asked: float) -> None:
        if repeats:
            self._ghosts[hash(key)] = repeats, asked
        while len(self._ghosts) > _GHOSTS and len(self._ghosts) > len(self._keys):
            self._ghosts.popitem(last=False)

    def _traits(self, row: int) -> "array[float]":
        return self._table[row * _WIDTH : (row + 1) * _WIDTH]

    def _value(self, traits: "list[float] | array[float]", cluster: Hashable) -> float:
        pull = self._outlook.pulls.get(cluster, 0.0)
        return float(self._reuse.benefit(traits, len(self._keys)) * self._rule_weight() ** pull)

    def _rule_weight(self) -> float:
        """A rule speaks of the next request only. The more entries, the less that is of an entry's stay."""
        return 1 + (_RULE_WEIGHT - 1) * min(_RULE_REACH / len(self._keys), 1)

    def _pick_victims(self) -> None:
        self._samples += 1
        stride = -(-len(self._keys) // _SAMPLE)
        first = self._samples % stride
        sample = np.frombuffer(self._table).reshape(-1, _WIDTH)[first::stride].T.copy()
        values = self._reuse.benefit(sample, len(self._keys))
        pulls = self._outlook.pulls
        if pulls:
            values *= self._rule_weight() ** np.fromiter(
                map(pulls.get, self._clusters[first::stride], repeat(0.0)), float
            )
        lowest = values.argsort()[: max(len(values) // _SAMPLED_PER_VICTIM, 1)]
        for row in (first + stride * lowest[::-1]).tolist():
            self._victims[self._keys[row]] = pulls.get(self._clusters[row], 0.0)
