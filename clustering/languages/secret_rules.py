"""Where credentials stand in a text. The patterns see it raw and in lower case.

They lean towards masking: a false alarm costs a cache hit, a miss leaks a password.
"""

import re
from typing import NamedTuple

from clustering.languages.judging import any_of, table_of
from clustering.languages.scanning import many


class Rule(NamedTuple):
    languages: str
    cues: str  # separated by |, without digits or commas. The rule is tried only on text that holds one
    pattern: str  # its one group, if it takes part, is the secret. STRING stands for a literal


def _after(stem: str, qualifiers: str) -> str:
    """`key` as in `api_key` or `apikey`, but not in `part_key`."""
    behind = (f"(?<={qualifier}{gap}{stem})" for qualifier in qualifiers.split() for gap in ("", "[_-]"))
    return f"{stem}(?:{'|'.join(behind)})"


# How the names of secrets end: `password` also stands for `db_password`. Each pattern begins with its cue,
# to which the regex engine can skip.
NAMES = {
    "pass": r"pass(?:word|wd|phrase|code|(?<=[$@]pass)|(?<=db_pass))"
    r"(?:[_-]?(?:[0-9]|hash|confirm(?:ation)?))?",
    "pwd": "pwd",
    "secret": r"secret(?:[_-]?(?:key|string))?",
    "credential": r"credential(?:s(?<!\wcredentials)|(?<=_credential))",
    "auth": r"auth(?:orization|_header)",
    "connection_string": "connection_string",
    "key": _after("key", "api auth access account private encryption master symmetric") + r"(?:[_-]?id)?",
    "token": _after(
        "token", "access auth api id refresh session security bearer sas private csrf aws nats duck"
    ),
}
_NAME, _NAMED = f"(?:{'|'.join(NAMES.values())})", "|".join(NAMES)

_ALL, _QUERIES = "mdx sql url xquery", "mdx sql xquery"
GAP = many(r"\s++", r"/\*[^*]{0,200}+\*/", r"--[^\n]{0,200}+\n")

# In a URL more names are a secret's: some always, and some where the value is too long to be a word.
_PAGING = any_of("page next continuation cursor skip sync")
_PARAMETER = (
    r"[?&;#](?=[\w.%$\[\]-]{2,80}+=)"
    rf"(?:[\w.%$\[-]{{0,40}}?{_NAME}(?:\]|%5d)?|(?![\w$]*?{_PAGING})[\w$-]{{0,40}}?token"
    r"|(?:param_|\$)?(?:pass|pw|auth|jwt|otp)|sig|x-clickhouse-key|saml(?:response|art)"
    r"|(?:x-amz-|x-goog-)?(?:signature|credential)|j?sessionid|phpsessid|(?:app|subscription)[_-]?key"
    r"|(?:key|code|sid|session|ticket)(?==[\w.%-]{24}))="
)

# After name=: a variable, Snowflake's CREDENTIALS=(...), or what a star schema compares account_key with.
_NO_SECRET = r"\$|(?<=credentials=)\(|(?<=key=)(?:[0-9]{1,10}|\w++\.\w++)(?![^\s),])"
# From a name to its literal: a closing quote, XQuery's type, an operator, a hash function, a prefix.
_IS = (
    r"""(?:\\?['"`\]]|/text\(\))?(?:\s++as\s++[\w:?]++)?(?:\s++external)?\s*+"""
    rf"(?:=>|:=|[=!]?=|<>|:|\{{|(?:eq|ne|i?like)\b){GAP}(?:(?:md5|sha[0-9]*+|hash\w*+|unhex)\s*+\(\s*+)*+"
    r"(?:[en]|_\w++)?"
)


def _in_statement(opening: str, pattern: str) -> str:
    """The pattern, anywhere after the opening. Failing uses the statement up, so that time stays linear."""
    return rf"\b{opening}\b(?:[^;]*?\b{pattern}|[^;]*+)"


RULES = [
    # A login in a URL: user:password@, a long token in the user's place, or Oracle's user/password@.
    Rule(_ALL, "@", r"""://[^\s/:'"\[]*+:(?![0-9]++[/?#])([^\s'"]{1,256})@"""),
    Rule(_ALL, "@", r"://([\w-]{20,}+)@"),
    Rule(_QUERIES, "@", r"""(?::thin:|:oci:|connect\s++)\w++/([^\s'"]{1,256})@"""),
    Rule("url", "=", _PARAMETER + "([^&]++)"),
    Rule(_QUERIES, "?|&|;", _PARAMETER + r"""(?!\$)([^&;\s'"]++)"""),
    # A JSON Web Token, a private key, and the value of an Authorization header.
    Rule(_ALL, "eyj", r"(?<![\w-])(eyj[\w-]{8,}+\.[\w-]{8,}+\.[\w-]*+)"),
    Rule(_QUERIES, "-----", r"""private key(?: block)?-----([^'"]+?)(?:-----end|['"]|\Z)"""),
    Rule(
        _QUERIES,
        "bearer |basic ",
        r"""(?:['"]|authorization:\s?)(?:bearer|basic) ((?=[\w.~+/-]{0,200}[0-9=])[\w.~+/=-]{8,}+)""",
    ),
    # A connection string: Server=a;Pwd=b, or host=a password=b.
    Rule(_QUERIES, _NAMED, rf"""{_NAME}=(?!{_NO_SECRET})(\{{[^{{}}]*+\}}|[^;'"]++)"""),
    Rule(_QUERIES, "pwd|pass", r"""(?:[;'"]\s?|=[^\s=,]{1,256}+ )(?:pwd|password) = (?!\$)([^;'"]++)"""),
    # password = '...', 'password': '...', $password := '...', '...' = password, PASSWORD '...'
    Rule(_QUERIES, _NAMED, rf"{_NAME}{_IS}(STRING)(?!\.)"),
    Rule(_QUERIES, _NAMED, rf"""('[^']{{1,256}}+')\s*+=\s*+[\w.@"]{{0,80}}?{_NAME}(?![\w'])"""),
    Rule(_QUERIES, '"token', r"""["]token\\?"\s*+:\s*+(STRING)"""),
    Rule("sql", _NAMED, rf"""(?<!['"]){_NAME}(?:\s{GAP}[en]?|(?='\w))(?!")(STRING)"""),
    Rule("sql", _NAMED, rf"""{_NAME}["`\]]?\s++(?:not\s++)?in\s*+\((?=\s*+')({many("[^')]++", "STRING")})"""),
    # Which value goes into which column would take a parser, so all are masked.
    Rule(
        "sql",
        _NAMED,
        rf"""{_NAME}["`\]]?\s*+(?:,[^()]*+)?(?:\)\s*+values\s*+(?:(\([^'";]*+['"].*)|[^;]*+))?""",
    ),
    Rule("sql", "pass", r"\bpassword\s++for\b[^=]{0,200}+=\s*+(STRING)"),
    Rule(
        "sql",
        "pass",
        _in_statement(
            r"(?:create|alter)\s++(?:or\s++replace\s++)?(?:user|login|role)",
            r"""password(?:"?\s++(?=['"])|\s*+=\s*+)(STRING|[^\s;,'"(]++(?![('"]))""",
        ),
    ),
    Rule("sql", "identified", rf"\b(?:by|as|using|replace|salt|values)\b{GAP}(STRING)"),
    Rule("sql", "identified", rf"""\bidentified\b{GAP}by\b{GAP}(?!password\b|values\b)([^\s;'"]++)"""),
    Rule("sql", "identified", r"""\bby\s++[^\s;]{1,256}+\s++replace\s++([^\s;'"]++)"""),
    Rule("sql", "named collection", r"=\s*+(STRING)"),
    Rule("sql", "secret", _in_statement("secret", r"token\s++(STRING)")),
    Rule("sql", "sp_", r"\bsp_(?:addlogin|addlinkedsrvlogin|password|setapprole)\b([^;]++)"),
    Rule("sql", "pragma|attach", _in_statement("(?:pragma|attach)", r"(?:re|hex)?key\s*+[=(]?\s*+(STRING)")),
    Rule(
        "xquery",
        _NAMED,
        rf"<[\w:-]{{0,60}}?{_NAME}(?:\s[^<>]*+)?(?<!/)>(<!\[cdata\[.*?(?:\]\]>|\Z)|[^<{{]++)",
    ),
    # BaseX's commands, as text and as XML.
    Rule("xquery", "user|pass", r"\b(?:create\s++user|alter\s++password)\s++[^\s;]++[ \t]++([^\n]++)"),
    Rule("xquery", "pass", r"(?:\A|[;\n]|<text>)[ \t]*+password[ \t]++(?![=<>!]|eq\b)([^\n]++)"),
    Rule("xquery", "-user|pass", r"<(?:create-user|alter-password)\b[^<>]*+(?<!/)>(.+?)(?:</|\Z)"),
    Rule("xquery", "=>", r"=>\s*+user:(?:create|password|check)\s*+\(\s*+(STRING)"),
]

# Functions and table engines that take credentials, by the first argument that can be one, counting from 0.
FIRST_SECRET_ARGUMENT = {
    "sql": table_of(
        {
            0: "password old_password crypt headers encryptbypassphrase decryptbypassphrase",
            1: """s3 s3queue gcs oss cosn iceberg icebergs3 icebergazure deltalake deltalakes3 deltalakeazure
                hudi paimon paimons3 paimonazure azureblobstorage azurequeue datalakecatalog aes_encrypt
                aes_decrypt des_encrypt des_decrypt pgp_sym_encrypt pgp_sym_decrypt pgp_sym_encrypt_bytea
                pgp_sym_decrypt_bytea pgp_pub_decrypt pgp_pub_decrypt_bytea openrowset""",
            2: """s3cluster icebergcluster icebergs3cluster icebergazurecluster deltalakecluster
                deltalakes3cluster deltalakeazurecluster hudicluster paimoncluster paimons3cluster
                paimonazurecluster azureblobstoragecluster encrypt decrypt trydecrypt aes_encrypt_mysql
                aes_decrypt_mysql hmac redis arrowflight ytsaurus""",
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
is_harmless = re.compile(
    r"'(?:(?:csv|tsv|tabseparated)(?:raw)?(?:withnames(?:andtypes)?)?|json(?:compact)?(?:eachrow|asstring)?"
    r"|parquet|orc|avro|arrow|native|rowbinary|lineasstring|auto|none|gzip|zstd|nosign"
    r"|\w++ (?:u?int[0-9]|float[0-9]|string|date|nullable\().*)'",
    re.DOTALL,
).fullmatch
