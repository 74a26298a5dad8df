"""Synthetic baskets after Agrawal and Srikant: noisy copies of planted patterns."""

import numpy as np


def generate(size, length=10, pattern_length=4, items=1000, patterns=2000, seed=0):
    """T`length`.I`pattern_length` baskets as lists of integers."""
    draw = np.random.default_rng(seed)
    planted = _patterns(draw, patterns, pattern_length, items)
    weights = draw.exponential(size=patterns)
    corruption = draw.normal(0.5, 0.1, patterns).clip(0.01, 0.99)

    def picks():
        while True:
            chosen = draw.choice(patterns, 100_000, p=weights / weights.sum())
            losses = draw.geometric(1 - corruption[chosen]) - 1
            starts = draw.integers(0, 1000, len(chosen))
            for number, lost, start in zip(chosen.tolist(), losses.tolist(), starts.tolist(), strict=True):
                pattern = planted[number]
                start %= len(pattern)
                yield (pattern[start:] + pattern[:start])[lost:]

    stream, baskets, carried = picks(), [], []
    targets = draw.poisson(length, size).clip(1).tolist()
    for target, overfills in zip(targets, (draw.random(size) < 0.5).tolist(), strict=True):
        basket, carried = set(carried), []
        while len(basket) < target:
            pattern = next(stream)
            if basket and len(basket) + len(pattern) > target and not overfills:
                carried = pattern
                break
            basket.update(pattern)
        baskets.append(sorted(basket))
    return baskets


def _patterns(draw, patterns, length, items):
    """Each takes some of its items from the one before."""
    names = list(range(items))  # so that all baskets share one object an item
    planted, previous = [], []
    for size in draw.poisson(length, patterns).clip(1).tolist():
        inherited = min(round(size * draw.exponential(0.5)), size, len(previous))
        pattern = set(draw.permutation(previous)[:inherited].tolist())
        while len(pattern) < size:
            pattern.add(int(draw.integers(items)))
        previous = [names[item] for item in draw.permutation(sorted(pattern))]
        planted.append(previous)
    return planted
