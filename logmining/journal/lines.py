"""One event as one line. There is no header: each line stands alone and carries the version."""

import json
from typing import Any

from logmining.errors import InputError
from logmining.events import ANONYMOUS, LANGUAGES, LAST_TS, MAX_AMOUNT, Event, Outcome, Pairs, Query

VERSION = 1

_OUTCOMES = {outcome.value: outcome for outcome in Outcome}
_NUMBERS = (int, float)
_to_json = json.JSONEncoder(separators=(",", ":")).encode


class NewerJournalError(InputError):
    """The line is sound, but we cannot know what it means."""


def encode(event: Event) -> bytes:
    """An ASCII line with its line break. Empty fields are left out."""
    query = event.query
    fields: dict[str, object] = {
        "ts": round(event.ts, 6),
        "user": event.user,
        "language": query.language,
        "query": query.text,
        "duration_ms": round(event.duration_ms, 3),
        "bytes": event.bytes,
    }
    for name, value in (
        ("params", query.params),
        ("context", query.context),
        ("outcome", event.outcome),
        ("route", event.route),
        ("client", event.client),
        ("session", event.session),
        ("variant", event.variant),
    ):
        if value:
            fields[name] = value
    fields["v"] = VERSION
    return f"{_to_json(fields)}\n".encode()


def decode(line: str | bytes) -> Event:
    """The event of a line, or InputError."""
    return from_fields(parse_object(line))


def parse_object(line: str | bytes) -> dict[str, Any]:
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        raise InputError("not valid JSON") from None
    if not isinstance(fields, dict):
        raise InputError("not a JSON object")
    return fields


def from_fields(fields: dict[str, Any]) -> Event:
    get = fields.get
    version = get("v", VERSION)
    if type(version) is int and version > VERSION:
        raise NewerJournalError(
            f"the journal has version {version}, and this forequery reads up to {VERSION}: upgrade it"
        )
    ts, duration, size, text = get("ts"), get("duration_ms"), get("bytes"), get("query")
    if type(text) is not str:
        raise InputError("no query text")
    if type(ts) not in _NUMBERS or not 0 <= fields["ts"] <= LAST_TS:
        raise InputError("ts is not a time in seconds")
    if type(duration) not in _NUMBERS or not 0 <= fields["duration_ms"] <= MAX_AMOUNT:
        raise InputError("duration_ms is not a duration")
    if type(size) not in _NUMBERS or not 0 <= fields["bytes"] <= MAX_AMOUNT:
        raise InputError("bytes is not a size")
    if get("language") not in LANGUAGES:
        raise InputError(f"language is not one of {', '.join(LANGUAGES)}")
    labels = get("user"), get("outcome", ""), get("route", ""), get("client", ""), get("session", "")
    user, outcome, route, client, session = labels
    variant = get("variant", "")
    if not (
        type(user) is type(outcome) is type(route) is type(client) is type(session) is type(variant) is str
    ):
        raise InputError("user, outcome, route, client, session or variant is not text")
    if outcome not in _OUTCOMES:
        raise InputError("unknown outcome")
    return Event(
        float(fields["ts"]),
        user or ANONYMOUS,
        Query(fields["language"], text, _pairs(get("params")), _pairs(get("context"))),
        float(fields["duration_ms"]),
        int(fields["bytes"]),
        _OUTCOMES[outcome],
        route,
        client,
        session,
        variant,
    )


def _pairs(value: object) -> Pairs:
    if not value:
        return ()
    if isinstance(value, dict):
        value = [[name, text] for name, text in value.items()]
    if isinstance(value, list) and all(
        type(pair) is list and len(pair) == 2 and type(pair[0]) is type(pair[1]) is str for pair in value
    ):
        return tuple((name, text) for name, text in value)
    raise InputError("params or context is not a list of names and values")
