"""What the trace events of Analysis Services say of requests, whichever export carries them.

Query, Discover and Command events count, each where it ends or, in a trace without ends, begins.
"""

import re
from collections.abc import Callable, Iterator
from functools import cache
from html import unescape
from string import digits

from logmining.errors import InputError
from logmining.events import Outcome
from logmining.readers.amounts import MILLISECONDS, AmbiguousError, Amounts
from logmining.readers.notes import Gap
from logmining.readers.records import Fields, Record, first_of
from logmining.readers.source import Entry, Source, context
from logmining.readers.tables import column_key

CLASS_KEYS = ("eventclass", "eventname", "name", "operationname", "objectname", "event")
TEXT_KEYS = ("textdata", "eventtext")

_CLASSES: dict[float, str] = {
    9: "querybegin",
    10: "queryend",
    15: "commandbegin",
    16: "commandend",
    36: "discoverbegin",
    38: "discoverend",
}
_ROWSETS = {
    **dict(enumerate(f"DBSCHEMA_{name}" for name in ("CATALOGS", "TABLES", "COLUMNS", "PROVIDER_TYPES"))),
    **dict(enumerate((f"MDSCHEMA_{name}" for name in ("CUBES", "DIMENSIONS", "HIERARCHIES", "LEVELS")), 4)),
    **dict(enumerate((f"MDSCHEMA_{name}" for name in ("MEASURES", "PROPERTIES", "MEMBERS", "FUNCTIONS")), 8)),
    12: "MDSCHEMA_ACTIONS",
    13: "MDSCHEMA_SETS",
    15: "MDSCHEMA_KPIS",
    16: "MDSCHEMA_MEASUREGROUPS",
    **dict(enumerate((f"DISCOVER_{name}" for name in ("DATASOURCES", "PROPERTIES", "SCHEMA_ROWSETS")), 25)),
    **dict(enumerate((f"DISCOVER_{name}" for name in ("ENUMERATORS", "KEYWORDS", "LITERALS")), 28)),
    31: "DISCOVER_XML_METADATA",
    44: "MDSCHEMA_MEASUREGROUP_DIMENSIONS",
    54: "DISCOVER_CSDL_METADATA",
}
_HARMLESS_COMMANDS = ("Backup", "Cancel", "Subscribe", "BeginTransaction", "RollbackTransaction", "Statement")
_LEAF = re.compile(r"<(\w{1,100})(?: [^<>]{0,500})?>([^<]*+)</")
_ROOT = re.compile(r"<(\w{1,100})")
_EFFECTIVE_USER = re.compile(r"<EffectiveUserName>([^<]{1,500})<")


def entries(source: Source, events: Callable[[Source], Iterator[Record]]) -> Iterator[Entry]:
    @cache
    def is_traced(wanted: str) -> bool:
        return any(_class_of(row) == wanted for _, row in events(source.ahead()))

    durations = Amounts(source.options.decimal, lambda: (_duration(row) for _, row in events(source.ahead())))
    unit = MILLISECONDS[source.options.duration_unit or "ms"]
    for line, row in events(source):
        kind = _class_of(row)
        if kind not in _CLASSES.values() or (kind.endswith("begin") and is_traced(kind[:-5] + "end")):
            continue
        entry = _request(line, kind, row)
        try:
            if kind.endswith("end") and _duration(row):
                entry.duration_ms = durations.milliseconds(_duration(row), unit, whole=True)
        except AmbiguousError as error:
            raise InputError(f"{source.text.name}:{line}: {error}") from None
        except ValueError as error:
            source.skip(line, str(error))
            continue
        yield entry


def _class_of(row: Fields) -> str:
    if not any(key in row for key in CLASS_KEYS):
        return "queryend"
    named = first_of(row, *CLASS_KEYS)
    try:
        return _CLASSES.get(float(named), "")
    except ValueError:
        return column_key(named).lstrip(digits)  # as in "10 - Query End"


def _duration(row: Fields) -> str:
    return first_of(row, "duration", "durationms")


def _request(line: int, kind: str, row: Fields) -> Entry:
    entry = Entry(line, "mdx", first_of(row, *TEXT_KEYS))
    entry.time = first_of(row, "starttime") or None
    if entry.time is None:
        entry.time = first_of(row, "endtime", "currenttime", "timestamp", "timegenerated") or None
        entry.time_is_end = True
    # Behind a gateway, the login is the gateway's own.
    effective = _EFFECTIVE_USER.search(row.get("requestproperties", ""))
    logins = ("ntusername", "ntcanonicalusername", "executinguser", "msolapuser", "username", "user")
    entry.user = unescape(effective[1]) if effective else first_of(row, *logins)
    entry.session = first_of(row, "sessionid", "spid", "connectionid")
    entry.client = first_of(row, "clienthostname")
    entry.context = context("Catalog", first_of(row, "databasename", "msolapdatabase"))
    if "dataset" in row and not entry.text:
        # OlapQueryLog has a 1 for each attribute that a query touched.
        entry.text = f"SELECT [{row['dataset']}] ON 0 FROM [{row.get('msolapobjectpath', '')}]"
        entry.gaps = (Gap.TEXT,)
    elif kind.startswith("discover"):
        _name_discover(entry, first_of(row, "eventsubclass", "operationdetailname"))
    elif root := _ROOT.match(entry.text):
        # Only its name is kept, since a command can hold connection strings.
        entry.text = f"COMMAND {root[1]}"
        entry.outcome = Outcome.BYPASS if root[1] in _HARMLESS_COMMANDS else Outcome.WRITE
    if row.get("success", "").lower() in ("0", "false") or first_of(row, "error") not in ("", "0"):
        entry.outcome = Outcome.ERROR
    return entry


def _name_discover(entry: Entry, subclass: str) -> None:
    """Profiler gives its subclass as 4, as `4 - MDSCHEMA_CUBES`, or by name."""
    name = subclass.rpartition(" ")[2]
    if name.isdecimal():
        known = _ROWSETS.get(int(name[:9]))
        name, entry.outcome = (known, Outcome.UNKNOWN) if known else (f"ROWSET_{name}", Outcome.BYPASS)
    restrictions = [(tag, unescape(value)) for tag, value in _LEAF.findall(entry.text) if value.strip()]
    entry.params = tuple(sorted(restrictions))
    entry.text = f"DISCOVER {name}"
