import json
import tomllib

import pytest

from proxy.commands import main
from tests.proxy.offline.tune.logs import aimless, habitual, write_journal


@pytest.fixture
def file(tmp_path):
    return tmp_path / "forequery.toml"


@pytest.fixture
def run(tmp_path, capsys):
    def run(sessions, *arguments, command="tune", status=0):
        log = write_journal(tmp_path / "log.jsonl", sessions)
        assert main([command, log, *map(str, arguments)]) == status
        output, errors = capsys.readouterr()
        return errors if status else json.loads(output) if "--json" in arguments else output

    return run


def test_the_table_shows_each_value_and_marks_the_choice(run):
    output = run(habitual(), "--minconf", "0.5,90%", "--minconf", "0.2")
    for words in (
        "plain LRU",
        "no prefetch",
        "minconf 0.2",
        "minconf 0.5",
        "minconf 0.9",
        "main route",
        " *",
    ):
        assert words in output
    assert tomllib.loads(output.partition("Recommended:")[2])["prefetch"]["enabled"]


@pytest.mark.parametrize("max_load", [1.05, 1.5])
def test_the_written_settings_keep_their_promise_in_replay(run, file, max_load):
    file.write_text("# ours\n[prefetch]\nenabled = false\nconcurrency = 2\n")
    result = run(habitual(), "--max-load", max_load, "--write", file, "--json")
    [chosen] = [trial for trial in result["trials"] if trial["chosen"]]
    assert (result["outcome"], result["written"]) == ("helps", str(file))
    assert file.read_text().startswith("# ours\n")
    assert tomllib.loads(file.read_text()) == {
        "prefetch": {"enabled": True, "concurrency": 2, "minconf": chosen["minconf"], "max_load": max_load}
    }
    row = run(habitual(), "--config", file, "--json", command="replay")["rows"]["configured"]
    assert row["hits"] == chosen["earlier"]["hits"] + chosen["later"]["hits"] > 0
    assert row["load"] <= max_load


def test_the_file_to_write_gives_the_settings_to_tune_under(run, file):
    file.write_text('[cache]\nttl = "2h"\n')
    assert {trial["ttl"] for trial in run(habitual(), "--write", file, "--json")["trials"]} == {7200}


def test_size_and_ttl_are_written_as_given(run, file):
    arguments = (
        "--size",
        "1GB,100B,1MB",
        "--ttl",
        "1h,500ms",
        "--minconf",
        "0.5",
        "--set",
        "cache.scope=shared",
    )
    run(habitual(), *arguments, "--write", file)
    assert tomllib.loads(file.read_text())["cache"] == {"size": "1MB", "ttl": "1h"}


def test_where_prefetching_does_not_help_it_is_turned_off(run, file):
    assert "does not help" in run(aimless(), "--minconf", "0.05", "--write", file)
    assert tomllib.loads(file.read_text()) == {"prefetch": {"enabled": False}}


def test_a_short_log_gets_no_recommendation(run, file):
    output = run(habitual(10), "--write", file)
    assert "too short" in output
    assert "Recommended" not in output
    result = run(habitual(10), "--write", file, "--json")
    assert (result["outcome"], result["recommended"], result["written"]) == ("too-short", None, None)
    assert not file.exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--max-load", "0.5"], "max_load"),
        (["--max-load", "nan"], "max_load"),
        (["--minconf", "0.1,7"], "'7' is not a share"),
        (["--size", "1GB,2 parsecs"], "unknown unit"),
        (["--ttl", "0s"], "would cache nothing"),
    ],
)
def test_a_mistake_is_one_line(run, arguments, cause):
    [line] = run(habitual(1), *arguments, status=2).splitlines()
    assert cause in line


@pytest.mark.parametrize("text", ["[prefetch\n", "[project]\nname = 'another file'\n"])
def test_a_file_that_holds_no_settings_is_left_alone(run, file, text):
    file.write_text(text)
    run(habitual(), "--write", file, status=2)
    assert file.read_text() == text
