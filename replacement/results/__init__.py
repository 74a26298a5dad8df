"""Policies for cached answers, by the name that `cache.policy` takes."""

from typing import Any

from replacement.results.lru import LRU
from replacement.results.policy import Policy

POLICIES: dict[str, type[Policy[Any, Any]]] = {"lru": LRU}
