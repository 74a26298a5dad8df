"""MDX's tokens. A path of bracketed names, such as [Time].[2024].&[1], is one NAME."""

import re
from collections.abc import Iterator
from functools import cache

from clustering.languages.scanning import NUMBER, Kind, Scanner, Token, many, quoted, refine

BRACKETED = quoted("[", "]")
PATH = BRACKETED + many(rf"(?:\.&?|&){BRACKETED}")

_WORDS = re.compile(
    rf"(?P<space>\s++)|(?P<number>{NUMBER}(?!\w))|(?P<word>\w++)|(?P<variable>@\w++)|(?P<symbol>[<>]=|<>|\|\||.)",
    re.DOTALL,
)


@cache
def _scanner(nesting: bool) -> Scanner:
    return Scanner(
        [
            (Kind.NAME, PATH),
            *((Kind.STRING, quoted(mark)) for mark in "'\""),
            *((Kind.COMMENT, mark + r"[^\r\n]*+") for mark in ("--", "//")),
            (Kind.COMMENT, r"/\*" if nesting else r"/\*.*?\*/"),
            *((Kind.BROKEN, re.escape(mark)) for mark in ("[", "'", '"', "/*")),
        ]
    )


def scanners_for(text: str) -> list[Scanner]:
    """One scanner for each way to read this text: servers disagree on whether comments nest."""
    return [_scanner(True), _scanner(False)] if text.count("/*") > 1 else [_scanner(True)]


def tokenize(text: str) -> Iterator[Token]:
    return refine(_scanner(True).scan(text), _WORDS)
