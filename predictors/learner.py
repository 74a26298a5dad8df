"""The batch side: events in, a model out."""

from pathlib import Path

from logmining.events import Event
from predictors.model import Model
from predictors.options import Options

NEW_SHARE = 0.05


class Learner:
    def __init__(self, options: Options, cache_dir: Path | None = None, prior: Model | None = None) -> None:
        self._requests = self._learned = 0

    def add(self, event: Event) -> None:
        self._requests += 1

    @property
    def due(self) -> bool:
        return self._requests - self._learned > NEW_SHARE * self._learned

    def learn(self, now: float) -> Model:
        self._learned = self._requests
        return Model(now, self._requests)
