"""How fast each log is read, beside `json.loads` on the same requests, and how memory grows with a log.

.venv/bin/python -m benchmarks.readers
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from logmining.events import Event, Outcome, Query
from logmining.journal.lines import encode
from logmining.journal.writer import JournalWriter
from logmining.readers.log import open_logs
from proxy.offline.logs import load_logs
from tests.logmining.readers import writers

REQUESTS = 20_000
JOURNAL_SIZES = (100_000, 1_000_000)
WRITERS = [
    *(writers.journal, writers.table, writers.json_table, writers.mondrian_mdx, writers.clickhouse),
    *(writers.query_log_tsv, writers.ssas_table, writers.ssas_profiler, writers.basex, writers.access),
    *(writers.mysql, writers.postgresql, writers.postgresql_csv),
]


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def walk(read, path, expected):
    assert sum(1 for _ in read([path])) == expected


def parse_lines(path):
    with path.open(encoding="utf-8") as lines:
        for line in lines:
            json.loads(line)


def compare_formats(path):
    requests = writers.workload(REQUESTS)
    path.write_text(writers.journal(requests), "utf-8")
    peer = cpu_seconds(lambda: parse_lines(path))
    print("| log | requests a second | lines a second | time against `json.loads` |\n|---|--:|--:|--:|")
    runs = [(write.__name__, write, open_logs) for write in WRITERS]
    for name, write, read in [*runs, ("journal, judged and masked", writers.journal, load_logs)]:
        text = write(requests)
        path.write_text(text, "utf-8")
        seconds = cpu_seconds(lambda read=read: walk(read, path, REQUESTS))
        lines = text.count("\n")
        print(f"| {name} | {REQUESTS / seconds:,.0f} | {lines / seconds:,.0f} | {seconds / peer:.1f} |")


def journal_events(count):
    """As the proxy logs them: every field filled, and nearly in time order."""
    for number in range(count):
        text = f"SELECT city, sum(revenue) FROM sales WHERE units > {number} GROUP BY city ORDER BY 2 DESC"
        query = Query("sql", text, (), (("database", "shop"), ("path", "/")))
        ts = writers.START + number / 10 - number % 7
        yield Event(ts, f"user{number % 500}", query, 12.5, 2000, Outcome.MISS, "", "0123456789abcdef")


def compare_sizes(path):
    print("| journal lines | lines a second | time against `json.loads` | peak memory |\n|--:|--:|--:|--:|")
    for count in JOURNAL_SIZES:
        with path.open("wb") as file:
            file.writelines(map(encode, journal_events(count)))
        peer = cpu_seconds(lambda: parse_lines(path))
        command = [sys.executable, "-m", "benchmarks.readers", path, str(count)]
        seconds, megabytes = json.loads(subprocess.check_output(command))
        print(f"| {count:,} | {count / seconds:,.0f} | {seconds / peer:.1f} | {megabytes:.0f} MB |")


def time_writing(folder):
    events = list(journal_events(20_000))
    journal = JournalWriter(folder, max_size=10**9, window=86_400)
    start, own_start = time.process_time(), time.thread_time()
    for event in events:
        journal.append(event)
    appending = time.thread_time() - own_start
    journal.close()
    total = time.process_time() - start
    peer = cpu_seconds(lambda: [json.dumps(event._asdict()) for event in events])
    assert not journal.dropped
    print("\n| writing the journal | µs an event | time against `json.dumps` |\n|---|--:|--:|")
    for name, seconds in (("on the request path", appending), ("in all", total)):
        print(f"| {name} | {seconds / len(events) * 1e6:.1f} | {seconds / peer:.1f} |")


def main():
    if len(sys.argv) == 3:  # one size, in a process of its own
        seconds = cpu_seconds(lambda: walk(open_logs, sys.argv[1], int(sys.argv[2])))
        print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6]))
        return
    with tempfile.TemporaryDirectory() as folder:
        # First, because a child inherits its parent's peak.
        compare_sizes(Path(folder, "log"))
        print()
        compare_formats(Path(folder, "log"))
        time_writing(Path(folder, "state"))


if __name__ == "__main__":
    main()
