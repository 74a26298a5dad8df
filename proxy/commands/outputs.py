"""The files that a command is to write. A bad one is refused before the work, not after it."""

import os
import stat
from collections.abc import Iterable
from pathlib import Path

from logmining.errors import InputError


def check_outputs(outputs: Iterable[Path], inputs: Iterable[str | Path | None]) -> None:
    taken = {_identity(Path(name)) for name in inputs if name}
    for file in outputs:
        if obstacle := _obstacle(file):
            raise InputError(f"cannot write {file}: {obstacle}")
        if _identity(file) in taken:
            raise InputError(f"cannot write {file}: it is named twice, and would be overwritten")
        taken.add(_identity(file))


def _obstacle(file: Path) -> str:
    folder = file.resolve().parent
    if not folder.is_dir():
        return "its folder does not exist"
    if file.exists() and not file.is_file():
        return "it is not a regular file"
    if file.exists() and not file.stat().st_mode & stat.S_IWUSR:
        return "it is read-only"
    return "" if os.access(folder, os.W_OK) else "we may not write in its folder"


def _identity(file: Path) -> object:
    """The same for all names of one file."""
    if not file.exists():
        return file.resolve()
    found = file.stat()
    return found.st_dev, found.st_ino
