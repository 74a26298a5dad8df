"""What the predictors hand to the core."""

from typing import NamedTuple

from logmining.events import Query

WARM_UP = "warm-up"


class Prediction(NamedTuple):
    query: Query
    probability: float  # that this user asks for it soon
    predictor: str  # one of options.PREDICTORS, or WARM_UP
    cost_ms: float  # what this query, or else its template, has cost so far
    size: int
    reason: str  # a few words for people; never any text of a query
    move: tuple[str, str] = ("", "")  # what `Forecaster.failed` will trust less, and for whom
