"""The extra-trees stage: which columns a forest draws from, and its trees grown on threads."""

from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Forest
from rstsf_gpu._backends.cpu.simd import LANES
from rstsf_gpu._backends.cpu.trees import grow_trees
from rstsf_gpu._machine import map_in_order
from rstsf_gpu._running.blocks import cut, progress
from rstsf_gpu._running.shard import Labels

from .settings import Means

MIN_RUNS = 4  # independent runs in a node's draw, so that neighbours are few among rivals
BATCH = 8192  # series times trees in one task


class Grown(NamedTuple):
    forest: Forest
    gains: np.ndarray  # (n_features,) entropy removed, summed over the trees


def shuffle_columns(draws: np.ndarray, n_candidates: int, seed: int) -> np.ndarray:
    """`draws` in random order, as (n_runs, run) int32. Repeats fill up the last run."""
    run = min(max(n_candidates // MIN_RUNS, 1), LANES)
    shuffled = np.random.default_rng([seed, 0]).permutation(draws).astype(np.int32)
    return np.resize(shuffled, (-(-len(draws) // run), run))


def tree_seeds(seed: int, n_trees: int) -> np.ndarray:
    return np.random.SeedSequence([seed, 1]).generate_state(n_trees, np.uint64)


def scratch_bytes(n_series: int) -> int:
    """What one thread needs while it grows trees."""
    return 200 * max(n_series, BATCH)


def grow_forest(
    matrix: np.ndarray,
    columns: np.ndarray,
    n_features: int,
    labels: Labels,
    n_candidates: int,
    seeds: np.ndarray,
    means: Means,
) -> Grown:
    """One tree per seed. `matrix[r, :, j]` is feature `columns[r, j]`."""
    n_series = matrix.shape[1]
    weights = np.maximum(labels.tree_weights / labels.tree_weights.mean(), 1e-20).astype(np.float32)

    def grow(batch: slice) -> tuple[Forest, np.ndarray]:
        roots, rows, links, numbers = grow_trees(
            matrix, labels.codes, weights, n_candidates, seeds[batch].copy()
        )
        column, child = links[:, 0], links[:, 1].astype(np.int32)
        threshold, weight, entropy = numbers.T
        inner, leaves = np.flatnonzero(column >= 0), np.flatnonzero(child < 0)
        mixed = np.zeros((len(leaves), labels.n_classes))
        for shares, (start, end) in zip(mixed, links[leaves, 2:], strict=True):
            np.add.at(shares, labels.codes[rows[start:end]], weights[rows[start:end]])
        child[leaves] = labels.n_classes + np.arange(len(leaves))
        feature = np.where(column >= 0, columns.ravel()[column], -1).astype(np.int32)
        gains = entropy[inner] - entropy[child[inner]] - entropy[child[inner] + 1]
        weight = np.maximum(weight / weight[0], 1e-30).astype(np.float32)
        mixed /= mixed.sum(axis=1, keepdims=True)
        forest = Forest(roots, feature, threshold.astype(np.float32), child, weight, mixed)
        return forest, np.maximum(gains, 0) / n_series

    batches = cut(len(seeds), min(max(BATCH // n_series, 1), 25))  # short enough for Ctrl-C
    affordable = means.memory // scratch_bytes(n_series)
    results = map_in_order(grow, batches, max(1, min(means.n_threads, affordable)))
    forests, gains = zip(*progress(means, "trees", results, len(batches)), strict=True)
    forest = join_forests(list(forests))
    tested = forest.feature[forest.feature >= 0]
    return Grown(forest, np.bincount(tested, np.concatenate(gains), n_features))


def join_forests(forests: list[Forest]) -> Forest:
    n_classes, n_nodes, n_mixed, moved = forests[0].mixed.shape[1], 0, 0, []
    for forest in forests:
        shift = np.where(forest.feature >= 0, n_nodes, (forest.child >= n_classes) * n_mixed)
        child = (forest.child + shift).astype(np.int32)
        moved.append(forest._replace(roots=forest.roots + n_nodes, child=child))
        n_nodes += len(child)
        n_mixed += len(forest.mixed)
        if n_nodes >= 2**31:
            raise ValueError("The forest has more than 2**31 nodes. Lower n_estimators.")
    return Forest(*map(np.concatenate, zip(*moved, strict=True)))
