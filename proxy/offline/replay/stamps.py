"""Access logs stamp whole seconds, so a page and its images seem to have been asked for at one instant."""

from collections.abc import Hashable
from operator import attrgetter

from logmining.events import Event

LATEST = 0.999  # no request leaves its logged second
MAX_CROWD = 10_000


def is_coarse(event: Event) -> bool:
    return event.query.language == "url" and event.ts % 1 == 0


def spread(events: list[Event]) -> list[Event]:
    """Requests of one second. Each arrives when its visitor's previous, different one has been answered."""
    previous: dict[Hashable, Event] = {}
    timed = []
    for event in events:
        if is_coarse(event) and (before := previous.get(event.visitor)):
            wait = 0 if before.query == event.query else before.duration_ms / 1000
            event = event._replace(ts=min(before.ts + wait, event.ts + LATEST))
        previous[event.visitor] = event
        timed.append(event)
    return sorted(timed, key=attrgetter("ts"))
