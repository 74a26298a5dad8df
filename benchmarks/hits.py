"""Hits a second beside one nginx worker, with the journal and prediction on.

.venv/bin/python -m benchmarks.hits
"""

from statistics import median

from benchmarks.servers import Server, forequery, nginx_cache, origin, table, wrk

ROUNDS, SECONDS, CONNECTIONS = 3, 2, 32
CASES = {
    "20 kB": (20_000, {}),
    "200 kB": (200_000, {}),
    "20 kB, 500 queries of 50 users": (20_000, {"city": "n % 500", "user": "n % 50"}),
    "20 kB, a new request id each time": (20_000, {"more": 'wrk.headers["X-Request-Id"] = n'}),
}


def measure(server: Server, variety: dict[str, str]) -> tuple[float, float]:
    before = server.cpu_seconds()
    load = wrk(server, SECONDS, CONNECTIONS, **variety)
    assert not load.errors
    return load.rate, 1e6 * (server.cpu_seconds() - before) / load.requests


def main() -> None:
    rows = [["answer", "forequery, hits/s", "nginx, hits/s", "ratio", "forequery, CPU µs", "nginx, CPU µs"]]
    for name, (size, variety) in CASES.items():
        with origin(size) as upstream, nginx_cache(upstream) as peer, forequery(upstream) as (ours, proxy):
            for server in (ours, peer):
                wrk(server, 1, CONNECTIONS, **variety)
            rounds = [(*measure(ours, variety), *measure(peer, variety)) for _ in range(ROUNDS)]
            stats = proxy.stats()
        assert stats["hit_ratio"] > 0.95 and not stats["journal_dropped"], stats
        rate, cpu, peer_rate, peer_cpu = map(median, zip(*rounds, strict=True))
        rows.append(
            [
                name,
                f"{rate:,.0f}",
                f"{peer_rate:,.0f}",
                f"{rate / peer_rate:.2f}",
                f"{cpu:.0f}",
                f"{peer_cpu:.0f}",
            ]
        )
    table(*rows)


if __name__ == "__main__":
    main()
