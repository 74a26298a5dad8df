import asyncio
import random
import re

import pytest

from tests.harness.dialogue import until

CHUNKED = b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"


def get(target, more=""):
    return f"GET {target} HTTP/1.1\r\nHost: x\r\n{more}\r\n".encode()


@pytest.mark.parametrize("seed", range(5))
async def test_pipelined_requests_are_answered_in_order_however_they_are_split(proxy, seed):
    chance = random.Random(seed)
    queries = [f"SELECT {chance.randrange(4)}" for _ in range(12)]
    stream = b"".join(f"POST / HTTP/1.1\r\nContent-Length: 8\r\n\r\n{query}".encode() for query in queries)
    stream += CHUNKED + b"4\r\nSELE\r\n4;x=y\r\nCT 9\r\n0\r\nTrailer: 1\r\n\r\n"
    reader, writer = await asyncio.open_connection("127.0.0.1", proxy.port)
    while stream:
        size = chance.choice([1, 3, 40, 300])
        writer.write(stream[:size])
        stream = stream[size:]
        await asyncio.sleep(0)
    writer.write_eof()
    assert re.findall(r"asked (.*) at", (await reader.read()).decode()) == [*queries, "SELECT 9"]
    writer.close()


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (b"nonsense\r\n\r\n", 400),
        (b"GET / HTTP/1.1\nHost: x\n\n", 400),
        (b"\x16\x03\x01\x02\x00", 400),
        (b"GET / HTTP/2.0\r\n\r\n", 505),
        (b"CONNECT localhost:1 HTTP/1.1\r\n\r\n", 400),
        (get("/", "Content-Length: 1\r\nContent-Length: 2\r\n"), 400),
        (get("/", "Content-Length: 1\r\nTransfer-Encoding: chunked\r\n"), 400),
        (get("/", "Transfer-Encoding: gzip, chunked\r\n"), 501),
        (CHUNKED + b"xyz\r\n", 400),
        (get("/" + "x" * 300_000), 414),
        (get("/", "X: " + "x" * 300_000 + "\r\n"), 431),
        (get("/", "X: 1\r\n" * 600), 431),
    ],
    ids=lambda value: repr(value)[:40],
)
async def test_what_is_not_http_or_past_a_limit_is_refused_and_not_forwarded(
    proxy, origin, request_bytes, status
):
    answer = await proxy.raw(request_bytes)
    assert answer.startswith(b"HTTP/1.1 %d " % status)
    assert b"Cache-Status: forequery; fwd=bypass; detail=" in answer
    assert not origin.seen


async def test_an_offer_to_upgrade_is_ignored_and_the_body_is_kept(proxy, origin):
    head = b"POST / HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 8\r\n\r\n"
    assert b"asked SELECT 1 at" in await proxy.raw(head + b"SELECT 1")
    assert "Upgrade" not in origin.seen[0].headers


async def test_a_url_may_be_typed_in_utf8_or_be_absolute(proxy, origin):
    await proxy.raw(get("/?city=Zürich"))
    await proxy.raw(get(f"{proxy.url}/page?x=1"))
    assert [seen.target for seen in origin.seen] == ["/?city=Z%C3%BCrich", "/page?x=1"]


async def test_http_1_0_closes_unless_asked_not_to(proxy):
    answer = await proxy.raw(
        b"GET /a HTTP/1.0\r\nConnection: keep-alive\r\n\r\n" + b"GET /b HTTP/1.0\r\n\r\n" * 2
    )
    assert re.findall(rb"Connection: (\S+)", answer) == [b"keep-alive", b"close"]


async def test_a_connection_past_the_limit_is_refused(start):
    proxy = await start("server.max_connections=1")
    await proxy.get("/page")
    assert (await proxy.raw(get("/page"))).startswith(b"HTTP/1.1 503 ")


async def test_a_silent_client_is_hung_up_on_but_not_one_that_waits_for_the_upstream(start, origin):
    proxy = await start("server.idle_timeout=1ms")
    origin.gate.clear()
    waiting = asyncio.create_task(proxy.get("/page"))
    await until(lambda: origin.seen)
    reader, writer = await asyncio.open_connection("127.0.0.1", proxy.port)
    writer.write(b"GET / HT")
    assert await asyncio.wait_for(reader.read(), 30) == b""
    writer.close()
    origin.gate.set()
    assert (await waiting).status == 200
