"""The XMLA sessions that are known to be clean.

A session is listed from the answer that began it until anything but a read passes through it. One that is
not listed bypasses, so to forget a session, by a restart or for lack of room, is always safe.
"""

from dataclasses import dataclass, field

from cachetools import LRUCache

from proxy.protocols.xmla import tables
from proxy.protocols.xmla.envelopes import Call, Setting

MAX_BYTES = 16_000_000
# Hits do not reach the server, which ends a session that it believes idle.
KEEP_ALIVE = 600.0


@dataclass(slots=True)
class Session:
    login: str
    opening: dict[str, Setting]
    heard: float  # when the server last answered in it
    changed: set[str] = field(default_factory=set)  # lasting properties that a later call set anew

    def is_certain(self, call: Call) -> bool:
        """Notes the call's properties. False if it leaves out one that the server may or may not remember."""
        for name in tables.LASTING_PROPERTIES.intersection(call.settings):
            if call.settings[name] != self.opening.get(name):
                self.changed.add(name)
        return self.changed <= call.settings.keys()

    def size(self) -> int:
        return 1000 + sum(
            200 + len(name) + len(value) + len(xml) for name, (value, xml) in self.opening.items()
        )


class CleanSessions(LRUCache[str, Session]):
    def __init__(self) -> None:
        super().__init__(MAX_BYTES, Session.size)

    def begin(self, session_id: str, session: Session) -> None:
        if len(session_id) <= 256 and session.size() <= MAX_BYTES // 100:
            self[session_id] = session

    def forget_login(self, login: str) -> None:
        for session_id in [key for key, session in self.items() if session.login == login]:
            del self[session_id]


def inherited(call: Call) -> dict[str, Setting]:
    """The settings of a session's beginning that a call does not repeat, and that may still bear on it."""
    return {
        name: setting
        for name, setting in call.opening.items()
        if call.settings.get(name) != setting
        and not (name in tables.CONTEXT_PROPERTIES and name in call.settings)
        and not (name in tables.CALL_PROPERTIES and call.method == "Discover")
    }
