import errno
import gzip
import io
import json
import os
import random
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from logmining.errors import InputError
from logmining.events import LANGUAGES, Event, Outcome, Query
from logmining.journal import writer
from logmining.journal.lines import decode, encode
from logmining.journal.tail import JournalTail
from logmining.journal.writer import JournalWriter
from logmining.readers.log import open_logs

FIXTURE = Path(__file__).parents[1] / "fixtures" / "journal-v1.jsonl"
DAY = 86_400


def event(number, text=None):
    return Event(float(number), "ann", Query("sql", text or f"select {number}"), 1.5, 20, Outcome.MISS)


def write(journal, numbers):
    for number in numbers:
        journal.append(event(number))
    journal.flush()


def numbers(events):
    return [int(event.ts) for event in events]


@pytest.fixture
def start(tmp_path):
    started = []

    def start(max_size=10**9, window=30 * DAY, **options):
        started.append(JournalWriter(tmp_path, max_size, window, **options))
        return started[-1]

    yield start
    for journal in started:
        journal.close()


texts = st.text(st.characters(exclude_categories=["Cs"]))
pairs = st.lists(st.tuples(texts, texts), max_size=3).map(tuple)
queries = st.builds(Query, st.sampled_from(LANGUAGES), texts, pairs, pairs)
amounts = st.integers(0, 10**9)


@given(
    st.builds(Event, amounts, texts.filter(bool), queries, amounts, amounts, st.sampled_from(Outcome), texts)
)
def test_an_event_is_one_line_and_comes_back(event):
    line = encode(event)
    assert line.isascii()
    assert line.splitlines(keepends=True) == [line]
    assert list(json.loads(line))[:6] == ["ts", "user", "language", "query", "duration_ms", "bytes"]
    assert decode(line) == event


def test_half_of_a_surrogate_pair_is_written_and_read_as_a_question_mark():
    assert decode(encode(event(1, "a\udc80"))) == event(1, "a?")


def test_version_1_stays_readable():
    query = Query("mdx", "SELECT [Zürich] ON 0\nFROM [Sales]", (("year", "2024"),), (("Catalog", "Shop"),))
    assert list(open_logs([FIXTURE])) == [
        Event(1700000000.25, "ann", query, 12.5, 300, Outcome.MISS, "olap", "c1", "s1", "v1"),
        Event(1700000001.0, "anonymous", Query("url", "/a?b=1"), 3.0, 0, Outcome.ERROR),
    ]


def test_a_newer_version_is_refused_and_does_not_stop_the_tail(tmp_path):
    newer = encode(event(1)).replace(b'"v":1', b'"v":2')
    with pytest.raises(InputError, match=r"version 2.*upgrade"):
        decode(newer)
    (tmp_path / "journal-00000001.jsonl").write_bytes(newer + encode(event(2)))
    tail = JournalTail(tmp_path)
    assert (numbers(tail.read()), tail.skipped) == ([2], 1)


def test_the_tail_gives_each_event_once_across_rotations_and_restarts(start, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_SEGMENT_BYTES", 2000)
    rng, tail, journal = random.Random(5), JournalTail(tmp_path), start()
    seen, written = [], 0
    for _ in range(60):
        count = rng.randrange(40)
        write(journal, range(written, written + count))
        written += count
        if rng.random() < 0.5:
            seen += zip(range(rng.randrange(60)), tail.read(), strict=False)
        if rng.random() < 0.1:
            journal.close()
            journal = start()
    assert numbers([event for _, event in seen] + list(tail.read())) == list(range(written))
    assert len(list(tmp_path.glob("*.jsonl"))) == 1
    assert len(list(tmp_path.glob("*.jsonl.gz"))) > 20
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()} == {0o600}


def test_the_oldest_part_goes_first(start, tmp_path):
    journal, rng = start(max_size=20_000), random.Random(1)
    for number in range(1500):
        journal.append(event(number, rng.randbytes(30).hex()))
        if number % 97 == 0:
            journal.flush()
            assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 20_000
    journal.append(event(0, "larger than the journal" * 1000))
    journal.close()
    kept = numbers(JournalTail(tmp_path).read())
    assert kept == list(range(kept[0], 1500))
    assert (len(kept) > 200, kept[0] > 0, journal.dropped) == (True, True, 1)


def test_an_idle_journal_forgets_what_has_left_the_window(start, tmp_path):
    days = [0]
    journal = start(window=8 * DAY, clock=lambda: time.time() + days[0] * DAY)
    write(journal, [1, 2])
    days[0] = 7
    journal.flush()
    assert numbers(JournalTail(tmp_path).read()) == [1, 2]
    days[0] = 9
    journal.flush()
    assert numbers(JournalTail(tmp_path).read()) == []


def test_a_torn_line_is_skipped_and_not_glued_to_the_next(start, tmp_path):
    (tmp_path / "journal-00000001.jsonl").write_bytes(encode(event(1)) + encode(event(2))[:30])
    tail = JournalTail(tmp_path)
    assert (numbers(tail.read()), tail.skipped) == ([1], 0)
    write(start(), [3])
    assert (numbers(tail.read()), tail.skipped) == ([3], 1)
    assert numbers(open_logs([tmp_path])) == [1, 3]


def test_a_damaged_segment_costs_only_itself(tmp_path):
    (tmp_path / "journal-00000001.jsonl.gz").write_bytes(gzip.compress(encode(event(1)))[:20])
    (tmp_path / "journal-00000002.jsonl").write_bytes(encode(event(3)) + encode(event(2)))
    assert numbers(JournalTail(tmp_path).read()) == [2, 3]


def test_a_full_disk_is_counted_and_survived(start, tmp_path, monkeypatch, caplog):
    room = [len(encode(event(1))) + 10]

    class SmallDisk(io.FileIO):
        def write(self, data):
            if not room[0]:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            taken = super().write(data[: room[0]])
            room[0] -= taken
            return taken

    journal = start()
    monkeypatch.setattr(writer, "open", lambda path, *_, **__: SmallDisk(path, "a+"), raising=False)
    write(journal, [1, 2, 3])
    write(journal, [4])
    room[0] = 10_000
    write(journal, [5])
    assert (numbers(JournalTail(tmp_path).read()), journal.dropped) == ([1, 5], 3)
    assert caplog.text.count("cannot write the journal") == 1


def test_the_queue_is_bounded_in_bytes(start, monkeypatch):
    monkeypatch.setattr(writer, "WRITE_INTERVAL", 3600)
    journal, large = start(), event(1, "x" * 12_000_000)
    for _ in range(3):
        journal.append(large)
    journal.append(event(2))
    assert journal.dropped == 1


def test_it_goes_on_when_its_files_are_deleted(start, tmp_path):
    journal, tail = start(), JournalTail(tmp_path)
    write(journal, [1, 2])
    assert numbers(tail.read()) == [1, 2]
    for path in tmp_path.iterdir():
        path.unlink()
    write(journal, [3])
    assert numbers(tail.read()) == [3]


def test_lines_reach_the_file_without_a_flush_and_outlive_a_kill(tmp_path):
    script = (
        "import pathlib, sys; from logmining.journal.writer import JournalWriter\n"
        "from logmining.journal.lines import decode\n"
        "JournalWriter(pathlib.Path(sys.argv[1]), 10**9, 10**6).append(decode(sys.argv[2])); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, tmp_path, encode(event(7))], stdin=subprocess.PIPE
    ) as child:
        while child.poll() is None and not any(path.stat().st_size for path in tmp_path.iterdir()):
            time.sleep(0.02)
        child.kill()
    assert numbers(JournalTail(tmp_path).read()) == [7]
