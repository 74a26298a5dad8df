"""Which ClickHouse sessions hold state. They have no visible beginning, so that must outlive a restart."""

import asyncio
import hashlib
import json
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from logmining.files import write_whole
from proxy.server.clock import now
from proxy.server.routes import Target

_LOST: dict[str, Any] = {}  # as a snapshot, this makes every unknown session bypass for a while
_log = logging.getLogger(__name__)


class SessionFile:
    def __init__(self, path: Path, secret: bytes) -> None:
        self._path = path
        # Sessions are known by keyed hashes, which mean nothing under another key.
        self._key_mark = hashlib.blake2s(b"sessions", key=secret, digest_size=8).hexdigest()
        self._snapshots: dict[str, Any] = {}
        self._is_lost = False
        self._writing = asyncio.Lock()
        if path.exists():
            try:
                self._snapshots = dict(json.loads(path.read_bytes())[self._key_mark])
            except (OSError, ValueError, TypeError, KeyError):
                self._is_lost = True

    def saved(self, route: str) -> object:
        return _LOST if self._is_lost else self._snapshots.get(route)

    async def save(self, target: Target) -> None:
        """Await this before forwarding a request, in case it is the one that gives its session a state."""
        sessions = target.interpreter.unclean_sessions
        if not sessions.changed:
            return
        self._snapshots[target.route.name] = sessions.snapshot(now())
        async with self._writing:
            await asyncio.to_thread(self._write, dict(self._snapshots))

    def _write(self, snapshots: dict[str, Any]) -> None:
        try:
            write_whole(self._path, json.dumps({self._key_mark: snapshots}).encode())
        except OSError as error:
            _log.warning("cannot write %s: %s", self._path, error.strerror)
            # An empty file needs no room on a full disk, and reads as lost.
            with suppress(OSError):
                self._path.touch(0o600)
                self._path.write_bytes(b"")
