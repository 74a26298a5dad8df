"""PostgreSQL's stderr log with any log_line_prefix, also as syslog passes it on."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from logmining.readers.formats.postgresql_messages import DETAILS, ERRORS, LOGS, STATEMENTS, Report, entries
from logmining.readers.source import Entry, Source
from logmining.readers.text import MAX_LINE
from logmining.readers.times import CLOCK, TIMESTAMP

_ADDITIONS = (*DETAILS, *STATEMENTS, "HINT", "CONTEXT", "QUERY", "LOCATION", "BACKTRACE")
_SEVERITIES = (*LOGS, *ERRORS, "FATAL", "PANIC", "WARNING", "NOTICE", "INFO", "DEBUG")
# The server puts two spaces after the colon. Some log collectors leave one.
_AFTER = r" ?:(?:  | (?=duration: |statement: |execute ))"
_LINE = re.compile(
    rf"(?!\t)(?P<prefix>.{{0,600}}?)(?P<severity>(?:{'|'.join(dict.fromkeys(_SEVERITIES + _ADDITIONS))}))"
    rf"{_AFTER}(?:(?=\w{{0,4}}\d)[0-9A-Z]{{5}}: )?"
)
_SIGN = re.compile(rf"(?!\t).{{0,600}}?(?:{'|'.join(dict.fromkeys(LOGS + ERRORS))}|FATAL){_AFTER}")
# The server indents each further line of a message by a tab. Cloud SQL takes that away.
_UNINDENTED = re.compile(r"(?i:from|where|select|values|(?:order|group) by) |pages: \d|avg read rate: ")
_SYSLOG_CONTINUED = re.compile(r".{0,300}?\[\d+\]: \[\d+-(?:[2-9]|\d\d+)\] ?")
_SYSLOG_ESCAPES = {"#011": "\t", "#012": "\n", "#015": ""}

# For each field, the ways that prefixes usually spell it. The first that is found counts.
_TIMES = (
    re.compile(rf"(?<![\d.]){TIMESTAMP}(?: [A-Z]{{2,5}}\b)?"),
    re.compile(r"\b\d{10}\.\d{3}\b"),
    re.compile(rf"\b{CLOCK}"),
)
_NAME = r"[^\s,:@\[\]()]"
_SPELLINGS = {
    "session": (
        r"\[(\d+)(?:-\d+)?\]",
        r"\b(?:pid|p)=(\d+)",
        r"\b([0-9a-f]{8}\.[0-9a-f]+)\b",
        r"(?<![\w.(])(\d+)(?![\w.)])",
    ),
    "user": (r"\b(?:user|usr|u)=([^\s,:\]]*)", rf"(?<!{_NAME})({_NAME}+(?:@{_NAME}+)?)@{_NAME}"),
    "database": (r"\b(?:database|db|d)=([^\s,:\]]*)", rf"@({_NAME}++)(?!@)"),
    "client": (r"\b(?:client|host|remote|h|r)=([^\s,(]*)", r"\b(\d{1,3}(?:\.\d{1,3}){3})\b"),
}
_FIELDS = {name: [re.compile(spelling) for spelling in spellings] for name, spellings in _SPELLINGS.items()}


@dataclass(slots=True)
class _Part:
    """A message, or an addition to one, with its further lines."""

    line: int
    prefix: str
    severity: str
    lines: list[str]


def find(source: Source) -> int | None:
    return source.first_match(_SIGN)


def read(source: Source) -> Iterator[Entry]:
    return entries(source, _reports(source))


def _reports(source: Source) -> Iterator[Report]:
    report = None
    for part in _parts(source):
        text = "\n".join(part.lines).rstrip()
        if part.severity not in _ADDITIONS:
            if report:
                yield report
            report = _report(part, text)
        elif report and part.severity in DETAILS:
            report.detail = text
        elif report and part.severity in STATEMENTS:
            report.statement = text
    if report:
        yield report


def _parts(source: Source) -> Iterator[_Part]:
    part, length = None, 0
    is_indented = not source.first_match(_UNINDENTED)
    for line in source.text:
        line = line.rstrip(" ")
        if "#01" in line and "]: [" in line:
            for escape, character in _SYSLOG_ESCAPES.items():
                line = line.replace(escape, character)
        if found := _LINE.match(line):
            if part:
                yield part
            part, length = (
                _Part(source.text.line, found["prefix"], found["severity"], [line[found.end() :]]),
                0,
            )
        elif part and length < MAX_LINE and (further := _further(line, is_indented)) is not None:
            part.lines.append(further)
            length += len(line) + 60
        elif line.strip():
            source.skip(source.text.line, "not a line of a PostgreSQL log")
    if part:
        yield part


def _further(line: str, is_indented: bool) -> str | None:
    """The line's text, if it continues a message."""
    if found := _SYSLOG_CONTINUED.match(line):
        return line[found.end() :].removeprefix("\t")
    if is_indented:
        return line.removeprefix("\t") if line[:1].isspace() else None
    return line


def _report(part: _Part, message: str) -> Report:
    prefix, time = part.prefix, None
    for pattern in _TIMES:
        if found := pattern.search(prefix):
            time, prefix = found[0], f"{prefix[: found.start()]} {prefix[found.end() :]}"
            break
    fields = {}
    for name, patterns in _FIELDS.items():
        found = next(filter(None, (pattern.search(prefix) for pattern in patterns)), None)
        fields[name] = found[1] if found else ""
    return Report(part.line, part.severity, message, time, **fields)
