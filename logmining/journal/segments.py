"""The journal's files. The highest number is live and plain; the others are complete, and gzipped."""

import gzip
import os
import re
import shutil
from io import BufferedIOBase
from pathlib import Path

_NAME = re.compile(r"journal-(\d{1,18})\.jsonl(\.gz)?")
_GZIP_LEVEL = 3


def segment_path(directory: Path, number: int) -> Path:
    return directory / f"journal-{number:08}.jsonl"


def is_segment(path: Path) -> bool:
    return _NAME.fullmatch(path.name) is not None


def list_segments(directory: Path) -> dict[int, Path]:
    """By number, oldest first. Of a segment that exists both plain and gzipped, the plain file counts."""
    try:
        names = sorted(os.listdir(directory), reverse=True)
    except FileNotFoundError:
        return {}
    found = {int(match[1]): directory / name for name in names if (match := _NAME.fullmatch(name))}
    return dict(sorted(found.items()))


def gzipped(plain: Path) -> Path:
    return plain.with_name(f"{plain.name}.gz")


def open_segment(path: Path) -> BufferedIOBase:
    """Its lines, also when it was gzipped after it was listed."""
    if path.suffix == ".gz":
        return gzip.open(path)
    try:
        return path.open("rb")
    except FileNotFoundError:
        return gzip.open(gzipped(path))


def private(path: str, flags: int) -> int:
    """An opener for files that only their owner may read."""
    return os.open(path, flags, 0o600)


def compress(plain: Path) -> None:
    """Replace a segment by its gzipped form. A kill at any point leaves a whole one of the two."""
    partial = plain.with_name(f".{plain.name}.tmp")
    try:
        with plain.open("rb") as source, open(partial, "wb", opener=private) as target:
            with gzip.GzipFile("", "wb", _GZIP_LEVEL, target) as packer:
                shutil.copyfileobj(source, packer, 1 << 20)
            target.flush()
            os.fsync(target.fileno())
        # The time of its last line decides when it leaves the window.
        shutil.copystat(plain, partial)
        partial.replace(gzipped(plain))
        plain.unlink()
    finally:
        partial.unlink(missing_ok=True)
