"""The serving process's memory over a million distinct queries of 100,000 users, and over a soak.

.venv/bin/python -m benchmarks.memory distinct [QUERIES]
.venv/bin/python -m benchmarks.memory templates [QUERIES]
.venv/bin/python -m benchmarks.memory soak [MINUTES]
"""

import resource
import sys
from functools import partial

from benchmarks.servers import SQL, Server, forequery, origin, table, wrk

CACHE_MB = 64
USERS, FILLING = 100_000, 50_000
# In Lua: SQL for ClickHouse in which the number names a column, so that each query has a template of its own.
NEW_TEMPLATES = f'envelope = "{SQL.replace("%d", "sales.store_%d")}";'


def _scattered(ours: Server, sent: int, more: str = "") -> int:
    """Ten seconds of new queries, four a user. Two connections shed few predictions, so they fill the
    forecaster's tables; more connections then get through the rest sooner."""
    city, user = f"(n + {sent}) * 48271 % 2147483647", f"math.floor((n + {sent}) / 4) % {USERS}"
    load = wrk(ours, 10, 2 if sent < FILLING else 32, city, user, more)
    assert not load.errors
    return load.requests + 2


def distinct(queries: int = 1_000_000, more: str = "") -> None:
    """Small answers make the most entries, and so the most bookkeeping."""
    settings = f"cache.size={CACHE_MB}MB", "cache.ttl=1h"
    with origin(200) as upstream, forequery(upstream, *settings) as (ours, proxy):
        idle, sent = ours.megabytes(), 0
        while sent < queries:
            sent += _scattered(ours, sent, more)
            print(f"{sent:,} queries, {ours.megabytes():.0f} MB", file=sys.stderr)
        proxy.learn()
        peak, stats = ours.peak_megabytes(), proxy.stats()
    table(
        [
            "distinct queries",
            "predictions shed",
            "idle, MB",
            "cache.size, MB",
            "peak, MB",
            "peak - cache.size",
        ],
        [
            f"{value:,.0f}"
            for value in (sent, stats["predictions_shed"], idle, CACHE_MB, peak, peak - CACHE_MB)
        ],
    )


def soak(minutes: int = 10) -> None:
    """1,000 connections. One request in twenty is new, the cache is full, entries expire, and it learns."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (4096, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    rows = [["minute", "requests", "errors", "99th percentile, ms", "memory, MB"]]
    with (
        origin(20_000) as upstream,
        forequery(upstream, f"cache.size={CACHE_MB}MB", "cache.ttl=30s") as (ours, _),
    ):
        sent = 0
        while sent < FILLING:  # tables that are still filling would hide a leak, or look like one
            sent += _scattered(ours, sent)
        for minute in range(1, minutes + 1):
            city = f"n % 20 == 0 and {minute} * 1e7 + n or math.random(20)"
            load = wrk(ours, 60, 1000, city, "n % 49")
            rows.append(
                [
                    f"{each:,.0f}"
                    for each in (minute, load.requests, load.errors, load.p99_ms, ours.megabytes())
                ]
            )
    table(*rows)


if __name__ == "__main__":
    runs = {"distinct": distinct, "templates": partial(distinct, more=NEW_TEMPLATES), "soak": soak}
    runs[sys.argv[1]](*map(int, sys.argv[2:]))
