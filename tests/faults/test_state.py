"""The state folder is damaged, or the settings change under a request."""

import asyncio
import gzip
import threading

import pytest

from proxy.server import session_file
from tests.faults.mishaps import READ, WRITE, waiting
from tests.harness.dialogue import Origin, running_proxy, until

SET = "SET max_threads = 1"
DAMAGES = {
    "empty": b"",
    "noise": bytes(range(256)),
    "cut": gzip.compress(b'{"version": 1}' * 100)[:-20],
    "another-shape": gzip.compress(b"[1, 2]"),
    "incomplete": gzip.compress(b'{"version": 1}'),
    "nested": b"[" * 100_000,
}


@pytest.mark.parametrize("damage", DAMAGES)
async def test_a_damaged_model_is_set_aside(start, tmp_path, damage):
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "model.json.gz").write_bytes(DAMAGES[damage])
    proxy = await start("prefetch.enabled=true")
    assert [(await proxy.sql(READ)).cache for _ in range(2)] == ["fwd=miss; stored", "hit"]
    assert [path.suffix for path in (tmp_path / "state").glob("model*")] == [".damaged"]


@pytest.mark.parametrize("damage", ["empty", "noise", "nested"])
@pytest.mark.parametrize("name", ["sessions.json", "secret"])
async def test_no_session_is_trusted_when_the_record_of_them_is_damaged(origin, tmp_path, name, damage):
    def running():
        other = f'routes=[{{host="other", url="{origin.url}"}}]'
        return running_proxy(origin.url, tmp_path, other)

    async with running() as proxy:
        await proxy.sql(SET, target="/?session_id=1")
    (tmp_path / name).write_bytes(DAMAGES[damage])
    async with running() as proxy:
        await proxy.sql(SET, target="/?session_id=2", headers={"Host": "other"})
    async with running() as proxy:
        assert (await proxy.sql(READ, target="/?session_id=1")).cache.endswith("session-state")
        assert (await proxy.sql(READ)).cache == "fwd=miss; stored"


async def test_a_session_is_unclean_by_every_route_to_its_server(start, origin):
    proxy = await start()
    await proxy.sql(SET, target="/?session_id=1")
    proxy.reload(f'routes=[{{host="other", url="{origin.url}"}}]')
    answer = await proxy.sql(READ, target="/?session_id=1", headers={"Host": "other"})
    assert answer.cache.endswith("session-state")


async def test_no_session_is_given_a_state_before_that_is_on_disk(proxy, origin, monkeypatch):
    may_write = threading.Event()
    monkeypatch.setattr(session_file, "write_whole", lambda *arguments: may_write.wait(30))
    both = asyncio.gather(*(proxy.sql(SET, target="/?session_id=1") for _ in range(2)))
    await until(lambda: waiting(proxy) == 2 or origin.seen)
    await proxy.sql(READ)
    early = [seen.text for seen in origin.seen]
    may_write.set()
    await both
    assert early == [READ]


async def test_a_write_reaches_its_servers_other_routes_though_its_own_has_moved(start, origin):
    may_write = asyncio.Event()

    async def slow_write(request, seen):
        if seen.text == WRITE:
            await may_write.wait()

    proxy = await start(f'routes=[{{host="other", url="{origin.url}"}}]')
    origin.script = slow_write
    await proxy.sql(READ)
    write = asyncio.create_task(proxy.sql(WRITE, headers={"Host": "other"}))
    await until(lambda: len(origin.seen) == 2)
    async with Origin().running() as elsewhere:
        proxy.reload(f'routes=[{{host="other", url="{elsewhere.url}"}}]')
        may_write.set()
        await write
        assert (await proxy.sql(READ)).text.endswith("version 1\n")


async def test_a_login_at_the_old_upstream_opens_nothing_at_the_new(start, origin):
    proxy = await start("cache.scope=shared")
    origin.gate.clear()
    early = asyncio.create_task(proxy.sql(READ, "bob"))
    await until(lambda: origin.seen)
    async with Origin().running() as elsewhere:
        proxy.reload(f"upstream.url={elsewhere.url}")
        origin.gate.set()
        await early
        await proxy.sql(READ, "alice")
        assert (await proxy.sql(READ, "bob")).text.startswith("bob asked")


async def test_a_slow_answer_does_not_replace_a_newer_one(proxy, origin):
    origin.gate.clear()
    slow = asyncio.create_task(proxy.sql(READ))
    await until(lambda: origin.seen)
    held, origin.gate, origin.version = origin.gate, asyncio.Event(), 1
    origin.gate.set()
    await proxy.sql(READ, headers={"Cache-Control": "no-cache"})
    held.set()
    await slow
    assert (await proxy.sql(READ)).text.endswith("version 1\n")


async def test_turning_probes_on_drops_what_none_has_vouched_for(proxy, origin):
    await proxy.sql(READ)
    origin.version = 1
    proxy.reload("upstream.probe_interval=1h")
    assert (await proxy.sql(READ)).text.endswith("version 1\n")
