"""What sharing through Redis costs, beside a proxy that is alone. It needs Debian's redis-server too.

.venv/bin/python -m benchmarks.fleet
"""

import http.client
import time
from collections.abc import Callable
from contextlib import ExitStack
from statistics import median

import redis

from benchmarks.servers import ENVELOPE, Server, forequery, listening, origin, table, wrk
from tests.harness.process import free_port

REQUESTS, PROXIES, SIZE = 1000, 8, 20_000
QUIET = "prefetch.enabled=false", "learning.interval=1h"


def posts(server: Server, body: Callable[[int], str], count: int = REQUESTS) -> float:
    """The median time in ms."""
    connection, times = http.client.HTTPConnection(server.url.removeprefix("http://")), []
    for number in range(count):
        started = time.perf_counter()
        connection.request("POST", "/xmla", body(number).encode(), {"Content-Type": "text/xml"})
        connection.getresponse().read()
        times.append(time.perf_counter() - started)
        time.sleep(0.002)
    return 1000 * median(times)


def read(number: int) -> str:
    return ENVELOPE % number


def write(number: int) -> str:
    return (ENVELOPE % number).replace("SELECT", "UPDATE CUBE")


def main() -> None:
    port = free_port()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    shared = *QUIET, f"redis.url=redis://127.0.0.1:{port}", "redis.secret=of this benchmark"
    rows = [["for each", "median, ms", "CPU of the proxy, µs", "of the learning proxy", "of Redis"]]
    with ExitStack() as stack:
        upstream = stack.enter_context(origin(SIZE))
        store = Server(f"redis://127.0.0.1:{port}", stack.enter_context(listening(command, port)))
        alone = stack.enter_context(forequery(upstream, *QUIET))[0]
        learner = stack.enter_context(forequery(upstream, *shared))[0]
        time.sleep(1.5)  # the first takes the lease
        one, two = (stack.enter_context(forequery(upstream, *shared))[0] for _ in range(2))

        def measure(name: str, server: Server, run: Callable[[], tuple[float, int]]) -> None:
            processes = [server, learner, store][: 1 if server is alone else 3]
            before = [each.cpu_seconds() for each in processes]
            ms, count = run()
            time.sleep(2.5)  # journal lines travel once a second
            used = [
                f"{1e6 * (each.cpu_seconds() - was) / count:,.0f}"
                for each, was in zip(processes, before, strict=True)
            ]
            rows.append([name, f"{ms:.2f}", *used, "", ""][:5])

        def hits(server: Server) -> tuple[float, int]:
            load = wrk(server, 3, 8)
            return load.median_ms, load.requests

        for name, server in {"alone": alone, "with Redis": one}.items():
            measure(f"miss, {name}", server, lambda server=server: (posts(server, read), REQUESTS))
        stored = redis.Redis("127.0.0.1", port)
        answer = max(stored.memory_usage(key) for key in stored.scan_iter("*:answers:*"))
        measure("answer borrowed from Redis", two, lambda: (posts(two, read), REQUESTS))
        for name, server in {"alone": alone, "with Redis": one}.items():
            measure(f"hit under load, {name}", server, lambda server=server: hits(server))
        measure("write, alone", alone, lambda: (posts(alone, write, 300), 300))
        measure("write, 3 proxies", one, lambda: (posts(one, write, 300), 300))
        for _ in range(PROXIES - 3):
            stack.enter_context(forequery(upstream, *shared))
        measure(f"write, {PROXIES} proxies", one, lambda: (posts(one, write, 300), 300))
    table(*rows)
    print(f"An answer of {SIZE:,} bytes takes {answer:,} in Redis.")


if __name__ == "__main__":
    main()
