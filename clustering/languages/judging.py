"""What the languages' rules of effect share."""

from enum import IntEnum


class Effect(IntEnum):
    """What running a text may do. The worse effect is the greater, so `max` combines them."""

    READ = 1  # the same data gives the same answer
    VOLATILE = 2  # harmless, but not cacheable
    SESSION = 3  # changes only its own session
    WRITE = 4  # may change data, or we cannot tell


def table(**names_by_effect: str) -> dict[str, Effect]:
    """From `WRITE="insert delete"` to an effect for each of those names."""
    return {name: Effect[effect] for effect, names in names_by_effect.items() for name in names.split()}
