"""Remembered readings, so that a repeated request is not parsed again.

Real clients put a new id into each request, so a reading is filed under its request with those ids blanked.
They are found by pattern, and a pattern can be fooled: the blanked form is used only if the protocol, on
reading the first such request in full, took the same ids for noise.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from logmining.events import Pairs
from proxy.protocols import urls
from proxy.protocols.headers import REQUEST_IDS
from proxy.protocols.messages import Reading, Request
from replacement.tables import Table

MAX_BYTES = 8_000_000
MAX_READING_BYTES = 1_000_000
QUERY_ID_HEADER = "x-clickhouse-query-id"
QUERY_ID = re.compile(r"(?<![^&])query_id=([^&]*)")
XMLA_ID = re.compile(rb"<(DbpropMsmd(?:Request|Activity|CurrentActivity)ID)>([\w-]{1,64})(?=<)")


class Readings:
    def __init__(self, parse: Callable[[Request], Reading]) -> None:
        self._parse = parse
        self._readings: Table[Request, Reading] = Table(MAX_BYTES, _size_of)

    def of(self, request: Request) -> Reading:
        if reading := self._readings.get(request):
            return reading
        blanked, ids = _without_ids(request)
        if not (reading := self._readings.get(blanked)):
            reading = self._parse(request)
            if not reading.writes and _size_of(reading) <= MAX_READING_BYTES:
                were_noise = not ids or Counter(ids) <= Counter(reading.request_ids)
                self._readings.put(blanked if were_noise else request, reading)
            return reading
        names = {name for name, _ in ids}
        others = (pair for pair in reading.request_ids if pair[0] not in names)
        return replace(reading, request_ids=(*ids, *others)) if ids else reading

    def forget(self) -> None:
        self._readings.clear()


def _size_of(reading: Reading) -> int:
    """Roughly the bytes that it holds on to, with the request that it is filed under."""
    parts = reading.detail
    _, target, headers, body, _ = parts.request
    text = len(target) + len(body) + len(reading.query.text)
    fields = len(headers) + len(parts.url_params) + len(parts.params) + len(parts.variant)
    return 2000 + 4 * text + 400 * fields + 3 * sum([len(value) for _, value in headers])


def _without_ids(request: Request) -> tuple[Request, Pairs]:
    """The request with marks that no client can send in place of its ids, and the ids to note."""
    method, target, headers, body, whole = request
    ids = []
    if "query_id=" in target:
        path, mark, query_string = target.partition("?")
        ids += [("query_id", urls.decode(found)) for found in QUERY_ID.findall(query_string)]
        target = path + mark + QUERY_ID.sub(" ", query_string)
    for place, (name, value) in enumerate(request.headers):
        if (lowered := name.lower()) in REQUEST_IDS:
            headers = (*headers[:place], (name, "\n"), *headers[place + 1 :])
            if lowered == QUERY_ID_HEADER:
                ids.append((lowered, value))
    if len(body) < MAX_READING_BYTES and b"<DbpropMsmd" in body:
        pieces = XMLA_ID.split(body)
        ids += zip(map(bytes.decode, pieces[1::3]), map(bytes.decode, pieces[2::3]), strict=True)
        del pieces[2::3]
        body = b"\0".join(pieces)
    return Request(method, target, headers, body, whole), tuple(ids)
