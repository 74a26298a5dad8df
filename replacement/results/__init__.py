"""Policies for cached answers, by the name that `cache.policy` takes."""

from typing import Any

from replacement.results.benefit import Benefit
from replacement.results.lru import LRU
from replacement.results.lru_ar import LRUAR
from replacement.results.lru_fqpt import LRUFQPT
from replacement.results.policy import Policy

POLICIES: dict[str, type[Policy[Any, Any]]] = {
    "benefit": Benefit,
    "lru-ar": LRUAR,
    "lru-fqpt": LRUFQPT,
    "lru": LRU,
}
