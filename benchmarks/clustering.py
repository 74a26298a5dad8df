"""The clustering experiments of Chen, Bhowmick and Chia: accuracy, and time against the number of trees.

.venv/bin/python -m benchmarks.clustering
"""

import random
import time
from statistics import mean

from tests.clustering.generated import cluster_trees, generate, inters, mean_intra

COUNTS = (1000, 4000, 8000, 25_000, 100_000)
SEEDS = range(3)


def measure(count, seed):
    planted = generate(random.Random(seed), count)
    started = time.process_time()
    groups = cluster_trees([tree for _, tree in planted])
    seconds = time.process_time() - started
    homes = {tree: group for group in groups for tree in group.members}
    set_aside = mean(tree not in homes for pattern, tree in planted if pattern is None)
    return len(groups), mean_intra(groups), mean(inters(groups)), max(inters(groups)), set_aside, seconds


def main():
    print("| trees | clusters | mean Intra | mean Inter | greatest Inter | outliers aside | ms | µs a tree |")
    print("|---|---|---|---|---|---|---|---|")
    for count in COUNTS:
        runs = [measure(count, seed) for seed in SEEDS]
        clusters, intra, inter, greatest, set_aside, seconds = map(mean, zip(*runs, strict=True))
        print(
            f"| {count:,} | {clusters:.1f} | {intra:.3f} | {inter:.2f} | {greatest:.2f} | {set_aside:.0%} "
            f"| {1e3 * seconds:.0f} | {1e6 * seconds / count:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
