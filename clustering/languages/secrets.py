"""Masks the credentials in a text.

The patterns run over the raw text, in lower case, so they also work in comments, in literals and in text
that does not parse. They lean towards masking: a false alarm costs a prefetch, a miss leaks a password.
"""

import re
from collections.abc import Iterator
from functools import cache
from math import inf
from typing import NamedTuple
from urllib.parse import unquote_plus

from clustering.languages.judging import table_of
from clustering.languages.scanning import lower_in_place, many
from logmining.events import Query

MASK = "***"

Span = tuple[int, int]


class _Rule(NamedTuple):
    languages: str
    cues: str  # separated by |. The rule is tried only on text that holds one
    pattern: str  # its one group is the secret. STRING stands for a literal


_ALL, _QUERIES = "mdx sql url xquery", "mdx sql xquery"
_GAP = many(r"\s++", r"/\*[^*]{0,200}+\*/", r"--[^\n]{0,200}+\n")

# How the names of secrets end: `password` also stands for `db_password`.
_NAME = (
    r"(?:pass(?:word|wd|phrase)|pwd|secret(?:[_-]?key)?|\bcredentials|authorization|connection_string"
    r"|(?:api|access|account|private|encryption)[_-]?key(?:[_-]?id)?"
    r"|(?:access|auth|api|id|refresh|session|security|bearer|sas|private|csrf)[_-]?token)"
)
_NAME_CUES = "pass|pwd|secret|credential|auth|key|token|connection_string"
_PARAMETER = (
    rf"[?&;](?:[\w.%\[-]{{0,40}}?{_NAME}(?:\]|%5d)?|(?:param_|\$)?(?:pass|pw|auth|token|jwt)|sig|x-clickhouse-key"
    r"|(?:x-amz-|x-goog-)?(?:signature|credential)|j?sessionid|phpsessid|key(?==[\w-]{24}))="
)
_PARAMETER_CUES = _NAME_CUES + "|pw|jwt|sig|sess"

_RULES = [
    # A login in a URL: user:password@, or a long token in the user's place.
    _Rule(_ALL, "@", r"""://[^\s/:'"\[]*+:(?![0-9]++[/?#])([^\s'"]{1,256})@"""),
    _Rule(_ALL, "@", r"://([\w-]{20,}+)@"),
    _Rule("url", _PARAMETER_CUES, _PARAMETER + "([^&]++)"),
    _Rule(_QUERIES, _PARAMETER_CUES, _PARAMETER + r"""(?!\$)([^&;\s'"]++)"""),
    # A JSON Web Token, and the value of an Authorization header.
    _Rule(_ALL, "eyj", r"(?<![\w-])(eyj[\w-]{8,}+\.[\w-]{8,}+\.[\w-]*+)"),
    _Rule(
        _QUERIES, "bearer |basic ", r"""['"](?:bearer|basic) ((?=[\w.~+/-]{0,200}[0-9=])[\w.~+/=-]{8,}+)"""
    ),
    # A connection string: Server=a;Pwd=b, or host=a password=b.
    _Rule(_QUERIES, _NAME_CUES, rf"""{_NAME}=(?!\$)(\{{[^{{}}]*+\}}|[^;'"]++)"""),
    _Rule(_QUERIES, "pwd|password", r"""[;'"]\s?(?:pwd|password) = (?!\$)([^;'"]++)"""),
    # password = '...', 'password': '...', $password := '...', PASSWORD '...'
    _Rule(_QUERIES, _NAME_CUES, rf"""{_NAME}['"`\]]?\s*+(?:=>|:=|==?|:|eq\b){_GAP}[en]?(STRING)(?!\.)"""),
    _Rule("sql", _NAME_CUES, rf"""(?<!['"]){_NAME}(?:\s{_GAP}[en]?|(?='\w))(?!")(STRING)"""),
    _Rule("sql", "password", r"\bpassword\s++for\b[^=]{0,200}+=\s*+(STRING)"),
    _Rule("sql", "identified", rf"\b(?:by|as|using|replace|salt|values)\b{_GAP}(STRING)"),
    _Rule("sql", "identified", rf"""\bidentified\b{_GAP}by\b{_GAP}(?!password\b|values\b)([^\s;'"]++)"""),
    _Rule("sql", "named collection", r"=\s*+(STRING)"),
    _Rule("xquery", "password>", r"<(?:\w{1,40}:)?password>([^<{]++)"),
    # BaseX's commands, as text and as XML.
    _Rule("xquery", "user|password", r"\b(?:create\s++user|alter\s++password)\s++[^\s;]++[ \t]++([^\n]++)"),
    _Rule("xquery", "password", r"(?:\A|[;\n]|<text>)[ \t]*+password[ \t]++(?![=<>!]|eq\b)([^\n]++)"),
    _Rule("xquery", "-user|-password", r"<(?:create-user|alter-password)\b[^<>]*+(?<!/)>(.+?)(?:</|\Z)"),
]

# Functions and table engines that take credentials, by the first argument that can be one, counting from 0.
_FIRST_SECRET_ARGUMENT = {
    "sql": table_of(
        {
            0: "password old_password crypt headers encryptbypassphrase decryptbypassphrase",
            1: """s3 s3queue gcs oss cosn iceberg icebergs3 icebergazure deltalake hudi azureblobstorage
                azurequeue aes_encrypt aes_decrypt des_encrypt des_decrypt pgp_sym_encrypt pgp_sym_decrypt
                openrowset""",
            2: """s3cluster icebergcluster icebergs3cluster deltalakecluster hudicluster
                azureblobstoragecluster encrypt decrypt trydecrypt aes_encrypt_mysql aes_decrypt_mysql
                hmac redis""",
            3: "remote remotesecure mysql postgresql mongodb materializedmysql materializedpostgresql",
            4: "externaldistributed",
        }
    ),
    "xquery": table_of(
        {
            1: """user:create user:password user:check sm:create-account sm:passwd system:as-user crypto:hmac
                xmldb:create-user xmldb:change-user""",
            2: "xmldb:login xmldb:authenticate sql:connect crypto:encrypt crypto:decrypt",
            3: "client:connect sql:get-connection",
        }
    ),
}
# Arguments in those places that are known to be no secret: a format, a compression, a list of columns.
_is_harmless = re.compile(
    r"'(?:(?:csv|tsv|tabseparated)(?:raw)?(?:withnames(?:andtypes)?)?|json(?:compact)?(?:eachrow|asstring)?"
    r"|parquet|orc|avro|arrow|native|rowbinary|lineasstring|auto|none|gzip|zstd|nosign"
    r"|\w++ (?:u?int[0-9]|float[0-9]|string|date|nullable\().*)'",
    re.DOTALL,
).fullmatch
_OPENING = rf"""["`]?{_GAP}\("""
_ARGUMENT_PARTS = rf"(STRING)|(?<![\w:-])([\w:-]++){_OPENING}|[(\[{{,)\]}}]"
_URL_PARAMETERS = re.compile(r"(?<=[?&])([^?&=]*+)=([^&]*+)")


def mask_secrets(language: str, text: str) -> str:
    """The text with MASK for each credential in it. Equal to the text when it holds none."""
    parts, position = [], 0
    for start, end in sorted(_secrets(language, text)):
        if start >= position:
            parts += [text[position:start], MASK]
        position = max(position, end)
    masked = "".join([*parts, text[position:]])
    if language == "url" and ("%" in text or "+" in text):
        return _URL_PARAMETERS.sub(_mask_encoded, masked)
    return masked


def mask_query(query: Query) -> Query:
    """The query without the credentials in its text, its bound parameters and its path."""
    params = tuple((name, _mask_value(query.language, name, value)) for name, value in query.params)
    context = tuple(
        (name, mask_secrets("url", value) if name == "path" else value) for name, value in query.context
    )
    return Query(query.language, mask_secrets(query.language, query.text), params, context)


def _mask_value(language: str, name: str, value: str) -> str:
    """A parameter is a secret if its name, without sigil and type, would make it one in a URL."""
    as_url = f"?{name.lstrip('$@').partition(' ')[0]}=0"
    return mask_secrets(language, value) if mask_secrets("url", as_url) == as_url else MASK


def _mask_encoded(parameter: re.Match[str]) -> str:
    """A parameter can hold a percent-encoded query or URL, with secrets of its own."""
    name, value = unquote_plus(parameter[1]), unquote_plus(parameter[2])
    readings = ("url", f"?{name}={value}"), ("sql", value), ("xquery", value)
    if (name, value) != parameter.groups() and any(any(_secrets(*reading)) for reading in readings):
        return f"{parameter[1]}={MASK}"
    return parameter[0]


def _secrets(language: str, text: str) -> Iterator[Span]:
    lowered = lower_in_place(text)
    cues = {cue for cue in _cues(language) if cue in lowered}
    if not cues:
        return
    # Dialects disagree on whether a backslash escapes a quote, so what either would read as secret is masked.
    for backslash in (True, False) if "\\" in text else (True,):
        for rule in _RULES:
            if language in rule.languages and not cues.isdisjoint(rule.cues.split("|")):
                for match in _compile(rule.pattern, backslash).finditer(lowered):
                    yield from _inside_quotes(lowered, *match.span(1))
        if not cues.isdisjoint(functions := _FIRST_SECRET_ARGUMENT.get(language, {})):
            yield from _arguments(lowered, functions, backslash)


@cache
def _cues(language: str) -> tuple[str, ...]:
    functions = _FIRST_SECRET_ARGUMENT.get(language, {})
    shortest = {name for name in functions if not any(other in name for other in functions.keys() - {name})}
    return tuple(shortest.union(*(rule.cues.split("|") for rule in _RULES if language in rule.languages)))


@cache
def _compile(pattern: str, backslash: bool) -> re.Pattern[str]:
    """A literal may stand in any quotes. One that is never closed runs to the end of the text."""
    escape = r"\\.?" if backslash else r"\\"
    strings = [mark + many(rf"[^{mark}\\]++", escape, mark * 2) + mark + "?" for mark in "'\""]
    dollars = r"\$\w{0,40}+\$.*?(?:\$\w{0,40}+\$(?![^\s,;)])|\Z)"
    return re.compile(pattern.replace("STRING", f"(?>{'|'.join([*strings, dollars])})"), re.DOTALL)


def _inside_quotes(text: str, start: int, end: int) -> Iterator[Span]:
    if text[start] in "'\"":
        is_closed = end - start > 1 and text[end - 1] == text[start]
        start, end = start + 1, end - is_closed
    if end > start:
        yield start, end


def _arguments(text: str, functions: dict[str, int], backslash: bool) -> Iterator[Span]:
    """The literals in the secret arguments of each listed function, however deep they lie."""
    calls = _compile(rf"(?<![\w:])({'|'.join(functions)}){_OPENING}", backslash)
    position = 0
    while call := calls.search(text, position):
        # For each open bracket, how many arguments are still to pass before the secret ones.
        waits: list[float] = [functions[call[1]]]
        for part in _compile(_ARGUMENT_PARTS, backslash).finditer(text, call.end()):
            if part[1]:
                if waits[-1] <= 0 and not _is_harmless(part[1]):
                    yield from _inside_quotes(text, *part.span())
            elif part[0] == ",":
                waits[-1] -= 1
            elif part[0] not in ")]}":
                waits.append(0 if waits[-1] <= 0 else functions.get(part[2], inf))
            elif len(waits) > 1:
                waits.pop()
            else:
                position = part.end()
                break
        else:
            return
