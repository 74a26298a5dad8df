"""The query streams of the two cache papers, under each policy and cache size, against no cache.

    python -m benchmarks.mining_caches [--cpu] [--full] [supports] [precompute] [chunks] [window]

The papers' row counts (--full) take about ten times as long as the default.
"""

import gc
import sys
import time
from itertools import chain

import numpy as np

from benchmarks.generated_baskets import generate
from logmining import Miner

CLOCK = time.process_time if "--cpu" in sys.argv else time.perf_counter  # for a busy machine
KB, MB = 10**3, 10**6
PAPER_DATA = {"length": 10, "pattern_length": 4, "items": 2000, "patterns": 4000}
# A finer and a coarser level for each dimension, with their numbers of values: 300,000 cells in all.
DIMENSIONS = (("store", 100, "city", 10), ("day", 60, "week", 10), ("customer", 50, "zip", 5))
HOT_SHARE, LOCALITY, PROXIMITY = 0.2, 0.8, 0.5
# The paper does not say how much a query selects. These are shares of each axis; the hot region has 58%.
NARROW, WIDE = (0.2, 0.4), (0.4, 0.58)
MIN_COUNT = 3  # a cell has seven baskets, in which every subset reaches 5%


def run(miner, queries):
    """Each query's seconds, and the share of them that counted nothing."""
    seconds, hits = [], 0
    for query in queries:
        start = CLOCK()
        found = query(miner)
        seconds.append(CLOCK() - start)
        hits += not found.report.passes
    return np.array(seconds), hits / len(queries)


def print_table(title, columns, rows):
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def size_name(size):
    return f"{size // MB} MB" if size >= MB else f"{size // KB} kB"


def by_support(supports):
    return [lambda miner, share=share: miner.itemsets(round(share, 5)) for share in supports]


def supports(full):
    baskets = generate(1_000_000 if full else 100_000, **PAPER_DATA)
    queries = by_support(np.random.default_rng(1).uniform(0.001, 0.01, 100))
    run(Miner(baskets), queries[:5])  # compiles
    plain = run(Miner(baskets, cache_size=0), queries)[0].mean()

    def cell(policy, size):
        seconds, hits = run(Miner(baskets, policy=policy, cache_size=size), queries)
        return f"{plain / seconds.mean():.1f}x, {hits:.0%}"

    policies = ("nr", "sr", "br")
    print_table(
        f"100 supports from 0.1% to 1% on {len(baskets):,} baskets, from cold. No cache:"
        f" {plain * 1000:.1f} ms a query. Speed-up, and complete hits:",
        ("cache", *map(str.upper, policies)),
        ((size_name(size), *(cell(p, size) for p in policies)) for size in (100 * KB, MB, 10 * MB, 30 * MB)),
    )


def precompute(full):
    baskets = generate(1_000_000 if full else 100_000, **PAPER_DATA)
    policies, variance = ("br", "pb", "put", "pbr"), 0.031

    def row(size, mean):
        percents = np.random.default_rng(2).gamma(mean**2 / variance, variance / mean, 100)
        queries = by_support(percents.clip(0.1) / 100)
        for policy in policies:
            miner = Miner(baskets, policy=policy, cache_size=size)
            if policy != "br":
                miner.precompute(0.001)
            seconds, hits = run(miner, queries)
            yield f"{seconds.mean() * 1000:.2f} ms, {hits:.0%}"

    print_table(
        f"100 supports from a gamma distribution on {len(baskets):,} baskets, after precomputing at 0.1%."
        " Time a query, and complete hits:",
        ("cache", "mean support", *map(str.upper, policies)),
        (
            (size_name(size), f"{mean}%", *row(size, mean))
            for size in (30 * KB, 100 * KB)
            for mean in (0.42, 0.55)
        ),
    )


def cube(rows, draw):
    """With fewer rows than the paper's there are fewer customers, so that cells keep their size."""
    columns = {}
    for fine, values, coarse, parents in DIMENSIONS:
        values = max(parents, round(values * rows / 2_000_000)) if fine == "customer" else values
        columns[fine] = draw.integers(values, size=rows)
        columns[coarse] = columns[fine] * parents // values
    return columns


def cube_queries(columns, draw, widths):
    """Each groups by one level of every dimension, and takes a share within `widths` of its values."""
    queries, levels, starts, lengths = [], None, None, None
    for _ in range(200):
        if levels and draw.random() < PROXIMITY:
            starts = (starts + lengths * draw.uniform(-0.5, 0.5, 3)).clip(0, 1 - lengths)
        else:
            levels = [dimension[2 * draw.integers(2)] for dimension in DIMENSIONS]
            lengths = draw.uniform(*widths, 3)
            reach = HOT_SHARE ** (1 / 3) if draw.random() < LOCALITY else 1
            starts = draw.uniform(0, reach - lengths)
        tops = np.array([columns[level].max() + 1 for level in levels])
        lows, highs = (starts * tops).astype(int), ((starts + lengths) * tops - 1e-9).astype(int)
        where = {
            level: slice(low, high)
            for level, low, high in zip(levels, lows.tolist(), highs.tolist(), strict=True)
        }
        support = round(draw.gamma(8, 0.05 / 8), 4)
        queries.append(
            lambda miner, w=where, s=support: miner.grouped(list(w), s, where=w, min_count=MIN_COUNT)
        )
    return queries


def chunks(full):
    baskets, draw = generate(2_000_000 if full else 200_000, **PAPER_DATA), np.random.default_rng(3)
    columns = cube(len(baskets), draw)
    gc.freeze()

    def stream(queries, **settings):
        return run(Miner(baskets, dimensions=columns, **settings), queries)[0]

    def rows(widths, sizes):
        queries = cube_queries(columns, draw, widths)
        stream(queries[:20], cache_size=MB)  # compiles
        plain = stream(queries, cache_size=0)
        for size in (size * len(baskets) // 2_000_000 for size in sizes):
            timed = (stream(queries, policy=policy, cache_size=size) for policy in policies)
            ratios = (
                f"{plain.sum() / own.sum():.1f}x, {plain[-50:].sum() / own[-50:].sum():.0f}x" for own in timed
            )
            yield (
                "{:.0%} to {:.0%}".format(*widths),
                f"{plain.mean() * 1000:.0f} ms",
                size_name(size),
                *ratios,
            )

    policies = ("wcr", "hbr", "gbr")
    print_table(
        f"200 grouped queries on {len(baskets):,} baskets, from cold. Speed-up overall, and of the last 50:",
        ("share of each axis", "no cache", "cache", *map(str.upper, policies)),
        chain(rows(WIDE, (50 * MB, 200 * MB, 500 * MB)), rows(NARROW, (500 * MB,))),
    )


def window(full):
    baskets = generate(2_000_000 if full else 200_000)
    days = {"day": np.arange(len(baskets)) * 40 // len(baskets)}
    queries = [
        lambda miner, d=day: miner.itemsets(0.002, where={"day": slice(d, d + 29)}) for day in range(10)
    ]
    run(
        Miner(baskets[:40], dimensions={"day": range(40)}, chunk_by="day"), [lambda m: m.itemsets(0.1)]
    )  # compiles
    plain, _ = run(Miner(baskets, dimensions=days, cache_size=0), queries)
    rolled, _ = run(Miner(baskets, dimensions=days, chunk_by="day", cache_size=1000 * MB), queries)
    print_table(
        f"A window of 30 days out of 40 on {len(baskets):,} baskets at 0.2%, moved a day at a time:",
        ("no cache", "rolled up, first day", "rolled up, later days"),
        [[f"{seconds * 1000:.0f} ms" for seconds in (plain[1:].mean(), rolled[0], rolled[1:].mean())]],
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (supports, precompute, chunks, window)}
    for name in [name for name in sys.argv[1:] if name in parts] or parts:
        parts[name]("--full" in sys.argv)
