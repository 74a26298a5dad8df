import pytest

from logmining.events import Query
from proxy.core.purge import Purge


@pytest.mark.parametrize(
    ("source", "is_dropped"), {"shop": True, "Shop": True, "": True, "hr": False}.items()
)
def test_purging_a_database_takes_whatever_may_have_come_from_it(source, is_dropped):
    assert Purge(source="shop").matches(Query("sql", "select 1"), "alice", source) == is_dropped
