"""Plain HTTP. The query is the target, and only a GET is cached."""

import re

from clustering.languages.effects import Effect
from logmining.events import Query
from proxy.protocols import urls
from proxy.protocols.freshness import directives
from proxy.protocols.headers import by_name, members, without
from proxy.protocols.messages import Answer, Reading, Request, Verdict
from proxy.protocols.parts import Parts
from proxy.protocols.protocol import Protocol

# Whoever asks these wants to hear from the server itself.
HEALTH_CHECK = re.compile(r"/(?:ping|replicas_status|healthz?|livez|readyz|metrics)/?\Z")
CLICKHOUSE_GREETING = b"Ok.\n"
METHOD_OVERRIDES = ("x-http-method-override", "x-http-method", "x-method-override")
# A browser sends other values for an image than for its page, so a prefetch takes them from the prediction.
CONTEXT_HEADERS = frozenset(
    {"accept", "sec-fetch-dest", "sec-fetch-mode", "sec-fetch-site", "sec-fetch-user"}
    | {"upgrade-insecure-requests"}
)
# Only with one of these may the answer to a login reach others (RFC 9111, 3.5).
SHARING_DIRECTIVES = frozenset({"public", "s-maxage", "must-revalidate"})


class PlainHttp(Protocol):
    name = "http"

    def claims(self, parts: Parts) -> bool:
        return True

    def read(self, parts: Parts) -> None:
        request = parts.request
        parts.text = _without_noise(request.target, parts.noise)
        if request.method != "GET":
            parts.give_up("method")
        elif any(name in parts.headers for name in METHOD_OVERRIDES):
            parts.forward("method", Effect.WRITE)
        elif request.body or not request.whole:
            parts.give_up("body")
        elif HEALTH_CHECK.search(parts.path):
            parts.give_up("health-check")
        for name in sorted(CONTEXT_HEADERS.intersection(parts.headers) - parts.noise):
            parts.add_setting(f"{name}:", parts.headers.pop(name), harmless=True)
        if "cache-control" not in parts.headers and "no-cache" in members(parts.headers.get("pragma", "")):
            parts.max_age = None if "pragma" in parts.noise else 0

    def judge(self, reading: Reading, answer: Answer, now: float) -> Verdict:
        headers = by_name(answer.headers)
        stated = directives(headers)
        if answer.body == CLICKHOUSE_GREETING:
            return Verdict(True, reason="health-check")
        if "set-cookie" in headers and "public" not in stated:
            return Verdict(True, reason="set-cookie")  # the page may hold a token that goes with the cookie
        return Verdict(
            True, answer, private=bool(reading.credentials) and SHARING_DIRECTIVES.isdisjoint(stated)
        )

    def rewrite(self, parts: Parts, query: Query) -> Request | None:
        if query.language != "url":
            return None
        others = without(parts.request.headers, CONTEXT_HEADERS - parts.noise)
        predicted = ((name.removesuffix(":").title(), value) for name, value in query.context)
        return Request("GET", query.text, (*others, *predicted))


def _without_noise(target: str, noise: frozenset[str]) -> str:
    path, _, query_string = target.partition("?")
    if not (noise and query_string):
        return target
    kept = [
        item for item in query_string.split("&") if urls.decode(item.partition("=")[0]).lower() not in noise
    ]
    return f"{path}?{'&'.join(kept)}" if kept else path
