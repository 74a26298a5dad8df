"""Jobs side by side in forked processes, which inherit the log instead of reading it again.

A worker reports its progress through a pipe, so either side soon notices when the other has been killed.
"""

import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from logmining.readers.log import Progress

MAX_WORKERS = 4  # each holds a learner and its models

Result = TypeVar("Result")
Job = Callable[[Progress], Result]


def available_workers() -> int:
    # Elsewhere, forking is unsafe or missing.
    return min(len(os.sched_getaffinity(0)), MAX_WORKERS) if sys.platform == "linux" else 1


def run_jobs(jobs: Sequence[Job[Result]], workers: int, progress: Progress) -> list[Result]:
    shares = [0.0] * len(jobs)

    def report(index: int, share: float) -> None:
        shares[index] = share
        progress(sum(shares) / len(jobs))

    if min(workers, len(jobs)) == 1:
        return [job(partial(report, index)) for index, job in enumerate(jobs)]
    results: dict[int, Result] = {}
    with ExitStack() as stack:
        pipes: list[Connection] = []
        for first in range(min(workers, len(jobs))):
            _start({index: jobs[index] for index in range(first, len(jobs), workers)}, pipes, stack)
        while pipes:
            ready = wait(pipes)
            for pipe in [each for each in pipes if each in ready]:
                match _receive(pipe):
                    case "progress", index, share:
                        report(index, share)
                    case "result", index, result:
                        results[index] = result
                    case _:
                        pipes.remove(pipe)
    return [results[index] for index in range(len(jobs))]


def _start(jobs: Mapping[int, Job[object]], pipes: list[Connection], stack: ExitStack) -> None:
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    pipes.append(stack.enter_context(ours))
    with theirs:
        process = context.Process(target=_work, args=[jobs, theirs, pipes])
        process.start()
    stack.callback(process.join)
    stack.callback(process.kill)


def _work(jobs: Mapping[int, Job[object]], pipe: Connection, inherited: Sequence[Connection]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends its workers
    gc.freeze()  # or collecting would walk the inherited log, and so copy it
    for each in inherited:
        each.close()

    def send(kind: str, index: int, content: object) -> None:
        pipe.send((kind, index, content))

    with suppress(BrokenPipeError):
        for index, job in jobs.items():
            send("result", index, job(partial(send, "progress", index)))
        pipe.send(None)


def _receive(pipe: Connection) -> Any:
    try:
        return pipe.recv()
    except EOFError:
        raise ChildProcessError("a replay process has died; if memory ran out, lower --newest") from None
