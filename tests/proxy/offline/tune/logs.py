"""Generated journals whose best settings are known."""

import json
import random


def write_journal(path, sessions):
    """One user after another walks a list of queries, a second apart."""
    lines, now = [], 1_700_000_000.5
    for number, queries in enumerate(sessions):
        for query in queries:
            now += 1
            request = {"ts": now, "user": f"u{number}", "language": "sql", "query": query}
            lines.append(json.dumps(request | {"duration_ms": 200, "bytes": 1000}))
    path.write_text("\n".join(lines) + "\n")
    return str(path)


def habitual(sessions=150):
    """a, then b (60 %) or c, then d."""
    chance = random.Random(1)
    walks = ("abd" if chance.random() < 0.6 else "acd" for _ in range(sessions))
    return [[f"SELECT x FROM {table}" for table in walk] for walk in walks]


def aimless(sessions=150):
    chance = random.Random(2)
    return [[f"SELECT c{chance.getrandbits(40)} FROM t" for _ in range(3)] for _ in range(sessions)]
