import multiprocessing
import os
import signal
import sys

import pytest

from proxy.offline.tune.workers import run_jobs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only")


def endless(progress):
    while True:
        progress(0.5)


def test_results_come_in_order_from_other_processes():
    jobs = [lambda progress, number=number: (number, os.getpid()) for number in range(5)]
    numbers, processes = zip(*run_jobs(jobs, 2, lambda share: None), strict=True)
    assert numbers == (0, 1, 2, 3, 4)
    assert len(set(processes) - {os.getpid()}) == 2


def test_a_killed_worker_is_an_error_and_ends_the_others():
    before = multiprocessing.active_children()
    with pytest.raises(ChildProcessError, match="has died"):
        run_jobs([endless, lambda progress: signal.raise_signal(signal.SIGKILL)], 2, lambda share: None)
    assert multiprocessing.active_children() == before
