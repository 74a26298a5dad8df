from hypothesis import given
from hypothesis import strategies as st

from predictors.tables import Table


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 10))))
def test_a_table_stays_within_its_limit_and_keeps_what_is_used(puts):
    table = Table(100, len)
    table.put("used", "x")
    for key, size in puts:
        if table.get(key) is None:
            table.put(key, "x" * size)
        assert table.get("used") == "x"
        assert sum(len(table.peek(key) or "") for key in range(41)) <= 100
