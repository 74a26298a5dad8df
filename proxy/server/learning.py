"""Keeps a learner process at work, and swaps in the models that it makes. Serving never depends on it."""

import asyncio
import json
import logging
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from logmining.errors import InputError
from logmining.files import write_whole
from logmining.journal.writer import JournalWriter
from predictors.model import Model, load_model
from proxy.core.core import Core
from proxy.server.state import State

LONGEST_ROUND = 3600.0

_log = logging.getLogger(__name__)


class LearningFailed(Exception):
    pass


class Learning:
    def __init__(self, core: Core, journal: JournalWriter, state: State) -> None:
        self.models = self.failures = 0
        self.has_news = True  # at the start too: the journal may hold requests that no model has seen
        self.learned_at: float | None = None
        self.learned_from = 0  # requests
        self._core, self._journal, self._state = core, journal, state
        self._process: asyncio.subprocess.Process | None = None
        self._setup = ""
        self._is_closed = False
        self._one_at_a_time = asyncio.Lock()

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process and self._process.returncode is None else None

    def resume(self) -> None:
        """Start from the model that was last learned here, or from a trained one that is newer."""
        trained = self._core.settings.learning.model
        model = load_model(trained) if trained else None
        if self._prior == self._state.model and self._state.model.exists():
            try:
                model = load_model(self._state.model)
            except InputError as error:
                _log.warning("%s; it is set aside, and the journal will give a new one", error)
                self._state.model.replace(self._state.model.with_suffix(".damaged"))
        if model:
            self._adopt(model)

    async def round(self, force: bool) -> bool:
        """Learn from all that has been seen; without `force`, only if enough of it is new. Says whether
        there is a new model."""
        async with self._one_at_a_time:
            if not (force or self.has_news):
                return False
            self.has_news = False
            try:
                await asyncio.to_thread(self._journal.flush)
                async with asyncio.timeout(LONGEST_ROUND):
                    report = await self._order(force)
                if report["learned"]:
                    self._adopt(await asyncio.to_thread(load_model, self._state.model))
                elif "error" in report:
                    raise LearningFailed(report["error"])
                return bool(report["learned"])
            except (LearningFailed, OSError, ValueError) as error:
                if self._is_closed:
                    raise LearningFailed("the proxy is stopping") from None
                await self._stop()
                self.has_news = True
                self.failures += 1
                _log.warning("learning failed, and serving goes on: %s", str(error) or "it took too long")
                raise LearningFailed(str(error)) from None

    async def receive(self, model: bytes) -> None:
        """Use a model file that another proxy has learned."""
        async with self._one_at_a_time:
            await self._stop()  # ours would start anew from this one
            await asyncio.to_thread(write_whole, self._state.model, model)
            self._adopt(await asyncio.to_thread(load_model, self._state.model))

    async def close(self) -> None:
        self._is_closed = True
        await self._stop()

    async def _stop(self) -> None:
        if process := self._process:
            self._process = None
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    @property
    def _prior(self) -> Path:
        trained, own = self._core.settings.learning.model, self._state.model
        if (
            trained
            and trained.exists()
            and not (own.exists() and own.stat().st_mtime > trained.stat().st_mtime)
        ):
            return trained
        return own

    async def _order(self, force: bool) -> dict[str, object]:
        options = asdict(self._core.settings.options)
        setup = json.dumps(options, default=sorted)
        lines = [json.dumps({"force": force})]
        if not self._process or not self.pid or setup != self._setup:
            await self._stop()
            self._setup, self._process = setup, await _start()
            first = {"state_dir": self._state.folder, "prior": self._prior, "options": json.loads(setup)}
            lines.insert(0, json.dumps(first, default=str))
        assert self._process.stdin and self._process.stdout
        if self._process.stdin.is_closing():
            raise LearningFailed("the learner process has ended")
        self._process.stdin.write("".join(f"{line}\n" for line in lines).encode())
        if not (line := await self._process.stdout.readline()):
            raise LearningFailed("the learner process has ended")
        report: dict[str, object] = json.loads(line)
        return report

    def _adopt(self, model: Model) -> None:
        self._core.forecaster.adopt(model)
        self.models += 1
        self.learned_at, self.learned_from = model.learned_at, model.requests


async def _start() -> asyncio.subprocess.Process:
    # -P keeps the working folder off the import path: `proxy` is a common name.
    command = sys.executable, "-P", "-m", "proxy.server.learner_process"
    return await asyncio.create_subprocess_exec(
        *command, stdin=asyncio.subprocess.PIPE, stdout=asyncio.subprocess.PIPE
    )
