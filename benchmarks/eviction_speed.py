"""What a cache operation costs under each policy, beside cachetools.LRUCache, as the cache grows.

.venv/bin/python -m benchmarks.eviction_speed
"""

import gc
import random
import time
from dataclasses import dataclass
from functools import partial

from cachetools import LRUCache

from replacement.results import POLICIES

SIZES = (1000, 1_000_000)
OPERATIONS, ROUNDS, CLUSTERS, BYTES = 30_000, 3, 50, 1000
PEER = "cachetools.LRUCache"


@dataclass(slots=True)
class Entry:
    size: int
    cost: float
    cluster: int
    chance: float | None = None


def hit(cache, keys):
    for key in keys:
        cache[key]
        cache.use(key)


def peer_hit(cache, keys):
    for key in keys:
        cache[key]


def store(cache, items):
    for key, entry in items:
        cache[key] = entry


def delete(cache, items):
    for key, _ in items:
        del cache[key]


def reweigh(cache, clusters):
    for cluster in clusters:
        cache.reweigh(cluster, {(cluster + 1) % CLUSTERS: 0.8, (cluster + 2) % CLUSTERS: -0.9}, cluster % 7)


def microseconds(operation, cache, arguments):
    started = time.process_time()
    operation(cache, arguments)
    return 1e6 * (time.process_time() - started) / len(arguments)


def measure(name, size):
    """The best of a few rounds of each operation, on a full cache."""
    chance = random.Random(1)

    def new(count):
        return [
            (chance.randbytes(12), Entry(BYTES, chance.random(), chance.randrange(CLUSTERS)))
            for _ in range(count)
        ]

    build = partial(LRUCache, getsizeof=lambda entry: entry.size) if name == PEER else POLICIES[name]
    cache = build(size * BYTES)
    store(cache, new(size))
    best = {}
    for _ in range(ROUNDS):
        keys, times = list(cache), {}
        times["hit"] = microseconds(
            peer_hit if name == PEER else hit, cache, chance.choices(keys, k=OPERATIONS)
        )
        if name != PEER:
            times["reweigh"] = microseconds(reweigh, cache, chance.choices(range(CLUSTERS), k=OPERATIONS))
        doomed = [(key, cache[key]) for key in chance.sample(keys, min(size, OPERATIONS))]
        times["delete"] = microseconds(delete, cache, doomed)
        store(cache, doomed)
        times["store and evict"] = microseconds(store, cache, new(OPERATIONS))
        best = {operation: min(taken, best.get(operation, taken)) for operation, taken in times.items()}
    return best


def main():
    gc.disable()
    compared = ("hit", "store and evict", "delete")
    print(f"| entries | policy | {' | '.join(compared)} | reweigh, 2 rules |\n|---|---|---|---|---|---|")
    for size in SIZES:
        peer = measure(PEER, size)
        print(f"| {size:,} | {PEER} | {' | '.join(f'{peer[each]:.1f} µs' for each in compared)} | |")
        for name in POLICIES:
            own = measure(name, size)
            cells = " | ".join(f"{own[each]:.1f} µs ({own[each] / peer[each]:.1f} x)" for each in compared)
            print(f"| {size:,} | {name} | {cells} | {own['reweigh']:.1f} µs |", flush=True)


if __name__ == "__main__":
    main()
