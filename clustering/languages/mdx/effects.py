"""What an MDX statement does.

The rules look at outlines: the text in lower case, without comments, and with names and strings emptied.
A string that the server reads as MDX, a quoted formula or an argument of StrToSet, is outlined too.
So are the values of bound parameters, where StrToSet could be given one.
"""

import re
from collections.abc import Collection

from clustering.languages.judging import MAX_PIECES, Effect, TooComplex, at_most, calls_in, statements_of
from clustering.languages.mdx import library
from clustering.languages.mdx.lexer import scanners_for
from clustering.languages.scanning import CODE, COMMENT, NAME, STRING, Scanner

_WORDS = re.compile(r"\$?\w++")
_QUALIFIED_CALLS = re.compile(r"[.!]\s*+([^\W0-9]\w*+)\s*+\(")
_VBA_LIBRARY = re.compile(r"\b(?:vba|vbamdx|excel|excelmdx)\s*+[.!]")
_FORMULA_NEXT = re.compile(r"\bas\Z", re.IGNORECASE)
_MAX_FORMULA_DEPTH = 4
_MAX_FORMULAS = 20_000


def effect_of(text: str, bound: Collection[str]) -> Effect:
    effects = [_of_reading(text, bound, scanner) for scanner in scanners_for(text)]
    return max((effect for effect in effects if effect), default=Effect.WRITE)


def is_personal(text: str, bound: Collection[str]) -> bool:
    lowered = " ".join([text, *bound]).lower()
    if not any(word in lowered for word in library.PERSONAL_WORDS):
        return False
    outlines = (outline for scanner in scanners_for(text) for outline in _outlines(text, bound, scanner)[0])
    return any(not library.PERSONAL_WORDS.isdisjoint(_WORDS.findall(outline)) for outline in outlines)


def _of_reading(text: str, bound: Collection[str], scanner: Scanner) -> Effect | None:
    """None when a server that reads the text this way refuses it."""
    outlines, is_sound = _outlines(text, bound, scanner)
    if not is_sound:
        return None
    statements = [statement for statement in statements_of(outlines[0]) if statement.strip()]
    effects = [*map(_of_opening, set(statements)), *map(_of_expressions, outlines)]
    return max(*effects, Effect.READ if len(statements) == 1 else Effect.VOLATILE)


def _of_opening(statement: str) -> Effect:
    return next((effect for opening, effect in library.OPENINGS if opening.match(statement)), Effect.WRITE)


def _of_expressions(outline: str) -> Effect:
    words = set(_WORDS.findall(outline))
    code = _VBA_LIBRARY.sub(" ", outline) if "vba" in outline or "excel" in outline else outline
    if not library.WRITING_WORDS.isdisjoint(words) or not library.METHODS.issuperset(
        _QUALIFIED_CALLS.findall(code)
    ):
        return Effect.WRITE
    if (
        not library.VOLATILE_WORDS.isdisjoint(words)
        or not all(name.rstrip("$") in library.KNOWN_CALLS or name.isdigit() for name in calls_in(code))
        or "! _" in outline  # VBA![Now], whose name the outline has lost
        or (("date" in words or "time" in words) and library.DATE_OR_TIME.search(outline))
    ):
        return Effect.VOLATILE
    return Effect.READ


def _outlines(text: str, bound: Collection[str], scanner: Scanner) -> tuple[list[str], bool]:
    """The outline of the text and those of the MDX in its strings, and whether the text is well closed."""
    outline, formulas, is_sound = _outline(text, scanner)
    outlines = [outline]
    if bound and "strto" in text.lower():
        formulas.update(bound)
    for _ in range(_MAX_FORMULA_DEPTH if formulas else 0):
        if len(formulas) > _MAX_FORMULAS:
            raise TooComplex
        inner = [_outline(formula, scanner) for formula in formulas]
        outlines += [outline for outline, _, _ in inner]
        formulas = {formula for _, deeper, _ in inner for formula in deeper}
    return outlines, is_sound and not formulas


def _outline(text: str, scanner: Scanner) -> tuple[str, set[str], bool]:
    parts: list[str] = []
    strings: set[str] = set()
    formulas: set[str] = set()
    last_code, is_sound = "", True
    for kind, piece, _ in at_most(MAX_PIECES, scanner.scan(text)):
        if kind is CODE:
            parts.append(piece)
            last_code = piece.rstrip()[-3:] or last_code
        elif kind is NAME:
            parts.append(_stand_in(piece))
        elif kind is STRING:
            quote = piece[0]
            is_formula = quote == "'" and _FORMULA_NEXT.search(last_code)
            (formulas if is_formula else strings).add(piece[1:-1].replace(quote * 2, quote))
            parts.append('""')
        elif kind is COMMENT:
            parts.append(" ")
        else:
            is_sound = False
    outline = "".join(parts).lower()
    return outline, formulas | strings if "strto" in outline else formulas, is_sound


def _stand_in(path: str) -> str:
    """A word for a bracketed name, so that [Now]() and [Assembly].[Name]() still look like calls."""
    if path[1] == "$" and path[:9].lower() == "[$system]":
        return " $system "
    return " _._ " if "].[" in path else " _ "
