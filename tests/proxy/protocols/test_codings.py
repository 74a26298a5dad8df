import bz2
import gzip
import lzma
import random
import struct
import tracemalloc
import zlib

import lz4.block
import lz4.frame
import pytest
import zstandard

from proxy.protocols import codings
from proxy.protocols.codings import CLICKHOUSE_BLOCKS, decode


def clickhouse_block(content):
    block = lz4.block.compress(content, store_size=False)
    return bytes(16) + struct.pack("<BII", 0x82, len(block) + 9, len(content)) + block


PACKERS = {
    "gzip": gzip.compress,
    "deflate": zlib.compress,
    "bz2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "lz4": lz4.frame.compress,
    "zstd": zstandard.compress,
    CLICKHOUSE_BLOCKS: clickhouse_block,
}
CONTENT = random.Random(1).randbytes(100_000) + b"rows\n" * 60_000

pytestmark = pytest.mark.parametrize("coding", PACKERS)


@pytest.mark.parametrize("size", [1, 65_536, 131_072, len(CONTENT)])
def test_frames_are_joined(coding, size):
    content = CONTENT[-size:]
    assert decode(PACKERS[coding](content) * 2, [coding]) == content * 2


def test_a_cut_or_continued_stream_is_refused(coding):
    packed = PACKERS[coding](CONTENT)
    assert decode(packed[:-1], [coding]) is None
    assert decode(packed + b"Code: 241", [coding]) is None


def test_the_head_is_read_whatever_follows(coding):
    assert decode(PACKERS[coding](CONTENT) + b"cut", [coding], head=1000) == CONTENT[:1000]


def test_a_bomb_is_refused_before_it_has_gone_off(coding, monkeypatch):
    monkeypatch.setattr(codings, "MAX_DECODED", 1_000_000)
    bomb = PACKERS[coding](bytes(30_000_000))
    tracemalloc.start()
    try:
        assert decode(bomb, [coding]) is None
        assert tracemalloc.get_traced_memory()[1] < 20_000_000
    finally:
        tracemalloc.stop()
