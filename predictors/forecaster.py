"""The live side: what a user has just done counts at once."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence

from logmining.events import Event, Query
from predictors.model import Model
from predictors.options import Options
from predictors.prediction import Prediction


class Forecaster:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._last: dict[Hashable, Query] = {}
        self._next: defaultdict[tuple[str, Query], Counter[Query]] = defaultdict(Counter)
        self._people: defaultdict[tuple[str, Query], set[str]] = defaultdict(set)
        self._events: dict[Query, Event] = {}

    def observe(self, event: Event, answer_values: Sequence[str] = ()) -> None:
        if last := self._last.get(event.visitor):
            self._next[event.route, last][event.query] += 1
        self._last[event.visitor] = event.query
        self._people[event.route, event.query].add(event.person)
        self._events[event.query] = event

    def predict(self, event: Event) -> list[Prediction]:
        counts = self._next[event.route, event.query]
        total = counts.total() + 1
        predictions = []
        for query, count in counts.most_common(8):
            people, seen = self._people[event.route, query], self._events[query]
            is_known = event.person in people or len(people) >= self._options.min_users
            if is_known and count / total >= self._options.minconf:
                predictions.append(
                    Prediction(query, count / total, "chain", seen.duration_ms, seen.bytes, "")
                )
        return predictions

    def failed(self, prediction: Prediction) -> None: ...

    def adopt(self, model: Model) -> None: ...

    def configure(self, options: Options) -> None:
        self._options = options

    def cluster_of(self, query: Query) -> Hashable | None:
        return None

    def rules_from(self, cluster: Hashable) -> Mapping[Hashable, float]:
        return {}

    def openings(self, now: float, lead: float) -> list[tuple[Event, Prediction]]:
        return []
