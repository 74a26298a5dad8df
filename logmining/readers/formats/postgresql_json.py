"""PostgreSQL's jsonlog, and a csvlog exported from a table with its column names."""

from collections.abc import Collection, Iterator

from logmining.readers.formats.postgresql_messages import Report, entries
from logmining.readers.records import first_of
from logmining.readers.source import Entry, Source


def find(source: Source) -> int | None:
    return source.records.line_of(_is_header)


def read(source: Source) -> Iterator[Entry]:
    return entries(source, _reports(source))


def _is_header(keys: Collection[str]) -> bool:
    return "errorseverity" in keys and "message" in keys


def _reports(source: Source) -> Iterator[Report]:
    layout = source.records.require(_is_header, "the fields error_severity and message")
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
