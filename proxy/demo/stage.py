"""One proxy with servers and analysts of its own, and what is measured at those two ends."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import aiohttp

from proxy.demo.analysts import ANALYSTS, XML_PREFIX, Analyst, Exchange
from proxy.demo.servers import Engine, Server, serving
from proxy.offline.replay import plain_lru
from proxy.server.service import Service
from proxy.settings import Settings

LEARNING_INTERVAL = "3s"  # the only setting that bears on the results and is not the default
SETTLE_POLL_SECONDS = 0.01


@dataclass(frozen=True)
class Measures:
    requests: int
    hits: int
    hit_ratio: float
    wait_ms: float
    upstream_requests: int
    upstream_cpu_ms: float
    prefetches: int
    prefetches_used: int


class Stage:
    def __init__(self, service: Service, servers: Sequence[Server], client: aiohttp.ClientSession) -> None:
        self.service = service
        self.exchanges: list[Exchange] = []  # by round, then by analyst
        self._servers = servers
        self._analysts = [Analyst(number, client, service.url) for number in range(ANALYSTS)]

    async def play(self, questions: int) -> None:
        """Each analyst asks so many, and the last prefetches land."""

        async def ask(analyst: Analyst) -> list[Exchange]:
            return [await analyst.ask() for _ in range(questions)]

        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(ask(analyst)) for analyst in self._analysts]
        self.exchanges += (exchange for task in tasks for exchange in task.result())
        while any(lane.flights for lane in self.service.core.cache.lanes.values()):
            await asyncio.sleep(SETTLE_POLL_SECONDS)

    async def play_on(self, pause: float) -> None:
        """Without end, unmeasured, and with this much more time to think."""

        async def ask(analyst: Analyst) -> None:
            while True:
                await analyst.ask()
                await asyncio.sleep(pause)

        async with asyncio.TaskGroup() as group:
            for analyst in self._analysts:
                group.create_task(ask(analyst))

    def measures(self) -> Measures:
        hits = sum(exchange.is_hit for exchange in self.exchanges)
        counters = self.service.core.cache.counters
        return Measures(
            requests=len(self.exchanges),
            hits=hits,
            hit_ratio=hits / len(self.exchanges),
            wait_ms=round(1000 * sum(exchange.seconds for exchange in self.exchanges), 1),
            upstream_requests=sum(server.work.requests for server in self._servers),
            upstream_cpu_ms=round(1000 * sum(server.work.cpu_seconds for server in self._servers), 1),
            prefetches=counters.prefetches.total(),
            prefetches_used=counters.prefetches_used.total(),
        )


@asynccontextmanager
async def staged(sql: Engine, xml: Engine, state_dir: Path, *, plain: bool) -> AsyncIterator[Stage]:
    async with AsyncExitStack() as stack:
        servers = [stack.enter_context(serving(engine)) for engine in (sql, xml)]
        settings = Settings.model_validate(
            {
                "state_dir": state_dir,
                "upstream": {"url": servers[0].url},
                "routes": [{"name": "bibliography", "prefix": XML_PREFIX, "url": servers[1].url}],
                "server": {"listen": "127.0.0.1:0", "drain_timeout": "1s"},
                "admin": {"listen": "127.0.0.1:0"},
                "learning": {"interval": LEARNING_INTERVAL},
            }
        )
        service = await stack.enter_async_context(Service.running(plain_lru(settings) if plain else settings))
        yield Stage(service, servers, await stack.enter_async_context(aiohttp.ClientSession()))
