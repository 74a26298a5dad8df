"""What an SQL text does: the worst that any dialect's reading of it could do.

The rules look at outlines: the text in lower case, without comments, and with literals emptied.
"""

import re
import string
from collections.abc import Iterator

from clustering.languages.judging import MAX_PIECES, Effect, at_most, calls_in, statements_of
from clustering.languages.scanning import CODE, COMMENT, NAME, STRING, Piece
from clustering.languages.sql import constructs
from clustering.languages.sql.lexer import scanners_for

_FIRST_WORD = re.compile(r"[\s(]*+([a-z_]\w*+)")
_VARIABLE = re.compile(r'@[\w"]')
_SERVER_VIEW = re.compile(r'\b(?:from|join)\s*+"?(?:pg_|g?v\$|dba_|sqlite_)')
_is_plain_name = re.compile(r"[\w$]++").fullmatch
_LETTERS_ONLY = bytes(
    octet if chr(octet) in string.ascii_lowercase + "_" else ord(" ") for octet in range(256)
)
_INVISIBLE = re.compile("[\u180e\u200b-\u200d\u2060\ufeff]")  # ClickHouse takes these for spaces
_TAKES_RAW_DATA = re.compile(r"\s*+(?:insert|copy)\b", re.IGNORECASE)
_FAMILIES = tuple(constructs.FUNCTION_FAMILIES)
_NOTEWORTHY = frozenset(constructs.KEYWORDS).union(*(words for words, _, _ in constructs.PHRASES))

# A name with escapes in it could spell any function or schema.
_ESCAPED_NAME = '"\\"'
_ESCAPED_CALL = re.compile(r'"\\"\s*+[(.]|\buescape\b')
# MySQL and MariaDB run what these comments hold.
_EXECUTABLE_COMMENTS = ("/*!", "/*M!")
_UNKNOWN_STATEMENT = ";unknown;"


def effect_of(text: str) -> Effect:
    if _TAKES_RAW_DATA.match(text):
        return Effect.WRITE
    effects: list[Effect] = []
    is_sound_somewhere = False
    for outline, is_sound in _outlines(text):
        statements = statements_of(outline)
        # The server refuses a broken statement, unless the break is in its data. It may have run the others.
        if not is_sound and _TAKES_RAW_DATA.match(statements.pop()):
            return Effect.WRITE
        statements = [statement for statement in statements if statement and not statement.isspace()]
        if statements and not _FIRST_WORD.match(statements[0]):
            continue  # what is a comment to others is no statement in this dialect
        is_sound_somewhere |= is_sound
        effects += map(_of_statement, dict.fromkeys(statements))
        if is_sound and len(statements) != 1:
            effects.append(Effect.VOLATILE)
    return max(effects) if is_sound_somewhere else Effect.WRITE


def is_personal(text: str) -> bool:
    lowered = text.lower()
    if not any(cue in lowered for cue in constructs.PERSONAL_CUES):
        return False
    return any(constructs.PERSONAL.search(outline) for outline, _ in _outlines(text))


def _outlines(text: str) -> set[tuple[str, bool]]:
    scanners = scanners_for(text, adding={"runs"})
    return {_outline(at_most(MAX_PIECES // len(scanners), scanner.scan(text))) for scanner in scanners}


def _outline(pieces: Iterator[Piece]) -> tuple[str, bool]:
    """One reading, and whether it reached the end of the text."""
    parts, is_sound = [], True
    for kind, piece, _ in pieces:
        if kind is CODE:
            parts.append(piece)
        elif kind is STRING:
            parts.append(constructs.TELLING_STRINGS.get(piece[:12].lower(), "''"))
        elif kind is NAME:
            name = piece[1:-1]
            parts.append(f'"{name}"' if _is_plain_name(name) else _ESCAPED_NAME if "\\" in name else '""')
        elif kind is COMMENT:
            parts.append(_UNKNOWN_STATEMENT if piece.startswith(_EXECUTABLE_COMMENTS) else " ")
        else:
            is_sound = False
    outline = "".join(parts).lower()
    return outline if outline.isascii() else _INVISIBLE.sub(" ", outline), is_sound


def _of_statement(statement: str) -> Effect:
    first = _FIRST_WORD.match(statement)
    if not first:
        return Effect.WRITE
    effect = constructs.STATEMENTS.get(first[1], Effect.WRITE)
    if effect is not Effect.READ:
        for pattern, special in constructs.OPENINGS:
            if opening := pattern.match(statement, first.start(1)):
                effect, statement = special, statement[opening.end() :]
                break
    if effect is Effect.WRITE:
        return effect
    return max(effect, _of_calls(statement), _of_words(statement), _of_marks(statement))


def _of_calls(statement: str) -> Effect:
    worst = Effect.READ
    for name in calls_in(statement):
        if name in constructs.FUNCTIONS:
            worst = max(worst, constructs.FUNCTIONS[name])
        elif name.startswith(_FAMILIES):
            family = next(filter(name.startswith, _FAMILIES))
            worst = max(worst, constructs.FUNCTION_FAMILIES[family])
    return worst


def _of_words(statement: str) -> Effect:
    words = statement.encode("ascii", "replace").translate(_LETTERS_ONLY).decode().split()
    noteworthy = _NOTEWORTHY.intersection(words)
    worst = Effect.READ
    if not noteworthy:
        return worst
    for word in noteworthy & constructs.KEYWORDS.keys():
        # In quotes it is a column's name, unless it is called.
        if re.search(rf'(?<![a-z_"]){word}(?![\w"])|"{word}"\s*+\(', statement):
            worst = max(worst, constructs.KEYWORDS[word])
    for triggers, pattern, effect in constructs.PHRASES:
        if effect > worst and not triggers.isdisjoint(noteworthy) and pattern.search(statement):
            worst = effect
    return worst


def _of_marks(statement: str) -> Effect:
    if ("\\" in statement or "uescape" in statement) and _ESCAPED_CALL.search(statement):
        return Effect.WRITE
    if "@" in statement and _VARIABLE.search(statement):
        return Effect.SESSION if ":=" in statement else Effect.VOLATILE
    if any(mark in statement for mark in ("pg_", "v$", "dba_", "sqlite_")) and _SERVER_VIEW.search(statement):
        return Effect.VOLATILE
    return Effect.READ
