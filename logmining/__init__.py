"""What happened, and what is frequent?"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from logmining.engine.miner import Miner

__all__ = ["Miner"]


def __getattr__(name: str) -> Any:
    # The engine brings in numba, which the serving process must never import.
    if name == "Miner":
        from logmining.engine.miner import Miner

        return Miner
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
