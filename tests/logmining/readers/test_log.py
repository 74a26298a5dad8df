import gzip
import json
import os
import random
import threading

import duckdb
import pytest

from logmining.errors import InputError
from logmining.events import Event, Outcome, Query
from logmining.journal.lines import encode
from logmining.journal.writer import JournalWriter
from logmining.readers import copies, spool, text
from logmining.readers.formats import FORMATS
from logmining.readers.log import open_logs, recognise
from logmining.readers.text import open_text
from tests.logmining.readers import writers
from tests.logmining.readers.writers import workload


def test_files_and_folders_are_merged_by_time_and_read_once(tmp_path):
    requests = workload(30)
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "a.gz").write_bytes(gzip.compress(writers.postgresql(requests[::3]).encode()))
    (tmp_path / "b").write_bytes(writers.journal(requests[1::3]).encode())
    (tmp_path / "c").write_bytes(writers.table(requests[2::3]).encode())
    (tmp_path / "notes.txt").write_text("nothing to see")
    shares = []

    log = open_logs([tmp_path, tmp_path / "b"], progress=shares.append)

    assert [event.query.text for event in log] == [request.text for request in requests]
    assert log.notes.ignored_files == [str(tmp_path / "notes.txt")]
    assert list(log.walk(shares.append)) == list(log)
    assert shares[-1] == 1


def test_a_state_folder_is_a_log(tmp_path):
    events = [Event(float(ts), "ann", Query("sql", f"select {ts}"), 1.0, 2) for ts in range(200)]
    writer = JournalWriter(tmp_path, max_size=40_000, window=3600)
    for event in events:
        writer.append(event)
    writer.close()
    (tmp_path / "model.json").write_text(json.dumps({"version": 1, "queries": ["select 1"]}))
    (tmp_path / "knowledge.sqlite").write_bytes(b"SQLite format 3\0")
    # As a kill leaves it while a segment is being gzipped.
    packed = min(tmp_path.glob("*.gz"))
    packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))

    log = open_logs([tmp_path])

    assert (list(log), log.notes.ignored_files) == (events, [])


def test_an_unsorted_log_that_exceeds_memory_comes_in_stable_order(read, monkeypatch):
    monkeypatch.setattr(spool, "RUN_BYTES", 50_000)
    monkeypatch.setattr(spool, "BLOCK_BYTES", 5_000)
    rng = random.Random(3)
    events = [
        Event(
            float(rng.randrange(50)),
            "ann",
            Query("sql", f"é{n}", (("a", "b"),)),
            1.0,
            2,
            Outcome.HIT,
            "r",
        )
        for n in range(1000)
    ]
    log = read(b"".join(map(encode, events)))
    expected = sorted(events, key=lambda event: event.ts)
    assert list(zip(log, log, strict=True)) == list(zip(expected, expected, strict=True))


@pytest.fixture
def pipe_in(monkeypatch, tmp_path):
    """Sends bytes to standard input, where no temporary file can be made."""
    reading, writing = os.pipe()

    def send(content):
        with open(writing, "wb") as pipe:
            pipe.write(content)

    with open(reading) as stdin, monkeypatch.context() as patch:
        patch.setattr("sys.stdin", stdin)
        patch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
        yield lambda content: threading.Thread(target=send, args=[content]).start()


def test_a_pipe_can_be_recognised_and_then_read(pipe_in, monkeypatch):
    monkeypatch.setattr(copies, "BLOCK_BYTES", 17)
    pipe_in(gzip.compress(b"time,query\n03/04/2024,select 1\n13/04/2024,select 2\n"))
    with open_text("-") as file:
        assert recognise(file) == "table"
        first, second = open_logs([file])
    assert second.ts - first.ts == 10 * 86_400


def test_a_long_pipe_is_not_copied_to_disk(pipe_in):
    pipe_in(b"IDENTIFIED BY 'hunter2'\n" * 2_000_000)
    with open_text("-") as file:
        assert sum(map(len, file.blocks())) == 48_000_000


@pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="this system has no files in memory")
def test_piped_parquet_is_not_copied_to_disk(pipe_in, tmp_path):
    duckdb.sql("SELECT 'select 1' AS query").write_parquet(str(tmp_path / "log"))
    pipe_in((tmp_path / "log").read_bytes())
    assert [event.query.text for event in open_logs(["-"])] == ["select 1"]


def test_a_pipe_past_the_limit_is_refused(pipe_in, monkeypatch):
    monkeypatch.setattr(copies, "MAX_HELD_BYTES", 500)
    pipe_in(random.Random(1).randbytes(1000))
    with pytest.raises(InputError, match=r"standard input would take more .* give a plain file"):
        open_logs(["-"])


def test_baskets_are_no_log(tmp_path):
    (tmp_path / "tags").write_text("python,java\nsql,index\nquery,text\n")
    with open_text(tmp_path / "tags") as file:
        assert recognise(file) is None


def test_a_query_that_quotes_another_log_does_not_decide_the_format(read):
    quoted = workload(1)[0]._replace(text="select '\n" + writers.postgresql(workload(3)) + "'")
    assert read(writers.table([quoted])).notes.files[0].format == "table"


def test_an_unknown_format_lists_the_known_ones(read):
    for options in ({}, {"format": "oracle"}):
        with pytest.raises(InputError, match="unknown log format") as refusal:
            read("dear diary\n", **options)
        assert all(name in str(refusal.value) for name in FORMATS)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (b"", {}, "no requests"),
        (b"PK\x03\x04\0\0", {}, "Excel workbook"),
        (b"\x1f\x8bnot really", {}, "cut short or damaged"),
        (b"query\nselect 1", {"encoding": "rot13"}, "unknown encoding"),
        (b"query\nselect 1", {"delimiter": "ab"}, "--delimiter"),
        (b"time,query\nsoon,select 1", {}, "the first at .*log:2: 'soon' is not a time"),
        (b'{"ts": 1, "v": 2, "text": "select 1"}', {}, "version 2"),
    ],
)
def test_refusals_name_the_cause(read, content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nowhere\.log: No such file"):
        open_logs([tmp_path / "nowhere.log"])


def test_a_gzip_file_that_is_cut_short_gives_what_it_has(read):
    packed = gzip.compress(writers.journal(workload(500)).encode())
    log = read(packed[: len(packed) // 2])
    assert 100 < len(log) < 500
    assert any("cut short" in skipped.reason for skipped in log.notes.skipped)


def test_a_code_page_is_noted_and_can_be_named(read):
    content = "query\nselect 'Москва'\n".encode("cp1251")
    assert "encoding" in [assumption.field for assumption in read(content).notes.assumptions]
    assert next(iter(read(content, encoding="cp1251"))).query.text == "select 'Москва'"


def test_a_journal_from_another_program_may_be_loose(read):
    log = read(
        '{"ts": 1700000000, "user": "a", "language": "sql", "query": "x", "duration_ms": 7, "bytes": 9}\n'
        '{"ts": 1700000001000, "user": 5, "language": "SQL", "query": "x", "bytes": "3"}\n'
        '{"ts": 1700000002, "user": "a", "language": "cobol", "query": "x", "duration_ms": 7, "bytes": 9}\n'
        '{"ts": 1700000003, "user": "a", "language": "sql", "query": "x", "duration_ms": -7, "bytes": 9}\n'
    )
    assert [(event.ts, event.user, event.bytes) for event in log] == [(1.7e9, "a", 9), (1.7e9 + 1, "5", 3)]
    assert [skipped.line for skipped in log.notes.skipped] == [3, 4]


def test_a_query_of_16_megabytes_passes_and_a_longer_line_than_the_limit_is_skipped(read, monkeypatch):
    huge, small = workload(2)
    content = writers.journal([huge._replace(text="x" * 16_000_000), small])
    assert [len(event.query.text) for event in read(content)] == [16_000_000, len(small.text)]

    monkeypatch.setattr(text, "MAX_LINE", 2_000_000)
    log = read(content)
    assert (len(log), [skipped.line for skipped in log.notes.skipped]) == (1, [1])


@pytest.mark.parametrize("chunk", [1, 2, 3, 7])
def test_lines_do_not_depend_on_where_the_chunks_end(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr(text, "HEAD_BYTES", 20)
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk)
    lines = ["first line", "", "Zürich 東京 😀", "a\rb", "last"] * 3
    for encoding in ("utf-8", "utf-16"):
        (tmp_path / "file").write_bytes("\r\n".join(lines).encode(encoding))
        with open_text(tmp_path / "file") as file:
            assert list(file) == lines
            assert not file.guessed_encoding
