"""Dragged sliders and ranges: one or two numbers that move along a ruler, a few notches at a time.

A chart turns pixels into numbers by floating-point arithmetic, so one position has several spellings
(7.2, 7.199999999999999), and only the very text is a hit. Each position is therefore spelled in two
ways: as it has mostly been sent, and by adding to the present value. Bets show which holds where.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from clustering.languages.templates import Shape, parameterize
from predictors.guesses import Guess, Scene
from predictors.moves import identify
from predictors.paths import without_setting
from predictors.tables import MB, Table
from predictors.trust import Kind

NOTCHES_AHEAD = 3
MAX_SPEED = 6  # notches a request; a faster drag lands anywhere
MAX_SPELLINGS = 6
MAX_NUMBER = 32  # characters
_TOLERANCE = 1e-6
_DRAG = Kind("drag", (-0.5, 0, 0))


class Motion(NamedTuple):
    slots: list[int]
    before: list[float]
    after: list[float]

    @property
    def distance(self) -> float:
        return self.after[0] - self.before[0]


@dataclass(slots=True)
class Ruler:
    """How one person drags in one template."""

    notch: float
    steps: dict[int, float] = field(default_factory=dict)  # as last computed, by their number of notches
    record: tuple[int, ...] = (0, 0)  # for each way of spelling, whether it was right lately: a bit a time


@dataclass(slots=True)
class Spelling:
    count: int
    people: tuple[str, ...]


class Drags:
    def __init__(self) -> None:
        self._rulers: Table[tuple[str, str], Ruler] = Table(MB, lambda ruler: 800)
        self._positions: Table[tuple[str, float], dict[str, Spelling]] = Table(6 * MB, lambda position: 800)

    def observe(self, scene: Scene) -> None:
        motion = _motion(scene)
        if motion is None:
            return
        template, person = scene.path.visits[0].template, scene.person
        length = abs(motion.distance)
        ruler = self._rulers.get((template, person))
        notches = _notches(length, ruler.notch) if ruler else None
        if ruler is None or notches is None:
            finer = length if ruler is None else _common_notch(length, ruler.notch)
            self._rulers.put((template, person), Ruler(finer))
            return
        values, before = scene.path.history[0].values, scene.path.history[1].values
        texts = [values[slot] for slot in motion.slots]
        if notches <= MAX_SPEED + NOTCHES_AHEAD:
            step = _step(ruler, notches, motion.distance)
            ways = self._spell(scene, [before[slot] for slot in motion.slots], step)
            ruler.record = tuple(
                (2 * record + (way[0] == texts)) % 8 for record, way in zip(ruler.record, ways, strict=True)
            )
            ruler.steps[notches] = length
        for text, number in zip(texts, motion.after, strict=True):
            self._note((template, _position(number)), text, scene, len(texts) == 1)

    def guess(self, scene: Scene) -> Iterator[Guess]:
        motion, template = _motion(scene), scene.path.visits[0].template
        if motion is None or not (ruler := self._rulers.get((template, scene.person))):
            return
        speed, known = _notches(abs(motion.distance), ruler.notch), scene.catalog.get(template)
        if speed is None or speed > MAX_SPEED or not ruler.steps or known is None:
            return
        shape = without_setting(parameterize(scene.event.query))
        texts = [shape.values[slot] for slot in motion.slots]
        nearest = max(1, speed - 1)
        for ahead in range(nearest, nearest + NOTCHES_AHEAD):
            (usual, share), (added, _) = self._spell(scene, texts, _step(ruler, ahead, motion.distance))
            for spelled in (added,) if usual in (None, added) else (usual, added):
                values = list(shape.values)
                for slot, text in zip(motion.slots, spelled or (), strict=True):
                    values[slot] = text
                way = len(texts), spelled == usual, spelled == added
                facts = (
                    way,
                    (way, ruler.record),
                    (speed, ahead),
                    (scene.person, speed, ahead),
                    (way, template),
                )
                measures = (1, share * (spelled == usual), share * (spelled != usual))
                guessed = Shape(shape.template, tuple(values))
                query = identify(scene.event.route, *guessed)
                yield Guess(
                    query, guessed, known, "step", "the drag goes on", template, _DRAG, measures, facts
                )

    def _spell(self, scene: Scene, texts: Sequence[str], step: float) -> list[tuple[list[str] | None, float]]:
        """These numbers a step on: as usually sent, with how usual that is, and by adding."""
        template, min_users = scene.path.visits[0].template, scene.catalog.min_users
        usual, added, share = [], [], 1.0
        for text in texts:
            number = float(text) + step
            added.append(_like(text, number))
            spellings = self._positions.peek((template, _position(number))) or {}
            best, total = (0, ""), 1
            for spelled, spelling in spellings.items():
                total += spelling.count
                if scene.person in spelling.people or len(spelling.people) >= min_users:
                    best = max(best, (spelling.count, spelled))
            usual.append(best[1])
            share *= best[0] / total
        return [(usual if share else None, share), (added, 0)]

    def _note(self, position: tuple[str, float], text: str, scene: Scene, is_alone: bool) -> None:
        spellings = self._positions.get(position)
        if spellings is None:
            self._positions.put(position, spellings := {})
        if text not in spellings and len(spellings) >= MAX_SPELLINGS:
            del spellings[min(spellings, key=lambda spelled: spellings[spelled].count)]
        spelling = spellings.setdefault(text, Spelling(0, ()))
        # One handle is set from the pointer. A whole range is added to, which scatters its spellings.
        spelling.count += 3 if is_alone else 1
        if len(spelling.people) < scene.catalog.min_users and scene.person not in spelling.people:
            spelling.people += (scene.person,)


def _motion(scene: Scene) -> Motion | None:
    """The latest change, if it moved one number, or two by the same distance, and nothing else."""
    history = scene.path.history
    if len(history) < 2 or history[0].template != history[1].template:
        return None
    before, after = history[1].values, history[0].values
    slots = [slot for slot, value in enumerate(after) if value != before[slot]]
    if not 1 <= len(slots) <= 2 or any(len(after[slot]) > MAX_NUMBER for slot in slots):
        return None
    try:
        motion = Motion(
            slots, [float(before[slot]) for slot in slots], [float(after[slot]) for slot in slots]
        )
    except ValueError:
        return None
    size, other = abs(motion.after[0]) + abs(motion.before[0]), motion.after[-1] - motion.before[-1]
    is_rigid = abs(other - motion.distance) <= _TOLERANCE * abs(other)
    # This also turns away what is no finite number, and ids too long for a float.
    return motion if is_rigid and size < 1e14 and abs(motion.distance) > 1e-12 * size + 1e-9 else None


def _notches(length: float, notch: float) -> int | None:
    count = round(length / notch)
    return count if count and abs(length - count * notch) <= _TOLERANCE * length else None


def _common_notch(length: float, notch: float) -> float:
    """The ruler is finer than was thought, or else it is another."""
    finer = (notch / parts for parts in range(2, 2 * MAX_SPEED))
    return next((each for each in finer if _notches(length, each)), length)


def _step(ruler: Ruler, notches: int, direction: float) -> float:
    length = ruler.steps.get(notches) or notches * ruler.notch
    return length if direction > 0 else -length


def _position(number: float) -> float:
    return round(number, 7)


def _like(text: str, number: float) -> str:
    """A short number keeps its decimals. A long one is printed as JavaScript does."""
    if len(text) > 12 or abs(number - round(number, decimals := len(text.partition(".")[2]))) > 1e-9:
        return repr(number).removesuffix(".0")
    return f"{number:.{decimals}f}"
