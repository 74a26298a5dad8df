"""Plain LRU against forequery on the same questions.

They take short turns, so that they never compete for a core and a busy spell of the machine hits both.
"""

import asyncio
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from proxy.demo.bibliography import Bibliography
from proxy.demo.stage import Measures, Stage, staged
from proxy.demo.warehouse import Warehouse

PLAIN_LRU = {"cache.policy": "lru", "prefetch.enabled": "false"}
QUESTIONS_A_ROUND = 10  # by each analyst
LAST_START_SECONDS = 25.0  # a slow machine plays fewer rounds


@dataclass(frozen=True)
class Standing:
    rounds: int
    plain: Measures
    forequery: Measures
    ad_hoc_share: float
    different_answers: int


@dataclass(frozen=True)
class Contest:
    plain: Stage
    forequery: Stage

    async def play(self, rounds: int) -> AsyncIterator[Standing]:
        """The standing after each round."""
        deadline = time.monotonic() + LAST_START_SECONDS
        for done in range(1, rounds + 1):
            for stage in (self.plain, self.forequery) if done % 2 else (self.forequery, self.plain):
                await stage.play(QUESTIONS_A_ROUND)
            yield self._standing(done)
            if time.monotonic() > deadline:
                break

    def _standing(self, rounds: int) -> Standing:
        pairs = list(zip(self.plain.exchanges, self.forequery.exchanges, strict=True))
        return Standing(
            rounds,
            self.plain.measures(),
            self.forequery.measures(),
            ad_hoc_share=sum(one.question.is_ad_hoc for one, _ in pairs) / len(pairs),
            different_answers=sum((a.question, a.answer) != (b.question, b.answer) for a, b in pairs),
        )


@asynccontextmanager
async def prepared() -> AsyncIterator[Contest]:
    """Afterwards no process, port or file is left."""
    async with AsyncExitStack() as stack:
        sql, xml = await asyncio.gather(asyncio.to_thread(Warehouse), asyncio.to_thread(Bibliography))
        stack.callback(sql.close)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="forequery-demo-")))
        yield Contest(
            await stack.enter_async_context(staged(sql, xml, folder / "plain", PLAIN_LRU)),
            await stack.enter_async_context(staged(sql, xml, folder / "forequery", {})),
        )
