"""Runs `forequery mine` in this process."""

import contextlib
import io
import json

from proxy.commands import main


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(["mine", *map(str, arguments)])
    return status, out.getvalue(), err.getvalue()


def mine(*arguments):
    status, out, err = run(*arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def refusal(*arguments):
    status, out, err = run(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1), err
    return err


def itemsets(result):
    """{group: {itemset: count}}"""
    groups = {}
    for row in result["itemsets"]:
        groups.setdefault(tuple(row.get("group", {}).values()), {})[frozenset(row["items"])] = row["count"]
    return groups
