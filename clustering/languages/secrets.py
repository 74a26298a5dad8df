"""Masks the credentials in a text.

The patterns run over the raw text, so they also work in comments, in literals and in text that does not parse.
They lean towards masking: a false alarm costs a prefetch, and a miss writes a password to disk.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote_plus

from clustering.languages.scanning import many

MASK = "***"

Span = tuple[int, int]


def _string(*, backslash: bool) -> str:
    """A literal in any quotes. One that is never closed runs to the end of the text."""
    escape = (r"\\.?",) if backslash else (r"\\",)
    bodies = (mark + many(rf"[^{mark}\\]++", *escape, mark * 2) + mark + "?" for mark in "'\"")
    return rf"(?:{'|'.join(bodies)}|\$\$.*?(?:\$\$|\Z))"


_GAP = many(r"\s++", r"/\*[^*]{0,200}\*/")
_SECRET_NAME = (
    r"(?:pass(?:word|wd|phrase)|pwd|secret(?:[_-]?(?:access[_-]?)?key)?|credentials?|authorization"
    r"|(?:api|access|account|private|shared[_-]?access)[_-]?key(?:[_-]?id)?|connection_string"
    r"|(?:access|auth|api|id|refresh|session|security|bearer|sas|private)[_-]?token)"
)
_URL_ONLY_NAME = r"(?:pass|pw|auth|token|jwt|sig|signature|x-amz-signature|x-goog-signature|sessionid|jsessionid|phpsessid|x-clickhouse-key)"


class _Rule(NamedTuple):
    languages: str  # empty for all
    cues: tuple[str, ...]  # the rule is tried only on text that has one of these, in lower case
    pattern: str  # its last group is the secret; STRING stands for a literal


_NAME_CUES = ("pass", "pwd", "secret", "credential", "authorization", "key", "token", "connection_string")
_RULES = [
    _Rule("", ("://",), r"://[^\s/:'\"]*+:((?:[^\s/'\"@]*+@){0,16}[^\s/'\"@]*+)(?=@)"),
    # ?password=..., in a URL or in a literal that holds one.
    _Rule(
        "",
        ("?", "&", ";"),
        rf"[?&;](?:[\w.%\[-]{{0,40}}?{_SECRET_NAME}(?:\]|%5d)?|{_URL_ONLY_NAME})=(?!['\"$])([^&#\s'\"]++)",
    ),
    _Rule(
        "url",
        ("?", "&", ";"),
        rf"[?&;](?:[\w.%\[-]{{0,40}}?{_SECRET_NAME}(?:\]|%5d)?|{_URL_ONLY_NAME})=([^&]++)",
    ),
    _Rule("", ("key=",), r"[?&]key=([\w-]{24,}+)"),
    _Rule("", ("eyj",), r"(?<![\w-])(eyJ[\w-]{8,}+\.[\w-]{8,}+\.[\w-]*+)"),
    _Rule(
        "", ("bearer ", "basic "), r"(?<=['\"])(?:bearer|basic) ((?=[\w.~+/-]{0,200}[0-9=])[\w.~+/=-]{8,}+)"
    ),
    # A connection string: Server=a;Pwd=b, or host=a password=b.
    _Rule(
        "sql mdx xquery", _NAME_CUES, rf"(?<=[;'\"\s]){_SECRET_NAME}=(?!['\"$])(\{{[^{{}}]*+\}}|[^;'\"]++)"
    ),
    # password = '...', PASSWORD '...', 'password': '...', $password := '...'
    _Rule(
        "sql mdx xquery",
        _NAME_CUES,
        rf"{_SECRET_NAME}(?:['\"`]?\s*+(?:=>|:=|[=:]|eq\b)|(?<!['\"]))\s*+[en]?(STRING)",
    ),
    _Rule(
        "sql",
        ("identified",),
        rf"\bidentified\b(?:{_GAP}(?:with|via){_GAP}\w++)?{_GAP}(?:by|as|using)\b{_GAP}(?:(?:password|values)\b{_GAP})?(STRING|[^\s;]++)",
    ),
    _Rule("sql", ("identified",), rf"\b(?:by|replace|salt)\b{_GAP}(STRING)"),
    _Rule("sql", ("password",), rf"\bpassword\s++for\b[^=]{{0,200}}=\s*+(STRING)"),
    _Rule("xquery", ("<password", ":password"), r"<(?:\w{1,40}:)?password>([^<{]++)"),
    # BaseX's commands, as text and as XML.
    _Rule(
        "xquery",
        ("user", "password"),
        r"(?:\A|(?<=[;\n>]))[ \t]*+(?:(?:create\s++user|alter\s++password)\s++[^\s;]++|password)[ \t]++(?![=<>!]|eq\b)([^\n<]++)",
    ),
    _Rule("xquery", ("-user", "-password"), r"<(?:create-user|alter-password)\b[^<>]*+(?<!/)>([^<]++)"),
]

# Functions and table engines that take credentials, and the first argument that can be one, counting from 0.
_FIRST_SECRET_ARGUMENT = {
    "sql": {
        **dict.fromkeys("s3 s3queue gcs oss cosn iceberg icebergs3 deltalake hudi azureblobstorage azurequeue icebergazure".split(), 1),
        **dict.fromkeys("s3cluster icebergcluster icebergs3cluster deltalakecluster hudicluster azureblobstoragecluster".split(), 2),
        **dict.fromkeys("remote remotesecure mysql postgresql mongodb materializedmysql materializedpostgresql externaldistributed".split(), 3),
        **dict.fromkeys("encrypt decrypt trydecrypt aes_encrypt_mysql aes_decrypt_mysql hmac redis".split(), 2),
        **dict.fromkeys("aes_encrypt aes_decrypt des_encrypt des_decrypt pgp_sym_encrypt pgp_sym_decrypt openrowset".split(), 1),
        **dict.fromkeys("password old_password crypt headers encryptbypassphrase decryptbypassphrase".split(), 0),
    },
    "xquery": {
        **dict.fromkeys("user:create user:password user:check sm:create-account sm:passwd crypto:hmac".split(), 1),
        **dict.fromkeys("xmldb:login xmldb:authenticate sql:connect crypto:encrypt crypto:decrypt".split(), 2),
        **dict.fromkeys("system:as-user xmldb:create-user xmldb:change-user".split(), 1),
        **dict.fromkeys("client:connect sql:get-connection".split(), 3),
    },
}  # fmt: skip
# Arguments in those places that are known to be no secret: a format, a compression, a list of columns.
_is_harmless = re.compile(
    r"'(?:(?:CSV|TSV|TabSeparated|JSON|Parquet|ORC|Avro|Arrow|Native|RowBinary|LineAsString|Values)[A-Za-z]{0,40}"
    r"|auto|none|gzip|zstd|NOSIGN|\w++ (?:U?Int[0-9]|Float[0-9]|String|Date|Nullable\().*)'",
    re.DOTALL,
).fullmatch
_CALLED = re.compile(rf"(?<![\w:-])([\w:-]++)[\"`]?{_GAP}\(")


def _compile(pattern: str) -> list[re.Pattern[str]]:
    """Dialects disagree on whether a backslash escapes a quote, so each pattern comes in both readings."""
    readings = dict.fromkeys(pattern.replace("STRING", _string(backslash=b)) for b in (True, False))
    return [re.compile(reading, re.IGNORECASE | re.DOTALL) for reading in readings]


_PATTERNS = [(rule, _compile(rule.pattern)) for rule in _RULES]
_ARGUMENT_PARTS = _compile(r"(STRING)|(?<![\w:-])([\w:-]*+)[\"`]?\s*+\(|[(\[{,)\]}]")


def mask_secrets(language: str, text: str) -> str:
    """The text with MASK for each credential in it. Equal to the text when it holds none."""
    parts, position = [], 0
    for start, end in sorted(_secrets(language, text)):
        if start >= position:
            parts += [text[position:start], MASK]
        position = max(position, end)
    masked = "".join([*parts, text[position:]]) if parts else text
    return _mask_encoded_values(masked) if language == "url" and ("%" in text or "+" in text) else masked


def _secrets(language: str, text: str) -> Iterator[Span]:
    lowered = text.lower()
    readings = 2 if "\\" in text else 1
    for rule, patterns in _PATTERNS:
        if (not rule.languages or language in rule.languages) and any(cue in lowered for cue in rule.cues):
            for pattern in patterns[:readings]:
                for match in pattern.finditer(text):
                    yield from _inside_quotes(text, *match.span(1))
    if functions := _FIRST_SECRET_ARGUMENT.get(language):
        for parts in _ARGUMENT_PARTS[:readings]:
            yield from _arguments(text, functions, parts)


def _inside_quotes(text: str, start: int, end: int) -> Iterator[Span]:
    if end > start and text[start] in "'\"":
        start, end = start + 1, end - (end - start > 1 and text[end - 1] == text[start])
    if end > start:
        yield start, end


def _arguments(text: str, functions: dict[str, int], parts: re.Pattern[str]) -> Iterator[Span]:
    """The literals in the secret arguments of each listed function, however deep."""
    position = 0
    while call := _CALLED.search(text, position):
        position = call.end()
        if (first := functions.get(call[1].lower())) is None:
            continue
        # For each open bracket, how many arguments are still to pass before the secret ones.
        waits: list[float] = [first]
        for part in parts.finditer(text, position):
            position = part.end()
            if part[1]:
                if waits[-1] <= 0 and not _is_harmless(part[1]):
                    yield from _inside_quotes(text, *part.span())
            elif part[0] == ",":
                waits[-1] -= 1
            elif part[0] not in ")]}":
                waits.append(0 if waits[-1] <= 0 else functions.get((part[2] or "").lower(), float("inf")))
            elif waits.pop() is not None and not waits:
                break
        else:
            return


def _mask_encoded_values(url: str) -> str:
    """A parameter can hold a percent-encoded query or URL, with secrets of its own."""

    def mask(match: re.Match[str]) -> str:
        name, value = unquote_plus(match[1]), unquote_plus(match[2])
        if (name, value) == match.groups():
            return match[0]
        readings = ("url", f"?{name}={value}"), ("sql", value), ("xquery", value)
        return f"{match[1]}={MASK}" if any(any(_secrets(*reading)) for reading in readings) else match[0]

    return re.sub(r"(?<=[?&])([^?&=]*+)=([^&]*+)", mask, url)
