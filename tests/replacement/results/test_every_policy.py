"""What the core may expect of any policy."""

import gc
import random
import sys
import weakref

import pytest
from hypothesis import given
from hypothesis import strategies as st

from replacement.results import POLICIES
from tests.replacement.results.entries import Entry, ask, eviction_order, filled

pytestmark = pytest.mark.parametrize("policy", POLICIES.values(), ids=POLICIES)

KEYS, CLUSTERS = st.integers(-2, 9), st.sampled_from([None, "a", "b", "c"])
ENTRIES = st.builds(Entry, st.integers(0, 40), st.floats(0, 1e3), CLUSTERS, st.none() | st.floats(0, 1))
STEPS = st.one_of(
    st.tuples(st.just("store"), KEYS, ENTRIES),
    st.tuples(st.just("use"), KEYS, CLUSTERS),
    st.tuples(st.just("expect"), KEYS, st.floats(0, 1)),
    st.tuples(st.just("delete"), KEYS, st.none()),
    st.tuples(st.just("reweigh"), CLUSTERS, st.dictionaries(st.sampled_from("abc"), st.floats(-1, 1))),
)


@given(st.lists(STEPS, min_size=20, max_size=80))
def test_it_holds_what_was_stored_and_not_reported_evicted(policy, steps):
    held = {}

    def evicted(key, entry):
        assert held.pop(key) is entry

    cache = policy(100, evicted)
    for number, (verb, key, argument) in enumerate(steps):
        if verb == "store":
            cache.pop(key, None)
            held[key] = argument
            cache[key] = argument
        elif verb == "reweigh":
            cache.reweigh(key, argument, number % 3)
        elif key in held and verb == "use":
            held[key].cluster = argument
            cache.use(key)
        elif key in held and verb == "expect":
            cache.expect(key, argument)
        elif key in held:
            del cache[key], held[key]
        assert dict(cache) == held
        assert cache.currsize == sum(entry.size for entry in held.values()) <= 100
    assert sorted(held) == sorted(eviction_order(cache))


def test_of_equal_entries_the_least_recently_used_leaves(policy):
    cache = filled(policy, dict.fromkeys("abc"))
    ask(cache, "a")
    ask(cache, "d")
    assert sorted(cache) == ["a", "c", "d"]


def test_looking_is_not_using(policy):
    cache = filled(policy, dict.fromkeys("abc"))
    assert cache["a"] is cache.get("a")
    assert eviction_order(cache) == ["a", "b", "c"]


def test_a_predicted_entry_stays(policy):
    cache = filled(policy, dict.fromkeys("abc"))
    assert cache.victim() == "a"
    cache.expect("a", 0.9)
    assert cache.victim() == "b"


def test_nothing_leaves_while_there_is_room(policy):
    cache = policy(10, lambda key, entry: pytest.fail("evicted"))
    cache["a"], cache["b"], cache["b"] = Entry(4), Entry(6, cost=0, chance=0.01), Entry(5)
    assert cache.currsize == 9


def test_an_entry_can_be_replaced_by_a_larger_one(policy):
    cache = filled(policy, dict.fromkeys("abc"))
    cache["a"] = Entry(2, cost=10)
    assert sorted(cache) == ["a", "c"]


def test_an_entry_larger_than_the_cache_is_refused_at_no_loss(policy):
    cache = filled(policy, dict.fromkeys("abc"))
    with pytest.raises(ValueError, match="too large"):
        cache["d"] = Entry(4)
    assert eviction_order(cache) == ["a", "b", "c"]


def test_it_works_after_being_cleared(policy):
    cache = filled(policy, dict.fromkeys("abc"))
    cache.clear()
    with pytest.raises(KeyError):
        cache.popitem()
    ask(cache, "d")
    assert eviction_order(cache) == ["d"]


def test_a_key_that_left_is_let_go(policy):
    """A key holds a query, which can be large or private."""

    class Key: ...

    cache, key = policy(1), Key()
    ask(cache, key)
    del cache[key]
    key = weakref.ref(key)
    assert key() is None


def test_bookkeeping_stops_growing(policy, monkeypatch):
    monkeypatch.setattr("replacement.results.benefit._GHOSTS", 500)
    cache, chance = policy(200), random.Random(1)

    def blocks_after(keys):
        for key in keys:
            ask(cache, key if key % 2 else chance.randrange(50), cluster=key // 10)
            cache.reweigh(key // 10, {key // 10 - 1: 0.5, key // 10 - 2: -0.9}, key)
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(range(5000))
    assert blocks_after(range(5000, 15_000)) - before < 500
