"""The five kinds of query in section 3 of the chunk paper, in its informal SQL, on a generated star."""

import random
from collections import defaultdict
from datetime import date, timedelta
from fractions import Fraction
from itertools import combinations

import duckdb
import pandas as pd
import pytest

from tests.logmining.engine.oracle import frequent
from tests.proxy.commands.mining import itemsets, mine, refusal

TODAY = date(2024, 3, 15)
STORES = [(1, "Loop", "Chicago", "IL"), (2, "Pier", "Chicago", "IL"), (3, "Bay", "Oakland", "CA")]


def generate():
    draw = random.Random(0)
    for age in range(45):
        for _ in range(30):
            items = draw.sample(range(1, 7), draw.randint(1, 3)) + [8, 9] * (draw.random() > age / 30)
            yield draw.choice(STORES), TODAY - timedelta(age), items


SALES = list(generate())


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    """The same tables as a database, and as CSV files in a folder."""
    folder = tmp_path_factory.mktemp("star")
    days = sorted({day for _, day, _ in SALES})
    frames = {
        "Store": pd.DataFrame(STORES, columns=["sid", "sname", "scity", "sstate"]),
        "Date": pd.DataFrame([(d.toordinal(), d, d.month) for d in days], columns=["did", "dday", "dmonth"]),
        "Sales": pd.DataFrame(
            [(s[0], d.toordinal(), items) for s, d, items in SALES], columns=["sid", "did", "pid"]
        ),
    }
    with duckdb.connect(folder / "star.duckdb") as db:
        for name, frame in frames.items():
            db.from_df(frame).create(name)
            frame.to_csv(folder / f"{name.lower()}.csv", index=False)
    return folder


def expected_rules(support, confidence, group):
    """`group` gives a sale's group, or None to leave it out."""
    groups = defaultdict(list)
    for store, day, items in SALES:
        groups[group(store, day)].append(list(map(str, items)))
    groups.pop(None, None)
    rules = {}
    for label, baskets in groups.items():
        counts = frequent(baskets, support)
        for itemset, count in counts.items():
            for length in range(1, len(itemset)):
                for left in map(frozenset, combinations(itemset, length)):
                    if Fraction(count, counts[left]) >= Fraction(str(confidence)):
                        rules[label, left, itemset - left] = count
    return rules


def rules_of(result):
    return {
        (
            tuple(row.get("group", {}).values()),
            frozenset(row["antecedents"]),
            frozenset(row["consequents"]),
        ): row["count"]
        for row in result["rules"]
    }


IN_CHICAGO = 'FROM Store st, Sales s WHERE s.sid = st.sid AND st.scity = "Chicago"'
STRICT, LOOSE = "HAVING support >= 1% AND confidence >= 50%", "HAVING support >= 0.5% AND confidence >= 30%"
QUERIES = {
    "slice": (
        f"SELECT rules(s.{{pid}}) {IN_CHICAGO} {STRICT}",
        (0.01, 0.5, lambda store, day: () if store[2] == "Chicago" else None),
    ),
    "window": (
        "SELECT rules(s.{pid}) FROM Date d, Sales s"
        f" WHERE s.did = d.did AND d.dday BETWEEN today AND today - 30 {LOOSE}",
        (0.005, 0.3, lambda store, day: () if (TODAY - day).days <= 30 else None),
    ),
    "groups": (
        f"SELECT st.sname, rules(s.{{pid}}) {IN_CHICAGO} GROUP BY st.sname {STRICT}",
        (0.01, 0.5, lambda store, day: (store[1],) if store[2] == "Chicago" else None),
    ),
    "two dimensions": (
        "SELECT st.sstate, d.month, rules(s.{pid}) FROM Store st, Date d, Sales s"
        f" WHERE s.sid = st.sid AND s.did = d.did GROUP BY st.sstate, d.dmonth {LOOSE}",
        (0.005, 0.3, lambda store, day: (store[3], day.month)),
    ),
    "modern": (
        "WITH big AS (FROM store WHERE sid < 3) SELECT lower(sname) AS shop, RULES(pid)"
        " FROM sales JOIN big USING (sid) GROUP BY ALL HAVING 0.02 <= support AND (confidence >= .4);",
        (0.02, 0.4, lambda store, day: (store[1].lower(),) if store[0] < 3 else None),
    ),
}


@pytest.mark.parametrize("name", QUERIES)
def test_a_query_equals_brute_force(star, tmp_path, name):
    query, meaning = QUERIES[name]
    expected = expected_rules(*meaning)
    assert expected
    assert rules_of(mine(star / "star.duckdb", "--sql", query, "--today", TODAY)) == expected
    assert rules_of(mine(star, "--sql", query, "--today", TODAY, "--cache", tmp_path)) == expected


def test_the_trend_of_the_last_30_days(star):
    query = (
        "SELECT trend(assoc_rules) FROM (SELECT d.day, rules(s.{pid}) AS assoc_rules FROM Date d, Sales s"
        f" WHERE s.did = d.did AND d.did BETWEEN today AND today - 30 GROUP BY d.day {LOOSE})"
    )
    result = mine(star / "sales.csv", "--sql", query, "--today", TODAY)
    trends = {(*row["antecedents"], "->", *row["consequents"]): row for row in result["trends"]}
    assert [period["group"]["day"] for period in result["periods"]][::30] == ["2024-02-14", "2024-03-15"]
    assert trends["8", "->", "9"]["trend"] == "rising"
    assert trends["8", "->", "9"]["slope"] == pytest.approx(1 / 30, rel=0.15)
    assert trends["1", "->", "2"]["trend"] == "steady"


def test_a_trend_for_each_group(star):
    query = (
        "SELECT sstate, trend(r) FROM (SELECT sstate, dmonth, rules(pid) r FROM sales NATURAL JOIN store"
        " NATURAL JOIN date GROUP BY 1, 2 HAVING support >= 50% AND confidence >= 90%) GROUP BY sstate"
    )
    found = [(row["group"], row["antecedents"], row["trend"]) for row in mine(star, "--sql", query)["trends"]]
    assert found == [({"sstate": state}, [item], "rising") for state in ("CA", "IL") for item in "89"]


def test_tomorrows_window_reads_one_new_day(star, tmp_path):
    for today in (TODAY - timedelta(1), TODAY):
        flags = ["--today", today, "--cache", tmp_path, "--max-length", 2]
        report = mine(star, "--sql", QUERIES["window"][0], *flags)["cache"]
    assert (report["chunks_cached"], report["rows_counted"]) == (30, 30)


@pytest.mark.parametrize(("order", "expected"), [("ASC", [2, 3, None]), ("DESC", [3, 2, None])])
def test_null_groups_come_last_in_either_order(star, order, expected):
    query = f"SELECT nullif(sid, 1) AS s, count(*) FROM sales WHERE sid > 0 GROUP BY s ORDER BY s {order}"
    assert [row["group"]["s"] for row in mine(star, "--sql", query)["counts"]] == expected


def test_itemsets_counts_filters_and_order(star):
    query = "SELECT sid, itemsets(pid) FROM sales GROUP BY sid HAVING support > 0.1 AND support <= 30%"
    expected = frequent([list(map(str, items)) for store, _, items in SALES if store[0] == 3], 0.1)
    size = sum(store[0] == 3 for store, _, _ in SALES)
    assert itemsets(mine(star, "--sql", query))[3,] == {
        s: n for s, n in expected.items() if 0.1 < n / size <= 0.3
    }
    counts = mine(star, "--sql", "SELECT sid, count(*) FROM sales GROUP BY sid ORDER BY sid DESC LIMIT 1")
    assert counts["counts"] == [{"count": size, "group": {"sid": 3}}]
    assert counts["cache"]["passes"] == 0
    assert mine(star, "--sql", f"{query} AND count(*) > 1000")["itemsets"] == []


@pytest.mark.parametrize(
    ("query", "named"),
    [
        ("DELETE FROM sales", "DELETE"),
        ("SELECT rules(pid) FROM sales UNION SELECT 1", "UNION"),
        ("SELECT sum(sid) FROM sales", "rules()"),
        ("SELECT rules(pid) FROM sales", "HAVING support"),
        ("SELECT rules(pid) FROM sales HAVING support >= 200%", "support 2"),
        ("SELECT rules(pid) FROM sales HAVING support >= 1% OR lift > 2", "OR lift"),
        ("SELECT rules(pid) FROM sales HAVING suport >= 1%", "suport"),
        ("SELECT DISTINCT rules(pid) FROM sales HAVING support >= 1%", "DISTINCT"),
        ("SELECT rules(pids) FROM sales HAVING support >= 1%", "did you mean 'pid'"),
        ("SELECT rules(x.pid) FROM sales HAVING support >= 1%", "unknown table 'x'"),
        ("SELECT rules(pid) FROM sails HAVING support >= 1%", "sails"),
        ("SELECT rules(sid) FROM sales HAVING support >= 1%", "--basket-column"),
        ("SELECT sid, rules(pid) FROM sales HAVING support >= 1%", "GROUP BY"),
        ("SELECT rules(pid) FROM sales GROUP BY CUBE (sid) HAVING support >= 1%", "CUBE"),
        ("SELECT rules(pid) FROM sales WHERE sid > today HAVING support >= 1%", "not a date"),
        ("SELECT trend(rules(pid)) FROM sales HAVING support >= 1%", "periods"),
        ("SELECT rules(pid) FROM sales HAVING support >= 1% ORDER BY size", "size"),
        ("SELECT sid, count(*) FROM sales GROUP BY sid ORDER BY sid NULLS FIRST", "NULLS FIRST"),
        ("SELECT rules(pid FROM", "cannot parse"),
        ("EXPLAIN SELECT 1", "only a SELECT"),
        ("SELECT rules(pid) FROM sales HAVING support >= .0.5%", "not a number"),
        ("SELECT 'open", "quote"),
    ],
)
def test_unsupported_sql_is_named(star, query, named):
    assert named in refusal(star / "star.duckdb", "--sql", query)
