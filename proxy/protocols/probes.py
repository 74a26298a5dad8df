"""Version probes: a cheap request whose answer changes whenever the data does.

A query to ClickHouse or BaseX can read any database of its server, whichever one the request names, so
their probes cover the whole server. An MDX query stays within its catalog.
"""

import hashlib
import re
from collections.abc import Callable
from typing import NamedTuple
from xml.sax.saxutils import escape

from proxy.protocols import urls
from proxy.protocols.codings import content_of
from proxy.protocols.documents import narrow
from proxy.protocols.messages import Answer, Reading, Request
from proxy.protocols.parts import Parts
from proxy.protocols.xml_rest import REST_PATH
from proxy.protocols.xmla.answers import has_error
from proxy.protocols.xmla.tables import SOAP_1_1, XMLA

CLICKHOUSE_QUERY = """SELECT count(), sum(cityHash64(database, table, name, modification_time)),
(SELECT sum(cityHash64(database, name, metadata_modification_time)) FROM system.tables
 WHERE database != 'system')
FROM system.parts WHERE active AND database != 'system' FORMAT TabSeparated"""
BASEX_QUERY = "string-join(('versions', db:list() ! (. || '=' || db:property(., 'timestamp'))), ' ')"
XMLA_ENVELOPE = f"""<Envelope xmlns="{SOAP_1_1[1:-1]}"><Body><Discover xmlns="{XMLA}">
<RequestType>MDSCHEMA_CUBES</RequestType><Restrictions><RestrictionList/></Restrictions>
<Properties><PropertyList>{{}}</PropertyList></Properties></Discover></Body></Envelope>"""


class Probe(NamedTuple):
    """Equal for all requests that one probe covers. The request carries no credentials."""

    protocol: str
    source: str | None  # whose entries a new version outdates; None for all of the route
    request: Request


def _clickhouse(reading: Reading, parts: Parts) -> Probe:
    request = Request("GET", urls.target_of(parts.path, [("query", CLICKHOUSE_QUERY)]), ())
    return Probe(reading.protocol, None, request)


def _basex(reading: Reading, parts: Parts) -> Probe | None:
    rest = REST_PATH.match(parts.path)
    carrier = dict(reading.query.context).get("carrier")
    if not rest or not (carrier in ("query", "basex") if carrier else not rest["exist"]):  # eXist has none
        return None
    request = Request("GET", urls.target_of(rest["root"], [("query", BASEX_QUERY)]), ())
    return Probe(reading.protocol, None, request)


def _xmla(reading: Reading, parts: Parts) -> Probe:
    catalog = f"<Catalog>{escape(reading.source)}</Catalog>" if reading.source else ""
    headers = ("Content-Type", "text/xml; charset=utf-8"), ("SOAPAction", f'"{XMLA}:Discover"')
    request = Request("POST", parts.path, headers, XMLA_ENVELOPE.format(catalog).encode())
    return Probe(reading.protocol, reading.source, request)


class _Kind(NamedTuple):
    build: Callable[[Reading, Parts], Probe | None]
    stamps: re.Pattern[bytes]  # finds what changes with the data


_KINDS = {
    "clickhouse": _Kind(_clickhouse, re.compile(rb"\A\d+\t\d+\t\S+\n\Z")),
    "xml-rest": _Kind(_basex, re.compile(rb"\Aversions.*", re.DOTALL)),
    "xmla": _Kind(_xmla, re.compile(rb"<LAST_DATA_UPDATE>([^<]+)")),
}


def probe_for(reading: Reading) -> Probe | None:
    """The probe that covers a cacheable request, if its kind of server has one."""
    kind = _KINDS.get(reading.protocol)
    return kind.build(reading, reading.detail) if kind and not reading.bypass else None


def version_of(probe: Probe, answer: Answer) -> str | None:
    """A short text that changes with the data, or None if the answer does not tell."""
    content = narrow(content_of(answer) or b"")
    if answer.status != 200 or not answer.whole or has_error(content):
        return None
    stamps = _KINDS[probe.protocol].stamps.findall(content)
    return hashlib.blake2b(b"\n".join(stamps), digest_size=8).hexdigest() if stamps else None
