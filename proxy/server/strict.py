"""Where aiohttp's client is too trusting for a cache. tests/faults holds a case for each."""

import asyncio
from functools import partial
from typing import Any

import aiohttp
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection


class HungUp(Exception):
    """Not aiohttp's own error, on which it would send a GET again. Here a GET may write."""


async def never_again(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    try:
        return await send(request)
    except aiohttp.ClientConnectorError:
        raise
    except (aiohttp.ClientOSError, aiohttp.ServerDisconnectedError, aiohttp.ClientConnectionResetError):
        raise HungUp from None


class StrictConnector(aiohttp.TCPConnector):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        handler: type[ResponseHandler] = _StrictHandler
        self._factory = partial(handler, loop=asyncio.get_running_loop())

    async def connect(self, *arguments: Any, **options: Any) -> Connection:
        """What came in while a connection was idle would pass for the next user's answer."""
        connection = await super().connect(*arguments, **options)
        if connection.protocol and connection.protocol.should_close:
            connection.close()
            raise HungUp
        return connection


class _StrictHandler(ResponseHandler):
    def connection_lost(self, exc: BaseException | None) -> None:
        """A reset would pass for the end of a body that states no length (RFC 9112, 8)."""
        if exc:
            self._fail_body()
        super().connection_lost(exc)

    def set_exception(self, *arguments: Any, **options: Any) -> None:
        """After a malformed chunk or a failed upload, the body's reader would be left waiting."""
        self._fail_body()
        super().set_exception(*arguments, **options)

    def _fail_body(self) -> None:
        if self._payload and not self._payload.is_eof():
            self._payload.set_exception(aiohttp.ClientPayloadError())
