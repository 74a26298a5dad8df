"""Puts the parts of an analysis together, as `analyze --json` prints them."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, tzinfo
from itertools import accumulate
from typing import Any

from logmining.events import Outcome
from logmining.readers.log import Log
from proxy.offline.analysis.census import MAX_PEOPLE, Census
from proxy.offline.analysis.graph import chain_of, fitting_level
from proxy.offline.analysis.inventory import TemplateEntry, Usage
from proxy.offline.analysis.redaction import Redaction
from proxy.offline.analysis.topics import Topics
from proxy.offline.analysis.verdict import NEWEST, Steps, verdict_on
from proxy.offline.analysis.wording import Wording
from proxy.offline.logs import notes_as_json
from proxy.settings import Settings

Document = dict[str, Any]


@dataclass(frozen=True)
class Wishes:
    redact: bool = False
    level: str | None = None  # of the chain: "templates" or "queries"; None lets the log decide
    newest: int = NEWEST  # requests to replay for the verdict; 0 gives none
    thorough: bool = False  # whether the verdict tries other minconfs and cache sizes
    zone: tzinfo = UTC


def analyse(log: Log, settings: Settings, wishes: Wishes, steps: Steps) -> Document:
    # The replays come first: they fork, and each fork would hold a copy of the census.
    verdict = verdict_on(log, settings, steps, wishes.newest, wishes.thorough) if wishes.newest else None
    with steps("counting") as advance:
        census = Census(log, settings.learning.session_gap, wishes.zone, advance)
    with steps("clustering") as advance:
        topics = Topics(census, settings.options)
        advance(0.5)
        wording = Redaction(census.people) if wishes.redact else Wording()
        costliest = sorted(census.inventory.templates.values(), key=_cost, reverse=True)
        ids = {template: f"T{rank}" for rank, template in enumerate(costliest, 1)}
        level = wishes.level or ("templates" if wishes.redact else fitting_level(census))
        chain = chain_of(census, topics, level, ids, wording)
        advance(0.8)
        templates = [{"id": ids[each]} | _template(each, topics, wording) for each in costliest]
    return _totals(census) | {
        "redacted": wishes.redact,
        "verdict": verdict,
        "templates": templates,
        "clusters": topics.clusters(wording),
        "rules": topics.rules(),
        "thresholds": settings.learning.model_dump(
            include={"minsup", "minconf", "min_interest", "session_gap"}
        ),
        "trends": topics.trends(),
        "chain": chain,
        "timezone": str(wishes.zone),
        "hours": [{"hour": hour} | _usage(usage) for hour, usage in enumerate(census.hours)],
        "limits": _limits(census),
        **notes_as_json(log),
    }


def _totals(census: Census) -> Document:
    lengths = census.session_lengths
    return _usage(census.total) | {
        "writes": census.outcomes[Outcome.WRITE],
        "uncacheable": census.outcomes[Outcome.BYPASS],
        "failures": census.outcomes[Outcome.ERROR],
        "first_ts": census.first_ts,
        "last_ts": census.last_ts,
        "users": len(census.people),
        "sessions": lengths.total(),
        "session_requests": {"median": _median(lengths), "most": max(lengths)},
    }


def _template(template: TemplateEntry, topics: Topics, wording: Wording) -> Document:
    return {
        "label": wording.template(template),
        "language": template.example.language,
        "cluster": topics.cluster_of_template(template),
        **_usage(template.usage),
    }


def _usage(usage: Usage) -> Document:
    return {
        "requests": usage.requests,
        "reads": usage.reads,
        "upstream_ms": round(usage.upstream_ms, 1),
        "bytes": usage.bytes,
    }


def _cost(template: TemplateEntry) -> tuple[float, int]:
    return template.usage.upstream_ms, template.usage.requests


def _median(counts: Counter[int]) -> int:
    values = sorted(counts)
    passed = accumulate(counts[value] for value in values)
    return next(value for value, below in zip(values, passed, strict=True) if 2 * below >= counts.total())


def _limits(census: Census) -> list[str]:
    """Where the log was too large for a table."""
    limits = []
    if unlisted := census.inventory.unlisted.requests:
        limits.append(
            f"{unlisted:,} requests have rare templates for which there was no room. "
            "They count in the totals, but in no template or cluster."
        )
    if len(census.people) == MAX_PEOPLE:
        limits.append(f"Users are counted up to {MAX_PEOPLE:,}.")
    return limits
