"""Analysis Services traces as XML, from Profiler or from Extended Events.

    <Event id="10" name="Query End"><Column name="TextData">...</Column></Event>
    <event name="QueryEnd" timestamp="..."><data name="TextData"><value>...</value></data></event>

Each event is cut out and parsed alone. So a broken one costs only itself, an export needs no root element,
and no DTD or entity is ever seen.
"""

import re
from collections.abc import Iterator

from lxml import etree

from logmining.readers.formats.ssas_events import entries
from logmining.readers.records import Fields, Record
from logmining.readers.source import Entry, Source
from logmining.readers.tables import column_key
from logmining.readers.text import MAX_LINE

_SIGN = re.compile(r"\s*<")
_ANY_EVENT = re.compile(r"""<[Ee]vent\s[^<>]{0,200}\bname=["']|<TraceData\b""")
_MARK = re.compile(r"(<!\[CDATA\[|\]\]>|<[Ee]vent(?=\s|$)|</[Ee]vent>)")
_PARSER = etree.XMLParser(resolve_entities=False, no_network=True, load_dtd=False, huge_tree=True)


def find(source: Source) -> int | None:
    return source.first_match(_SIGN) if _ANY_EVENT.search(source.text.head) else None


def read(source: Source) -> Iterator[Entry]:
    return entries(source, _events)


def parse_event(source: Source, line: int, text: str) -> Fields:
    """Empty if it is broken, or only declares which events the trace holds."""
    try:
        # A document type, and so an entity, can only stand before the first element.
        event = etree.fromstring(
            text[max(0, text.lower().find("<event")) :].encode(errors="replace"), _PARSER
        )
    except etree.XMLSyntaxError:
        source.skip(line, "the event is not well-formed XML")
        return {}
    fields = {}
    for child in event.iterchildren("{*}Column", "{*}data", "{*}action"):
        value = child.find("{*}value")
        fields[column_key(child.get("name", ""))] = _content(child if value is None else value)
    kind = event.get("id", "") if event.tag == "Event" and event.get("id") else event.get("name", "")
    return fields and {"timestamp": event.get("timestamp", ""), **fields, "eventclass": kind}


def _content(element: etree._Element) -> str:
    inner = (etree.tostring(child, encoding="unicode") for child in element)
    return "".join([element.text or "", *inner]).strip()


def _events(source: Source) -> Iterator[Record]:
    pieces: list[str] = []
    start, length, in_cdata = 0, 0, False
    for line in source.text:
        for piece in (*_MARK.split(line), "\n"):
            if in_cdata or piece == "<![CDATA[":
                in_cdata = piece != "]]>"
            elif piece in ("<event", "<Event"):
                _skip_unclosed(source, start, pieces)
                start, length, pieces = source.text.line, 0, []
            if start and length < MAX_LINE:
                pieces.append(piece)
                length += len(piece) + 8
            if start and not in_cdata and piece in ("</event>", "</Event>"):
                if fields := parse_event(source, start, "".join(pieces)):
                    yield start, fields
                start, pieces = 0, []
    _skip_unclosed(source, start, pieces)


def _skip_unclosed(source: Source, start: int, pieces: list[str]) -> None:
    if pieces and not "".join(pieces).partition(">")[0].endswith("/"):
        source.skip(start, "the event is not closed")
