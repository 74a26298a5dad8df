"""The rows of a Parquet file, read through DuckDB."""

import os
import tempfile
from collections.abc import Iterator

from logmining.errors import InputError
from logmining.readers.text import TextFile

BATCH_ROWS = 2048

_OFFLINE: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "threads": 1,
}


def parquet_rows(text: TextFile) -> Iterator[dict[str, object]]:
    """Every value as text, or None."""
    import duckdb

    with tempfile.TemporaryDirectory() as folder, duckdb.connect(config=_OFFLINE) as database:
        try:
            path = _plain_path(text, folder)
            table = database.read_parquet(path)
            # Some writers store text as bytes, which a cast would fill with escapes.
            casts = [
                f"#{place}" if str(kind) == "BLOB" else f"#{place}::VARCHAR"
                for place, kind in enumerate(table.types, 1)
            ]
            names, rows = (
                table.columns,
                database.execute(f"SELECT {', '.join(casts)} FROM read_parquet(?)", [path]),
            )
            while batch := rows.fetchmany(BATCH_ROWS):
                for row in batch:
                    yield dict(zip(names, map(_as_text, row), strict=True))
        except (duckdb.Error, UnicodeError):
            raise InputError(f"{text.name}: the Parquet file is cut short or damaged") from None


def _as_text(value: str | bytes | None) -> str | None:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _plain_path(text: TextFile, folder: str) -> str:
    """DuckDB needs an unpacked file, and would take signs in the user's path for a pattern or a URL."""
    path = os.path.join(folder, "rows.parquet")
    if text.is_plain_file:
        os.symlink(os.path.realpath(text.name), path)
    else:
        with open(path, "wb") as copy:
            copy.writelines(text.blocks())
    return path
