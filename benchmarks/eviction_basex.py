"""The caching experiment of Chen, Bhowmick and Chia, on real BaseX through `forequery serve`.

Each policy starts from the same model, trained on other sessions, and with an empty cache. Nothing is
prefetched. The policies take turns request by request, so that all see the same machine.

.venv/bin/python -m benchmarks.eviction_basex [--all]
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import mean
from urllib.parse import quote

from proxy.protocols.messages import Request
from replacement.results import POLICIES
from tests.harness.process import ProxyProcess
from tests.integration.servers import backend, send

MEGABYTES = 10
SIZES = ("1.5MB", "2.5MB", "5.5MB")
COUNTS = (100, 200, 300, 400, 500)
FIXED_SIZE, FIXED_COUNT = "2.5MB", 300
TRAINING, SESSION_LENGTH, FOLLOWS = 2000, 10, 0.7

YEARS = range(2024, 2004, -1)
NAMES = ("Ito", "Xu", "Rossi", "Weber", "Novak", "Costa", "Silva", "Ueda", "Young", "Zhang", "Quinn", "Varga")
# Each topic is most often followed by the next. Its values are asked for by Zipf's law.
TOPICS = [
    ("/dblp/article[journal = '{}']/title", ("TODS", "TKDE", "CACM", "VLDB J.", "Inf. Syst.", "SIGMOD Rec.")),
    ("/dblp/inproceedings[year = '{}']/(author, title)", YEARS),
    ("/dblp/book[publisher = '{}']/*", ("Harbour Books", "Quarto Academic", "Northfield Press")),
    ("/dblp/article[author[contains(., '{}')]]/(year, pages, journal)", NAMES),
    ("/dblp/inproceedings[booktitle = '{}']/pages", ("VLDB", "SIGMOD", "ICDE", "EDBT", "CIKM", "PODS")),
    ("/dblp/*[author[contains(., '{}')]]/title", NAMES),
]


def workload(seed, count):
    chance = random.Random(seed)
    for number in range(count):
        if number % SESSION_LENGTH == 0 or chance.random() > FOLLOWS:
            topic = chance.randrange(len(TOPICS))
        text, values = TOPICS[topic]
        [value] = chance.choices(values, [1 / rank for rank in range(1, len(values) + 1)])
        yield text.format(value)
        topic = (topic + 1) % len(TOPICS)


def train(folder):
    log, model = folder / "training.jsonl", folder / "model.json"
    rows = (
        {"ts": time.time() - TRAINING + number, "user": f"user{number // SESSION_LENGTH}", "query": text}
        | {"language": "xquery", "duration_ms": 50, "bytes": 100_000}
        for number, text in enumerate(workload(1, TRAINING))
    )
    log.write_text("".join(json.dumps(row) + "\n" for row in rows))
    command = [sys.executable, "-m", "proxy", "train", str(log), "--output", str(model)]
    subprocess.run(command, check=True, capture_output=True)
    return model


def ask(server, text):
    """The milliseconds that an answer took, and whether it was a hit."""
    started = time.perf_counter()
    got = send(server, Request("GET", f"/rest/dblp?query={quote(text)}", (), b""), "reader")
    assert got.status == 200, got.body
    return 1000 * (time.perf_counter() - started), got.headers.get("Cache-Status") and got.is_hit


def run(basex, folder, model, size, count):
    """Each policy's answers, in order."""
    settings = [f"cache.size={size}", "cache.ttl=1h", "prefetch.enabled=false", f"learning.model={model}"]
    settings.append("learning.interval=1h")
    with ExitStack() as stack:
        proxies = {
            name: stack.enter_context(
                ProxyProcess(basex.url, folder / f"{name}-{size}", f"cache.policy={name}", *settings)
            )
            for name in reversed(POLICIES)
        }
        answers = {name: [] for name in proxies}
        for text in workload(2, count):
            for name, proxy in proxies.items():
                answers[name].append(ask(proxy, text))
    return answers


def print_row(size, count, answers):
    columns = (zip(*each[:count], strict=True) for each in answers.values())
    cells = [f"{mean(times):.1f} ms ({mean(hits):.0%})" for times, hits in columns]
    print(f"| {size} | {count} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--all", action="store_true", help="every cache size and count, not only the first")
    sizes = SIZES if parser.parse_args().all else SIZES[:1]
    with tempfile.TemporaryDirectory() as name, backend("basex", MEGABYTES) as basex:
        folder = Path(name)
        model = train(folder)
        for text in set(workload(2, max(COUNTS))):  # the JVM is slow at first
            ask(basex, text)
        print("Mean response time (hit ratio)\n")
        print(f"| cache | queries | {' | '.join(reversed(POLICIES))} |\n|---|---|---|---|---|---|")
        for size in sizes:
            counts = COUNTS if size == FIXED_SIZE else (FIXED_COUNT,)
            answers = run(basex, folder, model, size, max(counts))
            for count in counts:
                print_row(size, count, answers)


if __name__ == "__main__":
    main()
