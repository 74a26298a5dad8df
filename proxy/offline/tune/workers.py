"""Jobs side by side in forked processes, which inherit the log instead of reading it again."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from logmining.readers.log import Progress

MAX_WORKERS = 4  # each holds a learner and its models
POLL_SECONDS = 0.1

Result = TypeVar("Result")
Job = Callable[[Progress], Result]

_inherited: list[Callable[[], Any]] = []


def available_workers() -> int:
    # Elsewhere, forking is unsafe or missing.
    return min(len(os.sched_getaffinity(0)), MAX_WORKERS) if sys.platform == "linux" else 1


def run_jobs(jobs: Sequence[Job[Result]], workers: int, progress: Progress) -> list[Result]:
    if min(workers, len(jobs)) == 1:
        return [job(partial(_report, progress, index, len(jobs))) for index, job in enumerate(jobs)]
    context = multiprocessing.get_context("fork")
    shares = context.RawArray("d", len(jobs))
    calls = [partial(job, partial(shares.__setitem__, index)) for index, job in enumerate(jobs)]
    with context.Pool(min(workers, len(jobs)), _inherit, [calls]) as pool:
        results = pool.map_async(_call, range(len(jobs)), chunksize=1)
        while not results.ready():
            results.wait(POLL_SECONDS)
            progress(sum(shares) / len(jobs))
        return results.get()


def _report(progress: Progress, done: int, total: int, share: float) -> None:
    progress((done + share) / total)


def _inherit(calls: Sequence[Callable[[], Any]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends the pool
    _inherited[:] = calls


def _call(index: int) -> Any:
    return _inherited[index]()
