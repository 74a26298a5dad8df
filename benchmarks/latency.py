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
SECONDS, CONNECTIONS = 10, 16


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


def learning() -> None:
    variety = {"city": "math.random(2000)", "user": "n % 5"}
    with origin(20_000) as upstream, forequery(upstream, "learning.interval=1h") as (ours, proxy):
        wrk(ours, SECONDS, CONNECTIONS, **variety)
        proxy.learn()
        calm = wrk(ours, SECONDS, CONNECTIONS, **variety)
        is_over = threading.Event()

        def learn_without_pause() -> None:
            while not is_over.is_set():
                proxy.learn()

        learner = threading.Thread(target=learn_without_pause)
        learner.start()
        busy = wrk(ours, 3 * SECONDS, CONNECTIONS, **variety)
        models = proxy.stats()["learning"]["models"] - 1
        is_over.set()
        learner.join()
    table(
        ["99th percentile, ms", "without learning", "while learning", "ratio", "models swapped in"],
        ["hits", f"{calm.p99_ms:.2f}", f"{busy.p99_ms:.2f}", f"{busy.p99_ms / calm.p99_ms:.2f}", str(models)],
    )


if __name__ == "__main__":
    misses()
    learning()
