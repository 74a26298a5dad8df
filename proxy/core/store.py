"""The cached answers: a policy bounds their bytes, and shelves find the expired ones without a search."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable

from proxy.core.records import Entry, Key
from replacement.results import POLICIES
from replacement.results.policy import Policy


class Store:
    def __init__(self, policy: str, size: int) -> None:
        self.policy: Policy[Key, Entry] = POLICIES[policy](size, self._evicted)
        self.get: Callable[[Key], Entry | None] = self.policy.get
        self.evictions = 0
        self._shelves: dict[str, dict[Hashable, OrderedDict[Key, Entry]]] = defaultdict(
            lambda: defaultdict(OrderedDict)
        )

    def put(self, key: Key, entry: Entry) -> None:
        """The policy may find the new entry to be the least worth keeping."""
        if key in self.policy:
            self.remove(key)
        if entry.size <= self.policy.maxsize:
            self._shelves[key.route][entry.shelf][key] = entry
            self.policy[key] = entry

    def remove(self, key: Key) -> None:
        if entry := self.policy.pop(key, None):
            del self._shelves[key.route][entry.shelf][key]

    def remove_expired(self, before: float) -> None:
        for shelves in self._shelves.values():
            for shelf in shelves.values():
                while shelf and next(iter(shelf.values())).fresh_until <= before:
                    del self.policy[shelf.popitem(last=False)[0]]

    def remove_matching(self, route: str, matches: Callable[[Key, Entry], bool]) -> int:
        shelves = self._shelves.get(route, {}).values()
        doomed = [key for shelf in shelves for key, entry in shelf.items() if matches(key, entry)]
        for key in doomed:
            self.remove(key)
        return len(doomed)

    def rebuilt(self, policy: str, size: int) -> "Store":
        """The same entries, as far as they fit, under another policy or size."""
        store = Store(policy, size)
        store.evictions = self.evictions
        for key, entry in sorted(self.policy.items(), key=lambda item: item[1].born):
            store.put(key, entry)
        return store

    def _evicted(self, key: Key, entry: Entry) -> None:
        self.evictions += 1
        del self._shelves[key.route][entry.shelf][key]
