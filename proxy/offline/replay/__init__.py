"""What would have happened on a log: the core and the learner that serve, on a virtual clock."""

from collections.abc import Iterable, Mapping

from logmining.events import Event
from predictors.learner import Learner
from proxy.offline.replay.costs import Costs
from proxy.offline.replay.simulation import Row, Simulation
from proxy.offline.replay.stamps import MAX_CROWD, is_coarse, spread
from proxy.settings import Settings

__all__ = ["Replay", "Row", "plain_lru", "replay"]


def plain_lru(settings: Settings) -> Settings:
    """The cache to compare with: the same size, ttl and scope, and nothing clever."""
    return settings.changed(
        cache={"policy": "lru", "stale_while_revalidate": 0, "stale_if_error": 0}, prefetch={"enabled": False}
    )


class Replay:
    """Runs several settings over one log in one pass. They share a learner, set up by the first of them."""

    def __init__(self, variants: Mapping[str, Settings]) -> None:
        first = next(iter(variants.values()))
        self._costs = Costs()
        self.simulations = {name: Simulation(settings, self._costs) for name, settings in variants.items()}
        self._learning = [each for each in self.simulations.values() if each.core.learns]
        self.learner = Learner(first.options)
        self._interval = first.learning.interval
        self._next_round: float | None = None
        self._second: list[Event] = []

    def feed(self, event: Event) -> None:
        """Play the next request of the log, or hold it until its second is complete."""
        if self._second and (event.ts != self._second[0].ts or len(self._second) >= MAX_CROWD):
            self._play_second()
        if self._second or is_coarse(event):
            self._second.append(event)
        else:
            self._play(event)

    def _play_second(self) -> None:
        for event in spread(self._second):
            self._play(event)
        self._second.clear()

    def _play(self, event: Event) -> None:
        for simulation in self.simulations.values():
            simulation.advance(event.ts)
        if self._learning:
            self._learn(event)
            self._costs.note(event)
        for simulation in self.simulations.values():
            simulation.request(event)

    def rows(self) -> dict[str, Row]:
        """The totals so far. Requests that still wait are left out."""
        return {name: simulation.row() for name, simulation in self.simulations.items()}

    def finish(self) -> dict[str, Row]:
        self._play_second()
        for simulation in self.simulations.values():
            simulation.finish()
        return self.rows()

    def _learn(self, event: Event) -> None:
        if self._next_round is None:
            self._next_round = event.ts + self._interval
        elif event.ts >= self._next_round:
            self._next_round = event.ts + self._interval
            if self.learner.due:
                model = self.learner.learn(event.ts)
                for simulation in self._learning:
                    simulation.core.forecaster.adopt(model)
        self.learner.add(event)


def replay(events: Iterable[Event], variants: Mapping[str, Settings]) -> dict[str, Row]:
    run = Replay(variants)
    for event in events:
        run.feed(event)
    return run.finish()
