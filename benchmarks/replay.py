"""Replay's speed beside plain LRU alone, and how its time grows with the log.

.venv/bin/python -m benchmarks.replay
"""

import gc
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.servers import table
from logmining.events import Event
from proxy.commands import COLLECTION_THRESHOLDS
from proxy.offline.logs import load_logs
from proxy.offline.replay import plain_lru, replay
from proxy.settings import Settings, load_settings

TRACES = Path(__file__).resolve().parents[2] / "shared" / "traces"
SETTINGS = load_settings(None, ["cache.size=1000GB", "cache.ttl=1h"])
BOTH = {"configured": SETTINGS, "lru": plain_lru(SETTINGS)}


def seconds(events: Sequence[Event], variants: dict[str, Settings]) -> float:
    started = time.process_time()
    replay(events, variants)
    return time.process_time() - started


def main() -> None:
    gc.set_threshold(*COLLECTION_THRESHOLDS)  # as the command does
    rows = [["trace", "requests", "requests/s", "plain LRU alone", "time of the whole ÷ its first tenth"]]
    for name in ("sdss", "crossfilter", "nasa", "epa"):
        events = list(load_logs([str(TRACES / f"{name}.jsonl.gz")]))
        seconds(events[-300:], BOTH)  # loads the kernels
        tenth, whole = seconds(events[: len(events) // 10], BOTH), seconds(events, BOTH)
        alone = seconds(events, {"lru": BOTH["lru"]})
        rates = (f"{len(events) / each:,.0f}" for each in (whole, alone))
        rows.append([name, f"{len(events):,}", *rates, f"{whole / tenth:.1f}"])
    table(*rows)


if __name__ == "__main__":
    main()
