import random

from replacement.results.benefit import Benefit
from replacement.results.lru import LRU
from tests.replacement.results.entries import Entry, ask, eviction_order, filled


def hit_ratio(cache, keys):
    return sum(ask(cache, key) for key in keys) / len(keys)


def zipf(chance, count, first=0, keys=2000):
    return chance.choices(range(first, first + keys), [1 / rank for rank in range(1, keys + 1)], k=count)


def test_cheap_and_large_entries_leave_first():
    cache = Benefit(100)
    ask(cache, "dear", cost=10)
    ask(cache, "plain")
    ask(cache, "large", size=10)
    ask(cache, "cheap", cost=0.01)
    assert eviction_order(cache) == ["cheap", "large", "plain", "dear"]


def test_without_durations_size_still_counts():
    cache = Benefit(100)
    ask(cache, "small", cost=0)
    ask(cache, "large", cost=0, size=10)
    assert cache.victim() == "large"


def test_a_newcomer_that_is_worth_least_evicts_nothing():
    evicted = []
    cache = Benefit(3, lambda key, entry: evicted.append(key))
    for key in "abc":
        ask(cache, key)
    ask(cache, "bulky", size=3, cost=0.1)
    assert (sorted(cache), evicted) == (["a", "b", "c"], ["bulky"])


def test_an_unused_prefetch_is_kept_at_first_and_then_leaves_before_older_entries():
    cache = filled(Benefit, dict.fromkeys(range(200)))
    cache["guess"] = Entry(chance=0.5)
    for key in range(200, 210):
        ask(cache, key)
    assert "guess" in cache
    for key in range(210, 300):
        ask(cache, key)
    assert "guess" not in cache
    assert 150 in cache


def test_a_used_prefetch_is_an_entry_like_any_other():
    cache = filled(Benefit, dict.fromkeys(range(200)))
    cache["guess"] = Entry(chance=0.5)
    for key in ["guess", *range(200, 350)]:
        ask(cache, key)
    assert "guess" in cache


def test_popularity_survives_a_scan_and_an_expiry():
    cache = Benefit(100)
    hit_ratio(cache, zipf(random.Random(1), 5000))
    del cache[5]
    hit_ratio(cache, [5, *range(10_000, 10_500)])
    assert all(key in cache for key in range(10))


def test_it_beats_lru_on_steady_popularity_and_follows_a_change_of_taste():
    chance, ours, plain = random.Random(1), Benefit(100), LRU(100)
    for first, margin in ((0, 0.07), (5000, 0)):
        keys = zipf(chance, 10_000, first)
        assert hit_ratio(ours, keys) > hit_ratio(plain, keys) + margin


def test_it_keeps_up_with_lru_where_only_recency_counts():
    chance, place, keys = random.Random(1), 0, []
    for step in range(10_000):
        place += chance.randint(-6, 6)
        keys.append((step // 700, place))
    assert hit_ratio(Benefit(30), keys) > hit_ratio(LRU(30), keys) - 0.01


def test_a_cache_larger_than_the_sample_still_evicts_cheap_entries():
    chance, costs = random.Random(1), []
    cache = Benefit(10_000, lambda key, entry: costs.append(entry.cost))
    for key in range(10_000):
        ask(cache, key, cost=1000 ** chance.random())
    for _ in range(300):
        cache.popitem()
    # Costs run from 1 to 1000, a third of them below 10. Age counts too, so the order is not by cost alone.
    assert max(costs) < 10
