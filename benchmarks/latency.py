"""What a miss adds to a request, beside nginx; and what learning does to the 99th percentile.

.venv/bin/python -m benchmarks.latency
"""

import http.client
import threading
import time
from statistics import median

from benchmarks.servers import ENVELOPE, Server, forequery, nginx_cache, origin, table, wrk

REQUESTS, PAUSE = 2000, 0.002
SECONDS, CONNECTIONS = 10, 16


def miss_ms(server: Server, first: int, pause: float) -> float:
    connection, times = http.client.HTTPConnection(server.url.removeprefix("http://")), []
    for number in range(first, first + REQUESTS):
        # Scattered, so that no step can be predicted and each request is a miss.
        body = (ENVELOPE % pow(7, number, 2**31 - 1)).encode()
        started = time.perf_counter()
        connection.request("POST", "/xmla", body, {"Content-Type": "text/xml"})
        answer = connection.getresponse()
        answer.read()
        times.append(time.perf_counter() - started)
        assert answer.status == 200 and "hit" not in answer.getheader("Cache-Status", "")
        time.sleep(pause)
    return 1000 * median(times)


def misses() -> None:
    rows = [["median of a 20 kB miss, ms", "direct", "forequery adds", "nginx adds"]]
    with origin(20_000) as upstream, nginx_cache(upstream) as peer, forequery(upstream) as (ours, _):
        for first, (name, pause) in enumerate({"2 ms apart": PAUSE, "back to back": 0}.items()):
            direct, through, beside = (
                miss_ms(each, first * REQUESTS, pause) for each in (upstream, ours, peer)
            )
            rows.append([name, f"{direct:.2f}", f"{through - direct:.2f}", f"{beside - direct:.2f}"])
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
