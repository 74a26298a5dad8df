"""What an MDX statement does.

The rules look at outlines: the text in lower case, without comments, and with names and strings emptied.
A string that the server reads as MDX, a quoted formula or an argument of StrToSet, is outlined too.
"""

import re

from clustering.languages.judging import Effect
from clustering.languages.mdx.lexer import scanners_for
from clustering.languages.scanning import Kind, Scanner

# By a statement's first words, the longer opening first. One that is not listed writes.
_OPENINGS = [
    (re.compile(rf"[\s(\ufeff]*+(?:{pattern})\b"), effect)
    for pattern, effect in [
        (r"select|with|drillthrough|discover", Effect.READ),
        (r"explain", Effect.VOLATILE),
        (
            r"(?:create|drop)\s++(?:(?:session|static|dynamic|hidden|calculated)\s++){0,3}"
            r"(?:member|set|subcube|measure|kpi|action|cell\s++calculation|visual\s++totals)",
            Effect.SESSION,
        ),
        (r"(?:create|drop)\s++session\s++cube|alter\s++cube|update\s++member", Effect.SESSION),
        (r"begin|rollback|clear\s++calculations|scope|end\s++scope|freeze|calculate", Effect.SESSION),
    ]
]

# Rowsets that describe the running server, not its cubes.
_LIVE_ROWSETS = re.compile(
    r"\s*+discover\s++discover_(?!(?:datasources|properties|schema_rowsets|enumerators|keywords|literals"
    r"|csdl_metadata)\b)"
)
_is_discover = re.compile(r"\s*+discover\s++\w++\s*+").fullmatch

# VBA's functions need no parentheses, and may follow `VBA!`, `VBAMDX.` or `Excel!`.
_CLOCKS_AND_DICE = frozenset(
    "now today timer rnd rand randbetween randomize currentdatemember currentdatestring".split()
)
_PERSONAL = frozenset("username customdata userprincipalname userobjectid userculture".split())
# Date and Time are also the usual names of dimensions.
_DATE_OR_TIME = re.compile(
    r"\b(?:date|time)\$?\s*+\(|(?:!|\bvba(?:mdx)?\s*+\.)\s*+(?:date|time)\b"
    r"|\b(?:format|year|month|day|hour|minute|weekday|cstr|cdate|dateadd|datediff|datepart)\s*+\("
    r"[^()]{0,80}?(?<![.\w])(?:date|time)\s*+[,)+-]"
)
# A stored procedure is called as Assembly.Name(...) or Assembly!Name(...). These are MDX's own methods.
_QUALIFIED_CALL = re.compile(r"[.!]\s*+(\w++|\[\])\s*+\(")
_VBA_LIBRARY = re.compile(r"\b(?:vba|vbamdx|excel|excelmdx)\s*+[.!]")
_METHODS = frozenset(
    "item lag lead levels properties members dimensions hierarchies count children currentmember "
    "defaultmember allmembers parent siblings firstchild lastchild nextmember prevmember".split()
)
_WORDS = re.compile(r"\w++")
_FORMULA_NEXT = re.compile(r"\bas\Z", re.IGNORECASE)
_CALL_NEXT = re.compile(r"\s*+\(")
_is_plain_name = re.compile(r"\[\w++\]").fullmatch
_MAX_FORMULA_DEPTH = 4


def effect_of(text: str) -> Effect:
    effects = [_of_reading(text, scanner) for scanner in scanners_for(text)]
    return max((effect for effect in effects if effect), default=Effect.WRITE)


def is_personal(text: str) -> bool:
    outlines = (outline for scanner in scanners_for(text) for outline in _outlines(text, scanner)[0])
    return any(not _PERSONAL.isdisjoint(_WORDS.findall(outline)) for outline in outlines)


def _of_reading(text: str, scanner: Scanner) -> Effect | None:
    """None when a server that reads the text this way refuses it."""
    outlines, is_sound = _outlines(text, scanner)
    if not is_sound:
        return None
    statements = [statement for statement in outlines[0].split(";") if statement.strip()]
    effects = [*map(_of_opening, set(statements)), *map(_of_expressions, outlines)]
    return max(*effects, Effect.READ if len(statements) == 1 else Effect.VOLATILE)


def _of_opening(statement: str) -> Effect:
    if statement.lstrip().startswith("discover"):
        if not _is_discover(statement):
            return Effect.WRITE
        return Effect.VOLATILE if _LIVE_ROWSETS.match(statement) else Effect.READ
    return next((effect for opening, effect in _OPENINGS if opening.match(statement)), Effect.WRITE)


def _of_expressions(outline: str) -> Effect:
    words = set(_WORDS.findall(outline))
    if not _METHODS.issuperset(_QUALIFIED_CALL.findall(outline)):
        if not _METHODS.issuperset(_QUALIFIED_CALL.findall(_VBA_LIBRARY.sub(" ", outline))):
            return Effect.WRITE
    if "$system" in outline or not _CLOCKS_AND_DICE.isdisjoint(words):
        return Effect.VOLATILE
    if ("date" in words or "time" in words) and _DATE_OR_TIME.search(outline):
        return Effect.VOLATILE
    return Effect.READ


def _outlines(text: str, scanner: Scanner) -> tuple[list[str], bool]:
    """The outline of the text and those of the MDX in its strings, and whether the text is well closed."""
    outline, formulas, is_sound = _outline(text, scanner)
    outlines = [outline]
    for _ in range(_MAX_FORMULA_DEPTH):
        inner = [_outline(formula, scanner) for formula in formulas]
        outlines += [outline for outline, _, _ in inner]
        formulas = {formula for _, deeper, _ in inner for formula in deeper}
    return outlines, is_sound and not formulas


def _outline(text: str, scanner: Scanner) -> tuple[str, set[str], bool]:
    parts: list[str] = []
    strings: set[str] = set()
    formulas: set[str] = set()
    is_sound, formula_next = True, False
    for kind, piece, start in scanner.scan(text):
        if kind is Kind.CODE:
            parts.append(piece)
            if last := piece.rstrip()[-3:]:
                formula_next = _FORMULA_NEXT.search(last) is not None
        elif kind is Kind.NAME:
            parts.append(_of_name(piece, is_called=_CALL_NEXT.match(text, start + len(piece)) is not None))
        elif kind is Kind.STRING:
            quote = piece[0]
            (formulas if formula_next and quote == "'" else strings).add(
                piece[1:-1].replace(quote * 2, quote)
            )
            parts.append('""')
        elif kind is Kind.COMMENT:
            parts.append(" ")
        else:
            is_sound = False
    outline = "".join(parts).lower()
    return outline, formulas | strings if "strto" in outline else formulas, is_sound


def _of_name(path: str, *, is_called: bool) -> str:
    """What stands for a bracketed name in an outline. Functions and schemas can be bracketed too."""
    if is_called:
        return f" {path[1:-1]}" if _is_plain_name(path) else "[].[]"
    return "$system" if path[:9].lower() == "[$system]" else "[]"
