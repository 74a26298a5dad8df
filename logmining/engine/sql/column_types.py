"""The type of a CSV column: the first that fits all its cells. Numbers and dates may be in any locale."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, time
from typing import Any

from logmining.readers.amounts import AmbiguousError, Amounts
from logmining.readers.options import ReadOptions
from logmining.readers.times import Times

_WHOLE = r"-?(0|[1-9]\d{0,17})"  # a leading zero marks a code, such as a ZIP code
_PLAIN_TYPES = {
    "BIGINT": _WHOLE,
    "DOUBLE": rf"{_WHOLE}(\.\d+)?([eE][-+]?\d+)?",
    "DATE": r"\d{4}-\d\d-\d\d",
    "BOOLEAN": "(?i)true|false",
}
_LOCAL_NUMBER = re.compile(r"[-\u2212]?(?!0\d)\d{1,15}([.,' \u00a0\u202f\u2019]\d{3})*([.,]\d+)?")
_DATE_LIKE = re.compile(r".*\d{4}.*|\d\d?([-/.])\w+\1\d\d\b.*")
_NO_VALUE = r"(?i)n/?a|nan|null|none|-+|#[a-z/0]+[!?]?"  # among numbers or dates; in text they are text
_SAMPLE = 20


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def typed_column(
    run: Callable[..., Any], table: str, column: str, options: ReadOptions, is_code: bool
) -> str:
    """The SQL that gives a column of text its type."""
    is_filled = f"{column} IS NOT NULL" if is_code else f"NOT regexp_full_match({column}, '{_NO_VALUE}')"
    cells = f"FROM {table} WHERE {is_filled}"
    for kind, pattern in _PLAIN_TYPES.items():
        misfit = f"NOT regexp_full_match({column}, ?) OR try_cast({column} AS {kind}) IS NULL"
        is_foreign = kind == "DOUBLE" and options.decimal == ","
        if not is_foreign and not run(f"SELECT 1 {cells} AND ({misfit}) LIMIT 1", [pattern]).fetchall():
            is_empty = not run(f"SELECT 1 {cells} LIMIT 1").fetchall()
            return column if is_empty else f"CASE WHEN {is_filled} THEN try_cast({column} AS {kind}) END"
        if is_code:
            return column
    sample = [row[0] for row in run(f"SELECT {column} {cells} LIMIT {_SAMPLE}").fetchall()]
    for looks_like, convert in ((_LOCAL_NUMBER, _numbers), (_DATE_LIKE, _dates)):
        if all(map(looks_like.fullmatch, sample)):
            spellings = [row[0] for row in run(f"SELECT DISTINCT {column} {cells}").fetchall()]
            try:
                kind, values = convert(spellings, options)
            except AmbiguousError:
                raise
            except ValueError:
                continue
            run(
                f"CREATE OR REPLACE TABLE {table}_{column} AS"
                f" SELECT unnest(?) AS spelling, CAST(unnest(?) AS {kind}) AS meaning",
                [spellings, values],
            )
            return f"(SELECT meaning FROM {table}_{column} WHERE spelling = {column})"
    return column


def _numbers(spellings: list[str], options: ReadOptions) -> tuple[str, list[Any]]:
    if not all(map(_LOCAL_NUMBER.fullmatch, spellings)):
        raise ValueError
    unsigned = [text.lstrip("-\u2212") for text in spellings]
    amounts = Amounts(options.decimal, lambda: unsigned)
    values = [
        amounts.milliseconds(bare) * (1 if bare == text else -1)
        for text, bare in zip(spellings, unsigned, strict=True)
    ]
    return "BIGINT" if all(value.is_integer() for value in values) else "DOUBLE", values


def _dates(spellings: list[str], options: ReadOptions) -> tuple[str, list[Any]]:
    if any(text.replace(".", "", 1).isdecimal() for text in spellings):
        raise ValueError  # a bare number is not taken for seconds since 1970
    times = Times(options.date_order, None, lambda: spellings)
    moments = [datetime.fromtimestamp(times.parse(text)[0], UTC).replace(tzinfo=None) for text in spellings]
    is_days = all(moment.time() == time() for moment in moments)
    return "DATE" if is_days else "TIMESTAMP", [moment.isoformat() for moment in moments]
