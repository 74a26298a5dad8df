"""Small made-up journals, and `forequery analyze` run on them in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from proxy.commands import main

MIDNIGHT = 1_709_510_400
# Markup that would run, or break out of where it stands; an escape that would retitle a terminal; a formula.
HOSTILE = (
    "</script></pre><img src=x onerror=document.title=666>\"'&amp; \x1b]0;owned\x07 \u202e [bold]{{ 7*7 }}"
)
FORMULA = "=HYPERLINK(A1)"


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def document(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def analyze(*arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main(["analyze", *map(str, arguments)])
    return Run(status, out.getvalue(), err.getvalue())


def write_journal(path, sessions, **fields):
    """Each session is a new user's, ten minutes after the last. A request is its text, or its fields."""
    with path.open("w") as file:
        for number, requests in enumerate(sessions):
            for step, request in enumerate(requests):
                line = {"ts": MIDNIGHT + 600 * number + 5 * step, "user": f"user{number}", "language": "sql"}
                line |= {"duration_ms": 200, "bytes": 1000, **fields}
                file.write(
                    json.dumps(line | ({"query": request} if isinstance(request, str) else request)) + "\n"
                )
    return path


def ask(table, value=1):
    return f"SELECT {table}_a, {table}_b FROM {table} WHERE id = {value}"


def dashboards(sessions):
    """Three reads about a value that never returns. The last changes its table halfway through the log."""
    return [
        [
            ask(table, number)
            for table in ("orders", "stock", "returns" if 2 * number < sessions else "reviews")
        ]
        for number in range(sessions)
    ]


def spelled(number):
    """A name without digits, which would make a template's slot."""
    return "".join(chr(ord("a") + int(digit)) for digit in str(number))
