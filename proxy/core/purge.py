"""Which entries an operator wants gone."""

import re
from dataclasses import dataclass
from functools import cached_property

from logmining.events import Query


@dataclass(frozen=True)
class Purge:
    """An entry must meet every condition that is given. With none, all entries do."""

    route: str | None = None
    user: str | None = None
    source: str | None = None  # a query that names no database may have meant this one
    name: str | None = None  # of a cube or table: any query that mentions it, in any letter case
    pattern: str | None = None

    def matches(self, query: Query, user: str, source: str) -> bool:
        return (
            (self.user is None or self.user.casefold() == user.casefold())
            and (self.source is None or source.casefold() in ("", self.source.casefold()))
            and (self.name is None or self._mentions(query))
            and (self.pattern is None or bool(re.search(self.pattern, query.text)))
        )

    @property
    def spares_no_query(self) -> bool:
        return self.source is None and self.name is None and self.pattern is None

    @cached_property
    def _name(self) -> re.Pattern[str]:
        # `db.sales` is also `sales` to a client whose default database is db.
        bare = (self.name or "").rpartition(".")[2].strip('[]"`')
        return re.compile(rf"(?<!\w){re.escape(bare)}(?!\w)", re.IGNORECASE)

    def _mentions(self, query: Query) -> bool:
        texts = (query.text, *(value for _, value in query.params + query.context))
        return any(self._name.search(text) for text in texts)
