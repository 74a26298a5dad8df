"""The learner's own process, so that mining never takes time or memory from serving.

It reads one order a line on standard input, answers each with one line, and ends when its input does.
"""

import json
import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

from logmining.errors import InputError
from logmining.journal.tail import JournalTail
from predictors.learner import Learner
from predictors.model import load_model, save_model
from predictors.options import Options
from proxy.server.state import State

NICENESS = 10


def main() -> None:
    # A terminal sends these to the whole group; the proxy decides when we end.
    for name in ("SIGINT", "SIGHUP"):
        with suppress(AttributeError):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    with suppress(AttributeError, OSError):
        os.nice(NICENESS)
    os.umask(0o077)
    setup = json.loads(sys.stdin.readline())
    state = State(Path(setup["state_dir"]))
    options = Options(**setup["options"] | {"predictors": frozenset(setup["options"]["predictors"])})
    prior = None
    with suppress(InputError, OSError):
        prior = load_model(Path(setup["prior"]))
    learner, journal = Learner(options, state.knowledge, prior), JournalTail(state.folder)
    for order in sys.stdin:
        for event in journal.read():
            learner.add(event)
        report: dict[str, object] = {"learned": False}
        if json.loads(order)["force"] or learner.due:
            try:
                save_model(learner.learn(time.time()), state.model)
                report = {"learned": True}
            except OSError as error:
                report["error"] = f"cannot write {state.model}: {error.strerror}"
        print(json.dumps(report), flush=True)


if __name__ == "__main__":
    main()
