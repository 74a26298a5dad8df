"""The listening socket and what its connections share."""

import asyncio
import ssl
from collections import Counter
from collections.abc import Callable
from functools import lru_cache

from proxy.server.wire.acceptor import Acceptor
from proxy.server.wire.connection import Connection
from proxy.server.wire.exchange import Exchange
from proxy.server.wire.heads import Head, parse_head
from proxy.server.wire.outbox import Outbox
from proxy.settings.schema import Server
from proxy.settings.values import Address

REMEMBERED_HEADS, LONGEST_REMEMBERED_HEAD = 1024, 2048


class Listener:
    def __init__(self, handle: Callable[[Exchange], None], limits: Server) -> None:
        self.handle = handle
        self.limits = limits
        self.connections: set[Connection] = set()
        self.outbox = Outbox()
        self.buffered = 0
        self.refusals: Counter[str] = Counter()
        self.now = asyncio.get_running_loop().time()  # as of the last sweep, which is enough for timeouts
        self._remembered = lru_cache(REMEMBERED_HEADS)(parse_head)
        self._acceptor: Acceptor

    def open(self, tls: ssl.SSLContext | None) -> Address:
        self._acceptor = Acceptor(lambda: Connection(self), tls)
        return self._acceptor.open(self.limits.listen)

    def parse(self, raw: bytes) -> Head:
        return self._remembered(raw) if len(raw) <= LONGEST_REMEMBERED_HEAD else parse_head(raw)

    def sweep(self) -> None:
        """Call this about once a second."""
        previous, self.now = self.now, asyncio.get_running_loop().time()
        cutoff = previous - self.limits.idle_timeout
        for connection in [each for each in self.connections if each.last_active < cutoff]:
            connection.time_out()

    async def drain(self) -> None:
        """Take no new connection, and give the requests under way time to end."""
        loop = asyncio.get_running_loop()
        await self._acceptor.close()
        deadline = loop.time() + self.limits.drain_timeout
        for connection in list(self.connections):
            connection.close_when_idle()
        while self.connections and loop.time() < deadline:
            await asyncio.sleep(0.02)
        self.hang_up()

    def hang_up(self) -> None:
        for connection in list(self.connections):
            connection.reset()
