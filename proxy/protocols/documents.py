"""XML from strangers: no entities, no DTD, no network, and limits on size and depth."""

import codecs
import re
from typing import cast

from lxml import etree

from proxy.protocols.codings import codings_of, decode
from proxy.protocols.headers import without
from proxy.protocols.parts import Parts, Unreadable

Element = etree._Element

MAX_MARKUP = 20_000  # tags and attributes; libxml2 itself stops at a depth of 256 and at 10 MB in one text
ODD_ENCODING = "xml encoding"  # in the variant, for any but UTF-8
CHARSET = re.compile(r'charset\s*=\s*"?([\w-]+)', re.IGNORECASE)
WIDE_STARTS = {b"\xff\xfe": "utf-16-le", b"<\0": "utf-16-le", b"\xfe\xff": "utf-16-be", b"\0<": "utf-16-be"}

_PARSER = etree.XMLParser(resolve_entities=False, load_dtd=False, no_network=True, collect_ids=False)


def parse(body: bytes) -> Element:
    if len(body) > MAX_MARKUP and sum(map(narrow(body).count, (b"<", b'="', b"='"))) > MAX_MARKUP:
        raise Unreadable("too-large")
    try:
        root = etree.fromstring(body, _PARSER)
    except (etree.LxmlError, ValueError) as error:
        raise Unreadable("malformed") from error
    if root.getroottree().docinfo.doctype:  # type: ignore[union-attr]
        raise Unreadable("doctype")
    if b"!" in body:
        _drop_comments(root)
    return root


def _drop_comments(root: Element) -> None:
    for comment in list(root.iter(etree.Comment)):
        parent = cast(Element, comment.getparent())
        # Servers disagree on what a text with a comment in it says: BaseX reads only up to the comment.
        if (parent.text or "").strip() or (comment.tail or "").strip():
            raise Unreadable("malformed")
        parent.remove(comment)


def parse_request(parts: Parts) -> Element:
    """The request's document. Its encoding joins the key, since a server may believe the header instead."""
    if not parts.request.whole:
        raise Unreadable("too-large")
    body = decode(parts.request.body, codings_of(parts.headers))
    if body is None:
        raise Unreadable("unreadable")
    if parts.headers.pop("content-encoding", None):  # a prefetch goes uncompressed
        parts.request = parts.request._replace(
            headers=without(parts.request.headers, {"content-encoding"}), body=body
        )
    root = parse(body)
    encoding = encoding_of(root, body)
    if encoding != "utf-8":
        parts.variant.append((ODD_ENCODING, encoding))
    declared = CHARSET.search(parts.headers.get("content-type", ""))
    if declared and not body.isascii() and not encoding.startswith(_codec(declared[1])):
        parts.forward("encoding")
    return root


def encoding_of(root: Element, body: bytes) -> str:
    return WIDE_STARTS.get(body[:2]) or _codec(root.getroottree().docinfo.encoding or "utf-8")


def _codec(name: str) -> str:
    try:
        return codecs.lookup(name).name
    except LookupError:
        return name


def serialize(root: Element, like: bytes) -> bytes:
    """The document in the encoding of the one that it was parsed from."""
    if wide := WIDE_STARTS.get(like[:2]):
        return ("\ufeff" + etree.tostring(root, encoding="unicode")).encode(wide)
    encoding = root.getroottree().docinfo.encoding or "UTF-8"
    return cast(bytes, etree.tostring(root, encoding=encoding, xml_declaration=True))


def narrow(body: bytes) -> bytes:
    """The body in an encoding in which markup is ASCII, so that it can be searched."""
    wide = WIDE_STARTS.get(body[:2])
    return body.decode(wide, "replace").encode() if wide else body


def widen(content: bytes, like: bytes) -> bytes:
    """Undoes `narrow`."""
    wide = WIDE_STARTS.get(like[:2])
    return content.decode().encode(wide) if wide else content


def local_name(element: Element) -> str:
    if not isinstance(element.tag, str):
        raise Unreadable("malformed")  # a processing instruction
    return element.tag.rpartition("}")[2]


def namespace(element: Element) -> str:
    """The element's namespace in braces, or nothing."""
    return element.tag[: element.tag.find("}") + 1]


def text_of(element: Element) -> str:
    if len(element):
        raise Unreadable("malformed")
    return element.text or ""


def fingerprint(element: Element) -> str:
    """All that an element says, whatever its prefixes and its place."""
    return repr(
        [
            (node.tag, sorted(node.attrib.items()), node.text, len(node), node is element or node.tail)
            for node in element.iter()
        ]
    )


def has_element(content: bytes, name: bytes) -> bool:
    """Whether a start tag of that local name occurs. It searches, for an answer is too large to parse."""
    position = content.find(name)
    while position >= 0:
        end = position + len(name)
        if content[end : end + 1] in b" \t\r\n/>" and _TAG_START.search(
            content, max(0, position - 64), position
        ):
            return True
        position = content.find(name, end)
    return False


_TAG_START = re.compile(rb"<(?:[\w.-]+:)?\Z")
