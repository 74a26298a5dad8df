"""Clusters as the learner and the proxy see them: planted topics, ids over time, and new queries."""

import json
import random
import subprocess
import sys
from collections import Counter

import pytest

from clustering.clusterer import Clusterer
from clustering.index import ClusterIndex
from clustering.trees.forms import form_of
from logmining.events import Query
from tests.clustering.planted import NAMES, cluster, sessions, spell


def queries(seed, topics=NAMES, each=40):
    chance = random.Random(seed)
    return [Query("xquery", spell(chance, topic)) for topic in topics for _ in range(each)]


def ids(index, topics=NAMES):
    """By topic, from queries that the index has never seen."""
    return {topic: {index.cluster_of(query) for query in queries(99, [topic], 8)} for topic in topics}


def stored(index):
    return ClusterIndex.from_json(json.loads(json.dumps(index.to_json())))


@pytest.mark.parametrize("seed", range(3))
def test_planted_topics_are_recovered_and_outliers_set_aside(seed):
    asked = [each for session in sessions(random.Random(seed), 50) for each in session]
    assert len({form_of(query) for _, query in asked}) == len(asked)
    index = cluster(query for _, query in asked)
    homes = {(topic, index.cluster_of(query)) for topic, query in asked}
    assert len(homes) == len(dict(homes)) == len({home for _, home in homes}) == len(NAMES) + 1
    assert (None, None) in homes
    assert ids(index) == {topic: {home} for topic, home in homes if topic}


def test_a_rare_field_does_not_take_a_query_from_its_topic():
    chance = random.Random(1)
    texts = [
        (topic, f"/a/b[key{topic}]/(rare{chance.randrange(200)}, rare{chance.randrange(200)}, own{topic})")
        for topic in [0, 1, 2] * 150
    ]
    index = cluster(Query("xquery", text) for _, text in texts)
    assert len({(topic, index.cluster_of(Query("xquery", text))) for topic, text in texts}) == 3
    assert len(index.clusters) == 3


def test_the_barest_queries_of_a_topic_stay_with_it():
    texts = ["/a/b", "/a[c]/b", "/a[d]/b", *["/a[c][d]/b"] * 4]
    assert len(cluster(Query("xquery", text) for text in texts * 10).clusters) == 1


def test_labels_hold_no_literals_and_requests_are_counted():
    index = cluster(
        [Query("sql", "SELECT name FROM people WHERE email = 'ann@example.org'")] * 3
        + [Query("mdx", "SELECT [Store].[USA].Children ON 0 FROM [Sales]")] * 2
        + [Query("url", "/people/17?token=abc")] * 4
    )
    assert {each.label: each.requests for each in index.clusters.values()} == {
        "people/{columns/name, filters/email}": 3,
        "sales/store": 2,
        "/people/*/?token": 4,
    }


def test_ids_stay_as_traffic_shifts_and_across_a_restart():
    clusterer = Clusterer()
    first = cluster(queries(1, NAMES[:4]), clusterer)
    second = cluster(queries(2, NAMES[1:3], 10) + queries(3, NAMES[3:], 80), clusterer)
    assert ids(second, NAMES[1:4]) == ids(first, NAMES[1:4])
    assert set(first.clusters) & set(second.clusters) == set().union(*ids(first, NAMES[1:4]).values())
    third = cluster(queries(4, NAMES[:0:-1]), Clusterer(stored(second)))
    assert ids(third) == ids(second)


def test_a_quiet_round_mines_nothing_but_a_new_topic_is_noticed(monkeypatch):
    clusterer, asked = Clusterer(), queries(1, NAMES[:5], 100)
    first = cluster(asked, clusterer)
    with monkeypatch.context() as patch:
        patch.setattr("clustering.clusterer.frequent_subtrees", lambda *_: pytest.fail("mined"))
        patch.setattr("clustering.trees.xquery.paths_of", lambda *_: pytest.fail("parsed"))
        second = cluster(asked + asked[::30], clusterer)
    assert sum(each.requests for each in second.clusters.values()) == 517
    assert len(cluster(asked + queries(2, NAMES[5:], 12), clusterer).clusters) == len(first.clusters) + 1


def test_an_empty_round_keeps_the_prior():
    prior = cluster(queries(1))
    assert Clusterer(prior).cluster({"unknown": 5}).to_json() == prior.to_json()
    assert ClusterIndex().cluster_of(queries(1)[0]) is None


def test_the_order_of_requests_does_not_matter():
    asked = queries(1, each=20) + queries(2, NAMES[:2], 7)
    assert cluster(asked).to_json() == cluster(reversed(asked)).to_json()


def test_a_damaged_index_is_refused():
    with pytest.raises(ValueError, match="does not exist"):
        ClusterIndex.from_json({"clusters": [], "forms": {"a": 1}, "next_id": 2})


def test_new_sql_finds_its_cluster_without_sqlglot_or_numba():
    texts = [
        "SELECT city, sum(units) FROM sales GROUP BY city",
        "SELECT id FROM sales WHERE day = 1 AND shop = 2",
    ]
    index = cluster(Query("sql", text) for text in texts * 2)
    expected = [index.cluster_of(Query("sql", text)) for text in texts]
    assert Counter(expected) == {1: 1, 2: 1}
    new = [
        'select "City", max(s.units) from (select * from other) o, sales_2025 s group by s.city',
        "select id from sales where shop in (1, 2) and day > 3 limit 5",
        "select id from elsewhere where day = 'sales'",
    ]
    script = f"""if True:
        import sys
        from clustering.index import ClusterIndex, Query
        index = ClusterIndex.from_json({index.to_json()!r})
        found = [index.cluster_of(Query("sql", text)) for text in {new!r}]
        print(found, {{"sqlglot", "numba"}} & set(sys.modules))
    """
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert printed == f"{[*expected, None]} set()\n"
