"""Requests to one upstream, with everything switched off that aiohttp would do for a browser."""

import asyncio
import ssl
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import asynccontextmanager, suppress

import aiohttp
from yarl import URL

from logmining.errors import InputError
from logmining.events import Pairs
from proxy.protocols.messages import Request
from proxy.server.strict import HungUp, StrictConnector, never_again
from proxy.server.wire.exchange import SLICE_BYTES
from proxy.server.wire.heads import NAME, dated, end_to_end
from proxy.settings import Route

CONNECT_SECONDS = 10.0
KEEP_ALIVE_SECONDS = 2.0  # under ClickHouse's 3, so that we close an idle connection before it does
MAX_HEAD_BYTES, MAX_HEADERS = 256_000, 10_000  # ClickHouse reports progress in headers
_UNWANTED_HEADERS = ("User-Agent", "Accept", "Accept-Encoding", "Content-Type")


class UpstreamError(Exception):
    """No complete answer came. The message is fit for clients: it names no address and no credential."""

    def __init__(self, status: int, reason: str, message: str, sent: bool = True) -> None:
        super().__init__(message)
        self.status, self.reason, self.sent = status, reason, sent


class Reply:
    """An answer whose head has come."""

    def __init__(self, response: aiohttp.ClientResponse, timeout: float) -> None:
        self.status = response.status
        headers = [
            (name.decode("latin-1").rstrip(), value.decode(errors="surrogateescape"))
            for name, value in response.raw_headers
        ]
        # We asked for no other protocol, and for no transfer coding, which we would drop without undoing.
        codings = {value.lower() for name, value in headers if name.lower() == "transfer-encoding"}
        if self.status < 200 or codings - {"chunked", "identity"}:
            raise _invalid()
        self.headers = dated(end_to_end(headers))
        self.length = response.content_length
        self.content_type = response.content_type
        self._content, self._timeout = response.content, timeout

    @property
    def is_over(self) -> bool:
        return self._content.at_eof() and not self._content.exception()

    async def next_chunk(self, patience: float | None = None) -> bytes:
        """Empty at the end, and when `patience` seconds have passed without one."""
        is_patience = patience is not None and patience < self._timeout
        try:
            if self._content.is_eof():
                return self._content.read_nowait()
            async with asyncio.timeout(patience if is_patience else self._timeout):
                return await self._content.readany()
        except TimeoutError:
            if is_patience:
                return b""
            raise _too_slow(self._timeout) from None
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError):
            raise UpstreamError(502, "upstream-cut", "the upstream's answer was cut short") from None


class Upstream:
    def __init__(self, route: Route, max_queue: int) -> None:
        self.route, self.max_queue = route, max_queue
        self.in_flight = 0
        self._tls = trust(route)
        self._pooled = self._session(limit=0, keepalive_timeout=KEEP_ALIVE_SECONDS)
        # A pooled connection may be closed just as we write to it, and a write cannot be tried again.
        self._unpooled = self._session(limit=0, force_close=True)

    def pin(self) -> aiohttp.ClientSession:
        """A connection that serves one client alone. Its holder closes it."""
        return self._session(limit=1, keepalive_timeout=3600)

    @asynccontextmanager
    async def send(
        self,
        request: Request,
        client: str,
        *,
        once: bool = False,
        rest: AsyncIterable[bytes] | None = None,
        length: int | None = None,
        pinned: aiohttp.ClientSession | None = None,
        version: str = "1.1",
    ) -> AsyncIterator[Reply]:
        """With `once` it is never sent again. `rest` continues a body that is not whole, and `length` is
        its total, if known. `version` is the HTTP that the client spoke."""
        if self.in_flight >= self.max_queue:
            message = f"{self.max_queue} requests already wait for the upstream (server.max_queue)"
            raise UpstreamError(503, "overloaded", message, sent=False)
        if pinned:
            sessions = [pinned]
        else:
            sessions = [self._unpooled] if once or rest else [self._pooled, self._unpooled]
        request = request._replace(headers=_forwarded(request, client, version))
        self.in_flight += 1
        try:
            async with await self._first_answer(sessions, request, rest, length) as response:
                yield Reply(response, self.route.timeout)
        finally:
            self.in_flight -= 1

    async def close(self) -> None:
        await self._pooled.close()
        await self._unpooled.close()

    async def _first_answer(
        self,
        sessions: list[aiohttp.ClientSession],
        request: Request,
        rest: AsyncIterable[bytes] | None,
        length: int | None,
    ) -> aiohttp.ClientResponse:
        url, headers = URL(self.route.origin + request.target, encoded=True), list(request.headers)
        is_streamed = rest is not None or len(request.body) > SLICE_BYTES
        if is_streamed and (total := length if rest else len(request.body)) is not None:
            headers.append(("Content-Length", str(total)))
        try:
            async with asyncio.timeout(self.route.timeout) as deadline:
                for session in sessions:
                    body = self._body(request.body, rest, deadline) if is_streamed else request.body or None
                    with suppress(HungUp):
                        return await session.request(
                            request.method, url, headers=headers, data=body, allow_redirects=False
                        )
            raise UpstreamError(502, "upstream-reset", "the upstream closed the connection without an answer")
        except aiohttp.ConnectionTimeoutError:
            raise UpstreamError(504, "upstream-down", "the upstream accepts no connection", False) from None
        except TimeoutError:
            raise _too_slow(self.route.timeout) from None
        except aiohttp.ClientSSLError as error:
            cause = getattr(error.os_error, "verify_message", "") or "the handshake failed"
            message = f"no TLS connection to the upstream: {cause.rstrip('.')}; see upstream.ca_file"
            raise UpstreamError(502, "upstream-tls", message, sent=False) from None
        except aiohttp.ClientConnectorError:
            raise UpstreamError(502, "upstream-down", "the upstream cannot be reached", sent=False) from None
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError, ValueError):
            raise _invalid() from None

    async def _body(
        self, beginning: bytes, rest: AsyncIterable[bytes] | None, deadline: asyncio.Timeout
    ) -> AsyncIterator[bytes]:
        for start in range(0, len(beginning), SLICE_BYTES):
            yield beginning[start : start + SLICE_BYTES]
        if rest:
            async for chunk in rest:
                # An upload may take any time while it moves. The deadline is gone once an answer has begun.
                with suppress(RuntimeError):
                    deadline.reschedule(asyncio.get_running_loop().time() + self.route.timeout)
                yield chunk

    def _session(self, **pool: float) -> aiohttp.ClientSession:
        return aiohttp.ClientSession(
            connector=StrictConnector(ssl=self._tls, **pool),
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            skip_auto_headers=_UNWANTED_HEADERS,
            timeout=aiohttp.ClientTimeout(sock_connect=CONNECT_SECONDS),
            max_line_size=MAX_HEAD_BYTES,
            max_field_size=MAX_HEAD_BYTES,
            max_headers=MAX_HEADERS,
            middlewares=(never_again,),
        )


def _forwarded(request: Request, client: str, version: str) -> Pairs:
    """The client's headers, with its address and our name added. aiohttp adds the upstream's own Host."""
    trails: dict[str, list[str]] = {"x-forwarded-for": [], "via": []}
    headers, spellings = [], {"host": ""}
    for name, value in request.headers:
        if (trail := trails.get(lowered := name.lower())) is not None:
            trail.append(value)
        # aiohttp keeps a repeated header only if it is spelled the same each time.
        elif spelling := spellings.setdefault(lowered, name):
            headers.append((spelling, value))
    if client:
        headers.append(("X-Forwarded-For", ", ".join([*trails["x-forwarded-for"], client])))
    return (*headers, ("Via", ", ".join([*trails["via"], f"{version} {NAME}"])))


def trust(route: Route) -> ssl.SSLContext | bool:
    if not route.ca_file:
        return True
    try:
        return ssl.create_default_context(cafile=route.ca_file)
    except OSError as error:
        raise InputError(
            f"bad setting ca_file: no certificates in {route.ca_file}: {error.strerror}"
        ) from None


def _invalid() -> UpstreamError:
    return UpstreamError(502, "upstream-invalid", "the upstream gave no valid HTTP answer")


def _too_slow(timeout: float) -> UpstreamError:
    return UpstreamError(
        504, "upstream-timeout", f"the upstream was silent for {timeout:g} s (upstream.timeout)"
    )
