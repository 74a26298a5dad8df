"""How `forequery analyze --html` scales: its time and memory on a million requests, beside 100,000.

.venv/bin/python -m benchmarks.analysis [--requests N] [ANALYZE'S FLAGS]

It takes several minutes. Memory is the peak over all of the command's processes, shared pages counted once.
"""

import argparse
import heapq
import json
import os
import pty
import sys
import tempfile
import threading
import time
from contextlib import suppress
from itertools import count, islice
from pathlib import Path
from random import Random

import psutil

MONDAY = 1_709_510_400
DAY = 86_400
MOST_BYTES, MOST_RATIO = 10**9, 12
HOURS = (1, 1, 1, 1, 1, 2, 5, 12, 24, 34, 36, 30, 18, 24, 32, 30, 24, 14, 8, 5, 4, 3, 2, 1)
WORDS = ("price", "units", "margin", "weight", "rating", "stock", "tax", "refund", "brand", "colour", "size")


def store_report(chance, age):
    where = f"WHERE store = 'S{chance.randrange(10**6)}' AND year = {chance.randint(2021, 2024)}"
    yield f"SELECT month, sum(revenue) FROM sales {where} GROUP BY month", 900
    yield f"SELECT category, sum(units) FROM products {where} GROUP BY category", 1400
    if chance.random() < 0.85:
        yield f"SELECT segment, count(*) FROM customers {where} GROUP BY segment", 1100
        if chance.random() < 0.8 - 0.6 * age:
            yield f"SELECT reason, sum(refund) FROM returns {where} GROUP BY reason", 700
        elif chance.random() < 0.2 + 0.7 * age:
            yield f"SELECT stars, count(*) FROM reviews {where} GROUP BY stars", 600


def order_pages(chance, age):
    customer = chance.randrange(10**6)
    for page in range(chance.randint(1, 6)):
        yield (
            f"SELECT id, placed, total FROM orders WHERE customer = {customer} LIMIT 50 OFFSET {50 * page}",
            350,
        )
    if chance.random() < 0.4:
        yield f"SELECT carrier, status FROM shipments WHERE customer = {customer}", 450
    if chance.random() < 0.1:
        yield f"SELECT due, amount FROM invoices WHERE customer = {customer} AND due < now()", 200


def stock_cube(chance, age):
    depot = f"FROM [Stock] WHERE [Depot].[D{chance.randrange(10**5)}]"
    yield f"SELECT [Measures].[On Hand] ON 0, [Product].[Family].Members ON 1 {depot}", 1800
    if chance.random() < 0.7:
        yield f"SELECT [Measures].[Turns] ON 0, [Time].[Quarter].Members ON 1 {depot}", 2200


def exploring(chance, age):
    """Nothing foretells these, and their templates have a long tail."""
    for _ in range(chance.randint(1, 3)):
        columns = ", ".join(chance.sample(WORDS, min(int(chance.paretovariate(1.2)), 6)))
        yield f"SELECT {columns} FROM catalog WHERE sku > {chance.randrange(10**7)}", 500


HABITS = {store_report: 5, order_pages: 3, stock_cube: 2, exploring: 3}


def working_days(requests, per_day=20_000, users=60):
    """Journal lines of analysts whose values hardly ever repeat, and whose habits change slowly."""
    chance = Random(1)
    days = max(1, round(requests / per_day))

    def visit(ts):
        user = f"analyst{chance.randrange(users)}"
        for habit in chance.choices(list(HABITS), list(HABITS.values()), k=chance.randint(1, 2)):
            for query, ms in habit(chance, min((ts - MONDAY) / DAY / days, 1)):
                language = "mdx" if habit is stock_cube else "sql"
                ms, size = round(ms * chance.uniform(0.7, 1.4)), round(chance.lognormvariate(9.5, 1))
                yield ts, user, language, query, ms, size
                ts += ms / 1000 + chance.uniform(1, 9)

    def lines():
        for day in count():
            hours = chance.choices(range(24), HOURS, k=round(requests / days / 4.4))
            yield from heapq.merge(*(visit(MONDAY + day * DAY + 3600 * (h + chance.random())) for h in hours))

    fields = "ts", "user", "language", "query", "duration_ms", "bytes"
    return (json.dumps(dict(zip(fields, row, strict=True))) + "\n" for row in islice(lines(), requests))


def memory_of(process):
    with suppress(psutil.Error):
        return sum(each.memory_full_info().pss for each in (process, *process.children(recursive=True)))
    return 0


def drain(terminal, shown):
    with suppress(OSError):  # how a terminal says that its other end is closed
        while chunk := os.read(terminal, 65_536):
            shown += chunk


def measure(folder, requests, flags):
    log = folder / "log.jsonl"
    with log.open("w") as file:
        file.writelines(working_days(requests, users=2000))
    command = [
        sys.executable,
        "-m",
        "proxy",
        "analyze",
        log,
        "--json",
        "--html",
        folder / "report.html",
        *flags,
    ]
    terminal, stderr = pty.openpty()
    shown, peak = bytearray(), 0
    reader = threading.Thread(target=drain, args=(terminal, shown))
    reader.start()
    began, before = time.perf_counter(), os.times()
    with (folder / "result.json").open("w") as result:
        process = psutil.Popen(command, stdout=result, stderr=stderr, env=os.environ | {"TERM": "xterm"})
        os.close(stderr)
        while process.poll() is None:
            peak = max(peak, memory_of(process))
            time.sleep(0.5)
    seconds, cpu = time.perf_counter() - began, sum(os.times()[2:4]) - sum(before[2:4])
    reader.join()
    os.close(terminal)
    assert process.returncode == 0, shown[-2000:].decode(errors="replace")
    document = json.loads((folder / "result.json").read_text())
    assert document["requests"] == requests
    bar = "yes" if b"counting" in shown and b"%" in shown else "no"
    templates = len(document["templates"])
    print(f"| {requests:,} | {templates:,} | {seconds:.0f} s | {cpu:.0f} s | {peak / 1e6:.0f} MB | {bar} |")
    return seconds, peak


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--requests", type=int, default=1_000_000)
    arguments, flags = parser.parse_known_args()
    print(
        "| requests | templates | time | CPU time | peak memory | progress bar |\n|---|---|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as folder:
        short, _ = measure(Path(folder), arguments.requests // 10, flags)
        long, peak = measure(Path(folder), arguments.requests, flags)
    print(
        f"\nTen times the requests take {long / short:.1f} times as long; the most allowed is {MOST_RATIO}."
    )
    return 0 if long / short <= MOST_RATIO and peak <= MOST_BYTES else 1


if __name__ == "__main__":
    sys.exit(main())
