"""PostgreSQL's jsonlog, and a csvlog exported from a table with its column names."""

from collections.abc import Iterator

from logmining.errors import InputError
from logmining.readers.formats.postgresql_messages import Report, entries
from logmining.readers.records import Layout, first_of
from logmining.readers.source import Entry, Source


def find(source: Source) -> int | None:
    layout = _layout(source)
    return layout.line if layout else None


def read(source: Source) -> Iterator[Entry]:
    layout = _layout(source)
    if layout is None:
        raise InputError(f"{source.text.name}: a jsonlog needs the fields error_severity and message")
    return entries(source, _reports(source, layout))


def _layout(source: Source) -> Layout | None:
    return source.records.find(lambda keys: "errorseverity" in keys and "message" in keys)


def _reports(source: Source, layout: Layout) -> Iterator[Report]:
    for line, row in source.records.rows(layout):
        yield Report(
            line,
            row.get("errorseverity", ""),
            row.get("message", ""),
            first_of(row, "timestamp", "logtime") or None,
            first_of(row, "sessionid", "pid", "processid"),
            first_of(row, "user", "username"),
            first_of(row, "dbname", "databasename"),
            row.get("remotehost") or row.get("connectionfrom", "").rpartition(":")[0],
            row.get("detail", ""),
            first_of(row, "statement", "query"),
        )
