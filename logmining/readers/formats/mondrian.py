"""Mondrian's mondrian.mdx and mondrian.sql loggers, alone or among others, in the usual log4j layouts.

... DEBUG [mondrian.mdx] 7: select ...            ... DEBUG [mondrian.sql] 3: Caller: executing sql [...]
... DEBUG [mondrian.mdx] 7: exec: 16 ms           ... DEBUG [mondrian.sql] 3: , exec+fetch 45 ms, 1 rows
"""

import re
from collections.abc import Iterator

from logmining.events import Outcome
from logmining.readers.messages import Message, coloured, keep_lines, messages
from logmining.readers.notes import Gap
from logmining.readers.source import Entry, Source
from logmining.readers.times import CLOCK, TIMESTAMP

_LEVEL = r"(?:TRACE|DEBUG|INFO|WARN|WARNING|ERROR|FATAL|SEVERE)\b"
# A message begins with its time or, in a layout that has none, shows its level early.
_START = (
    rf"(?=\[?(?P<time>{TIMESTAMP}|{CLOCK})|(?P<uptime>\d{{1,12}}) +(?:\[[^\]]{{1,100}}\] )?{_LEVEL}"
    rf"|(?:\[[^\]]{{1,100}}\] )?\[?{_LEVEL}(?:[^\n]{{0,100}}?(?P<later>{TIMESTAMP}))?)"
)
_LOGGER = r".{0,200}?(?:\bmondrian\.|\[| m\.)(?P<language>mdx|sql)\b.{0,200}?\s(?P<id>\d{1,19}): "
_HEADER = re.compile(f"{_START}(?:{_LOGGER})?")
_SIGN = coloured(rf"{_START}(?:{_LOGGER}|.{{0,200}}?\b(?:mondrian|saiku)\.[a-z])")
_DURATION = re.compile(r"(?:exec: |, exec |, exec\+fetch )(\d{1,15}) ms")
_SQL_START = "executing sql ["
_FROM = re.compile(r"(?i)\bfrom\b")


def find(source: Source) -> int | None:
    return source.first_match(_SIGN)


def read(source: Source) -> Iterator[Entry]:
    """Of a log with both, only the MDX: a proxy in front of Mondrian never sees the SQL that answers it."""
    language = source.options.language
    if language not in ("mdx", "sql"):
        has_mdx = any(message.header["language"] == "mdx" for message in messages(source.ahead(), _HEADER))
        language = "mdx" if has_mdx else "sql"
    last: Entry | None = None
    for message in messages(source, _HEADER):
        header = message.header
        if header["language"] != language:
            if last and header["language"] == "sql" and not source.options.language:
                last.gaps = (Gap.REPRINTED, Gap.INNER_SQL)
        elif duration := _DURATION.match(message.lines[0]):
            keep_lines(source, message, 1)
            if ended := source.open.get(header["id"]):
                ended.duration_ms = float(duration[1])
        elif message.lines[0].startswith(", failed"):
            if ended := source.open.get(header["id"]):
                ended.outcome = Outcome.ERROR
        elif text := (_mdx if language == "mdx" else _sql)(source, message):
            time = (
                header["time"] or header["later"] or (header["uptime"] and f"{int(header['uptime']) / 1000}")
            )
            last = Entry(message.line, language, text, time, gaps=(Gap.REPRINTED,) * (language == "mdx"))
            source.open[header["id"]] = last
            yield last


def _mdx(source: Source, message: Message) -> str:
    """Mondrian ends the query with an empty line."""
    has_from = False
    for count, line in enumerate(message.lines):
        if has_from and not line:
            return keep_lines(source, message, count)
        has_from = has_from or bool(_FROM.match(line))
    return "\n".join(message.lines).strip()


def _sql(source: Source, message: Message) -> str:
    if _SQL_START not in message.lines[0]:
        return ""
    ends = [count for count, line in enumerate(message.lines, 1) if line.endswith("]")]
    if not ends:
        source.skip(message.line, "the statement is cut short")
        return ""
    return keep_lines(source, message, ends[-1]).partition(_SQL_START)[2][:-1].strip()
