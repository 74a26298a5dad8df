import pytest

from logmining.readers.log import open_logs
from logmining.readers.options import ReadOptions


@pytest.fixture
def read(tmp_path):
    """The log of a file with this content."""

    def read(content, name="log", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_logs([path], ReadOptions(**options))

    return read
