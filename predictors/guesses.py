"""What may come next, by each way of guessing, with the evidence for it."""

from collections.abc import Iterator, Mapping, Sequence
from heapq import nlargest
from math import log
from typing import NamedTuple

from clustering.languages.templates import Shape
from logmining.events import Event, Query
from predictors.catalog import Catalog, Known
from predictors.habits import Row
from predictors.model import Model
from predictors.moves import Move, identify
from predictors.paths import Path, template_id
from predictors.trust import Evidence

MAX_OUTCOMES = 16  # that are weighed for one request, of queries and again of moves
ROUTE_AHEAD = 3
# A context's counts are trusted as much as the more general context's once it has had this many visits.
BACK_OFF = 3
GATE = 0.5


class Scene(NamedTuple):
    """A request that has just been answered."""

    event: Event
    person: str
    path: Path
    catalog: Catalog
    minconf: float


class Guess(NamedTuple):
    id: str
    query: Query | Shape  # a shape is filled only if it proves likely
    known: Known  # the query or its template, for its cost and cluster
    predictor: str
    reason: str
    move: str  # what is doubted if the upstream refuses it
    evidence: Evidence


def by_chain(scene: Scene, rows: Sequence[Row]) -> Iterator[Guess]:
    """Exact queries that have followed this one."""
    _, person, path, catalog, minconf = scene
    recent = [visit.query for visit in path.visits]
    soon, following = rows[:1], rows[1:]
    experience = log(soon[0].visits + 1) / 2
    for name in _likeliest(rows, minconf * GATE):
        if known := catalog.allowed(name, person):
            measures = [*_back_off((name,), soon), *_back_off((name,), following)]
            measures += experience, log(known.requests + 1) / 2
            signs = (None, (person,), name, (name, recent[0]))
            kind = "chain again" if name in recent else "chain"
            evidence = Evidence(kind, measures, (0.4, 0, 0, 0.6, 0, 0), signs)
            yield _exact(name, known, "chain", "has followed this query", evidence)


def by_moves(scene: Scene, rows: Sequence[Row], predictors: frozenset[str]) -> Iterator[Guess]:
    """Moves that have followed this template. Those that lead to the same query pool their counts."""
    event, person, path, catalog, minconf = scene
    found: dict[tuple[str, tuple[str, ...]], tuple[Move, list[str]]] = {}
    for name in _likeliest(rows, minconf * GATE):
        known = catalog.allowed(name, person)
        if known and isinstance(move := known.subject, Move) and move.predictor in predictors:
            values = move.values(path.history)
            if values is not None:
                found.setdefault((move.template.id, values), (move, []))[1].append(name)

    recent = [visit.query for visit in path.visits]
    templates = [asked.template for asked in path.history]
    state, experience = path.visits[0].state, log(rows[-1].visits + 1) / 2
    for (template, values), (move, names) in found.items():
        known = catalog.get(template_id(event.route, move.template))
        if known is None:
            continue
        query, name = identify(event.route, move.template, values), names[0]
        uses = templates.count(template)
        age = log(templates.index(template) + 1) if uses else 3
        measures = [*_back_off(names, rows), experience, log(uses + 0.5), age]
        # What comes next depends on the answer too: nobody pages on from a short page.
        signs = (
            None,
            (name, state),
            (name, person),
            (template, state, person),
            (template, state, event.bytes.bit_length()),
        )
        evidence = Evidence(
            "move again" if query in recent else "move", measures, (0, 0, 0, 1, 0, 0, 0), signs
        )
        yield Guess(query, Shape(move.template, values), known, move.predictor, move.reason, name, evidence)


def by_main_route(scene: Scene, model: Model) -> Iterator[Guess]:
    """The next stops of the main route, for a visitor who is on it."""
    stops = model.main_routes.get(scene.event.route, {})
    here = scene.path.visits[0].query
    if here not in stops:
        return
    names, chance = list(stops), 1.0
    for ahead, name in enumerate(names[names.index(here) + 1 :][:ROUTE_AHEAD]):
        chance *= stops[name]
        if known := scene.catalog.allowed(name, scene.person):
            evidence = Evidence("main-route", [log_odds(chance)], (1,), (ahead, (name, here)))
            yield _exact(name, known, "main-route", "lies ahead on the main route", evidence)


def by_rules(scene: Scene, model: Model, rules: Mapping[int, float]) -> Iterator[Guess]:
    """The favourite queries of the clusters that positive rules point to."""
    for cluster, share in model.favourites.get(scene.event.route, {}).items():
        if (confidence := rules.get(cluster, 0)) < scene.minconf:
            continue
        for name, part in share.items():
            if confidence * part >= scene.minconf and (known := scene.catalog.allowed(name, scene.person)):
                evidence = Evidence("rules", [log_odds(confidence * part)], (1,), (None, name))
                yield _exact(name, known, "rules", "a rule points to its cluster", evidence)


def log_odds(probability: float) -> float:
    return -4.6 if probability < 0.01 else 4.6 if probability > 0.99 else log(probability / (1 - probability))


def _exact(name: str, known: Known, predictor: str, reason: str, evidence: Evidence) -> Guess:
    assert isinstance(known.subject, Query)
    return Guess(name, known.subject, known, predictor, reason, name, evidence)


def _likeliest(rows: Sequence[Row], least_share: float) -> list[str]:
    """The outcomes that have that share of the visits in some row."""
    shares: dict[str, float] = {}
    for row in rows:
        visits = row.visits + 1
        least = least_share * visits
        for name, count in row.outcomes.items():
            if count >= least:
                shares[name] = shares.get(name, 0) + count / visits
    return nlargest(MAX_OUTCOMES, shares, key=shares.__getitem__)


def _back_off(names: Sequence[str], rows: Sequence[Row]) -> list[float]:
    """The log odds of these outcomes by each row, which leans on the more general one before it."""
    odds, probability, lean = [], 0.0, 1.0
    for row in rows:
        count = 0.0
        for name in names:
            count += row.outcomes.get(name, 0)
        past = row.visits - 1 if row.visits > 1 else 0  # the present visit has had no outcome yet
        probability, lean = (count + lean * probability) / (past + lean), BACK_OFF
        odds.append(log_odds(probability))
    return odds
