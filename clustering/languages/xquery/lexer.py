"""XQuery's tokens.

Inside a constructor, quotes and `(:` are plain text, so the lexer keeps a stack of modes. Keywords are not
reserved, so the token before a `<` cannot tell a tag from a comparison. What follows it can: comparisons do
not chain, hence `<a>`, `<a/>` and `<a b="` are tags wherever they stand.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from clustering.languages.scanning import NUMBER, Kind, Token, end_of_nested, many, quoted, refine

NAME_CHARACTER = r"[\w.\-\u00b7\u0300-\u036f\u203f\u2040]"
LOCAL_NAME = rf"[^\W0-9]{NAME_CHARACTER}*+"
QNAME = rf"{LOCAL_NAME}(?::{LOCAL_NAME})?"

_COMMENT_MARKS = re.compile(r"(\(:)|:\)")
_POP = "pop"


class _Rule(NamedTuple):
    kind: Kind
    pattern: str
    moves: tuple[str, ...] = ()  # modes to enter, or _POP to leave one


def _template_text(closing: str) -> list[_Rule]:
    """Text with {expressions} in it, up to a mark. Doubling escapes the mark and the braces."""
    piece = rf"(?:[^{{}}{closing}]|\{{\{{|\}}\}}|{closing * 2})"
    return [
        _Rule(Kind.TEXT, piece + many(piece)),
        _Rule(Kind.SYMBOL, r"\{", ("code",)),
        _Rule(Kind.MARKUP, closing, (_POP,)),
    ]


_CONTENT = r"(?:[^{}<]++|\{\{|\}\})"
_XML_COMMENT = r"<!--.*?-->"
_INSTRUCTION = r"<\?.*?\?>"

_RULES = {
    "code": [
        _Rule(Kind.STRING, quoted('"')),
        _Rule(Kind.STRING, quoted("'")),
        _Rule(Kind.COMMENT, r"\(:"),
        _Rule(Kind.COMMENT, r"\(#.*?#\)"),
        _Rule(Kind.NAME, rf"Q\{{(?<!{NAME_CHARACTER}Q\{{)[^{{}}]*+\}}(?:{LOCAL_NAME}|\*)"),
        _Rule(Kind.SYMBOL, r"\{", ("code",)),
        _Rule(Kind.SYMBOL, r"\}", (_POP,)),
        _Rule(Kind.SYMBOL, "<<"),
        _Rule(Kind.MARKUP, rf"<{QNAME}(?=\s*+/?>|\s++{QNAME}\s*+=\s*+[\"'])", ("tag",)),
        _Rule(Kind.TEXT, _XML_COMMENT),
        # `a <?b` can also compare with a lookup. Plain words are harmless either way; the rest is refused.
        _Rule(
            Kind.TEXT,
            r"""<\?[\w.\-]++(?:\s++[\w.\-]++(?:="[^"'<>(){}`]*+")?)?"""
            + r"""(?:\s++[\w.\-]++="[^"'<>(){}`]*+"){0,16}\s*+\?>""",
        ),
        _Rule(Kind.MARKUP, r"``\[", ("string constructor",)),
        _Rule(Kind.MARKUP, "`", ("string template",)),
        *(_Rule(Kind.BROKEN, re.escape(mark)) for mark in ('"', "'", "(#", "<!--", "<?")),
    ],
    "tag": [
        _Rule(Kind.SPACE, r"\s++"),
        _Rule(Kind.MARKUP, rf'{QNAME}\s*+=\s*+"', ("attribute in quotes",)),
        _Rule(Kind.MARKUP, rf"{QNAME}\s*+=\s*+'", ("attribute in apostrophes",)),
        _Rule(Kind.MARKUP, "/>", (_POP,)),
        _Rule(Kind.MARKUP, ">", (_POP, "content")),
    ],
    "content": [
        _Rule(Kind.TEXT, _CONTENT + many(_CONTENT)),
        _Rule(Kind.SYMBOL, r"\{", ("code",)),
        _Rule(Kind.MARKUP, rf"</{QNAME}\s*+>", (_POP,)),
        _Rule(Kind.MARKUP, f"<{QNAME}", ("tag",)),
        _Rule(Kind.TEXT, rf"{_XML_COMMENT}|{_INSTRUCTION}|<!\[CDATA\[.*?\]\]>"),
    ],
    "attribute in quotes": _template_text('"'),
    "attribute in apostrophes": _template_text("'"),
    "string template": _template_text("`"),
    "string constructor": [
        _Rule(Kind.MARKUP, r"\]``", (_POP,)),
        _Rule(Kind.MARKUP, r"`(?=\{)", ("interpolation",)),
        _Rule(Kind.TEXT, "." + many(r"[^`\]]++", r"`(?!\{)", r"\](?!``)")),
    ],
    "interpolation": [_Rule(Kind.SYMBOL, r"\{", ("code",)), _Rule(Kind.MARKUP, "`", (_POP,))],
}


def _compile(mode: str) -> re.Pattern[str]:
    """One pattern whose last group tells the rule. Only code has gaps between its rules' matches."""
    branches = "|".join(f"(?:{rule.pattern})()" for rule in _RULES[mode])
    return re.compile(branches if mode == "code" else branches + "|.", re.DOTALL)


_SEARCH = {mode: _compile(mode).search for mode in _RULES}
_NO_RULE = _Rule(Kind.BROKEN, "")

_WORDS = re.compile(
    rf"""(?P<space>\s++)
    |(?P<number>{NUMBER})
    |(?P<word>(?:\*:)?{QNAME}(?::\*)?)
    |(?P<variable>\$\s*+{QNAME})
    |(?P<symbol>//|::|:=|\.\.|[<>!]=|>>|=>|\|\||.)""",
    re.VERBOSE | re.DOTALL,
)


def scan(text: str) -> Iterator[Token]:
    """The first pass. A text that ends inside a constructor or braces ends in an empty BROKEN token."""
    modes = ["code"]
    position = 0
    while match := _SEARCH[modes[-1]](text, position):
        kind, _, moves = _RULES[modes[-1]][match.lastindex - 1] if match.lastindex else _NO_RULE
        start, end = match.span()
        if start > position:
            yield Token(Kind.CODE, text[position:start], position)
        if kind is Kind.COMMENT and match[0] == "(:":
            closed = end_of_nested(_COMMENT_MARKS, text, start)
            kind, end = (kind, closed) if closed else (Kind.BROKEN, end)
        for move in moves:
            if move == _POP:
                modes.pop()
            else:
                modes.append(move)
        if kind is Kind.BROKEN or not modes:
            yield Token(Kind.BROKEN, text[start:], start)
            return
        yield Token(kind, text[start:end], start)
        position = end
    if position < len(text):
        yield Token(Kind.CODE, text[position:], position)
    if len(modes) > 1:
        yield Token(Kind.BROKEN, "", len(text))


def tokenize(text: str) -> Iterator[Token]:
    return refine(scan(text), _WORDS)
