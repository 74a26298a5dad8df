"""What a miss adds to a request, beside nginx; and what learning does to the 99th percentile.

.venv/bin/python -m benchmarks.latency
"""

import http.client
import threading
import time
from itertools import count, islice, product
from statistics import median

from benchmarks.servers import ENVELOPE, SQL, Server, forequery, nginx_cache, origin, table, wrk

ROUNDS, REQUESTS = 5, 200
PAUSES = {"back to back": 0, "3 ms apart": 0.003}
KINDS = {
    "XMLA": lambda number: ("POST", "/xmla", (ENVELOPE % number).encode()),
    "ClickHouse": lambda number: ("POST", "/?database=shop", (SQL % number).encode()),
    "plain GET": lambda number: ("GET", f"/stores/{number}/sales", None),
}
SECONDS, CONNECTIONS = 5, 16


def miss_times(server: Server, kind: str, numbers: range, pause: float) -> list[float]:
    connection, times = http.client.HTTPConnection(server.url.removeprefix("http://")), []
    for number in numbers:
        # Scattered, so that no step can be predicted and each request is a miss.
        request = KINDS[kind](pow(7, number, 2**31 - 1))
        started = time.perf_counter()
        connection.request(*request, {"Content-Type": "text/xml"})
        answer = connection.getresponse()
        answer.read()
        times.append(1000 * (time.perf_counter() - started))
        assert answer.status == 200
        assert answer.getheader("Cache-Status") in (None, "forequery; fwd=miss; stored")
        time.sleep(pause)
    return times


def misses() -> None:
    """The three take turns, so that a change in the machine's load falls on all."""
    rows, firsts = (
        [["median of a 20 kB miss, ms", "direct", "forequery adds", "nginx adds"]],
        count(0, REQUESTS),
    )
    with origin(20_000) as upstream, nginx_cache(upstream) as peer, forequery(upstream) as (ours, _):
        for kind, (pace, pause) in product(KINDS, PAUSES.items()):
            times: dict[Server, list[float]] = {upstream: [], ours: [], peer: []}
            for first in islice(firsts, ROUNDS):
                for server, each in times.items():
                    each += miss_times(server, kind, range(first, first + REQUESTS), pause)
            direct, through, beside = map(median, times.values())
            figures = direct, through - direct, beside - direct
            rows.append([f"{kind}, {pace}", *(f"{figure:.2f}" for figure in figures)])
    table(*rows)


def while_learning(pause_ms: int, rounds: int) -> list[str]:
    """Spells of load go on until that many models are swapped in, each asked for as soon as the last is."""
    with origin(20_000) as upstream, forequery(upstream, "learning.interval=1h") as (ours, proxy):

        def p99_ms(pause: int = pause_ms) -> float:
            return wrk(ours, SECONDS, CONNECTIONS, "math.random(2000)", "n % 5", pause_ms=pause).p99_ms

        p99_ms(pause=0)  # fills the cache
        proxy.learn()
        calm, busy = [p99_ms() for _ in range(3)], []
        learner = threading.Thread(target=lambda: [proxy.learn() for _ in range(rounds)])
        learner.start()
        while learner.is_alive():
            busy.append(p99_ms())
        assert proxy.stats()["learning"]["models"] == 1 + rounds
    figures = median(calm), median(busy), median(busy) / median(calm), max(busy) / max(calm)
    return [*(f"{figure:.2f}" for figure in figures), f"{rounds} in {SECONDS * len(busy)} s"]


def learning() -> None:
    table(
        ["99th percentile of hits, ms", "without learning", "with", "ratio", "of the worst spells", "models"],
        ["full load", *while_learning(pause_ms=0, rounds=1)],
        ["1,500 a second", *while_learning(pause_ms=10, rounds=10)],
    )


if __name__ == "__main__":
    misses()
    learning()
