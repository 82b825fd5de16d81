"""The extra-trees stage. Algorithm 3 itself is the kernel in `_backends/cpu/trees.py`.

The features are shuffled once and stored in *strips* of neighbours, which a node draws whole. The
*matrix* is (n_strips, n_series, strip): `matrix[r, :, j]` holds feature `columns[r, j]`.
"""

from math import isqrt
from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Forest
from rstsf_gpu._backends.cpu import CpuBackend, trees
from rstsf_gpu._backends.cpu.matrix import MAX_STRIP, empty_quantised, quantise
from rstsf_gpu._backends.cpu.self_test import verify

from .labels import Labels
from .settings import Settings

NODE_SAMPLE = 256  # series


class ForestPlan(NamedTuple):
    columns: np.ndarray  # (n_strips, strip) int32
    n_candidates: int  # per node
    seeds: np.ndarray  # (n_trees,) uint64
    sample_size: int  # a node with more series chooses its split on so many


class Trees(NamedTuple):
    forest: Forest
    gains: (
        np.ndarray
    )  # (n_nodes,): the entropy or variance that each split removes, times its weight


def plan_forest(
    multiplicities: np.ndarray, settings: Settings, sampled: bool = False
) -> ForestPlan:
    """Each feature gets as many columns as its multiplicity."""
    features = np.arange(len(multiplicities)).repeat(multiplicities)
    n_candidates = _count_candidates(settings.max_features, len(features))
    strip = _choose_strip(n_candidates)
    n_strips = -(-len(features) // strip)
    shuffled = np.random.default_rng([settings.seed, 0]).permutation(features).astype(np.int32)
    columns = np.resize(shuffled, (n_strips, strip))  # repeats fill up the last strip
    sequence = np.random.SeedSequence([settings.seed, 1])
    seeds = sequence.generate_state(settings.n_estimators, np.uint64)
    return ForestPlan(columns, n_candidates, seeds, NODE_SAMPLE if sampled else 2**31)


def _choose_strip(n_candidates: int) -> int:
    """Neighbours always compete, which would distort importances if a node drew few others."""
    if n_candidates > 2 * MAX_STRIP:  # there are thousands of features, and many alike
        return MAX_STRIP
    return 2 ** (max(n_candidates // 4, 1).bit_length() - 1)


def _count_candidates(max_features: str | float | None, n_features: int) -> int:
    if max_features == "sqrt":
        count = isqrt(n_features)
    elif max_features == "log2":
        count = n_features.bit_length() - 1
    elif isinstance(max_features, int):
        count = max_features
    elif isinstance(max_features, float):
        count = int(max_features * n_features)
    else:
        count = n_features
    return min(max(count, 1), n_features)


def grow(matrix: np.ndarray, quantised: np.ndarray, labels: Labels, plan: ForestPlan) -> Trees:
    """One tree for each of the plan's seeds."""
    relative = labels.tree_weights / labels.tree_weights.mean()
    weights = np.maximum(relative, 1e-20).astype(np.float32)
    nodes = trees.grow(
        matrix,
        quantised,
        labels.codes,
        weights,
        plan.n_candidates,
        plan.seeds,
        plan.sample_size,
        labels.numbers,
    )

    # A leaf of one class needs no row of means.
    mixed_leaves = np.flatnonzero(nodes.column < 0 if labels.is_numeric else nodes.child < 0)
    mixed = _mean_targets(nodes, mixed_leaves, labels, weights)
    child = nodes.child.astype(np.int32)
    child[mixed_leaves] = mixed.shape[1] + np.arange(len(mixed_leaves))

    forest = Forest(
        roots=nodes.roots,
        feature=np.append(plan.columns, np.int32(-1)).take(nodes.column),
        threshold=nodes.threshold.copy(),
        child=child,
        weight=np.maximum(nodes.weight / nodes.weight[0], 1e-30),
        mixed=mixed,
    )
    return Trees(forest, nodes.gain.copy())


def grow_on_values(
    values: np.ndarray, labels: Labels, multiplicities: np.ndarray, settings: Settings
) -> Forest:
    """A small forest, on one thread, from float32 (n_features, n_series)."""
    verify("trees")
    plan, host = plan_forest(multiplicities, settings), CpuBackend()
    n_strips, strip = plan.columns.shape
    matrix = host.empty_matrix((n_strips, len(labels), strip))
    host.fill_matrix(values, plan.columns, matrix, 0)
    quantised = empty_quantised(matrix)
    quantise(matrix, quantised)
    return grow(matrix, quantised, labels, plan).forest


def _mean_targets(
    nodes: trees.Nodes, leaves: np.ndarray, labels: Labels, weights: np.ndarray
) -> np.ndarray:
    """(n_leaves, n_outputs)."""
    sizes = nodes.end[leaves] - nodes.start[leaves]
    owners = np.repeat(np.arange(len(leaves)), sizes)
    places = np.arange(len(owners)) + (nodes.end[leaves] - np.cumsum(sizes))[owners]
    members = nodes.order[places]
    shares = weights[members] / np.bincount(owners, weights[members])[owners]
    if labels.numbers is not None:
        return np.bincount(owners, shares * labels.numbers[members])[:, None]
    means = np.zeros((len(leaves), labels.n_classes))
    np.add.at(means, (owners, labels.codes[members]), shares)
    return means


def join_trees(parts: list[Trees]) -> Trees:
    if len(parts) == 1:
        return parts[0]
    moved = []
    n_nodes = n_mixed = 0
    for part in parts:
        forest = part.forest
        inner = forest.feature >= 0
        child = forest.child + inner * np.int32(n_nodes)
        if len(forest.mixed):
            child[~inner & (child >= forest.mixed.shape[1])] += n_mixed
        moved.append(forest._replace(roots=forest.roots + n_nodes, child=child))
        n_nodes += len(child)
        n_mixed += len(forest.mixed)
        if n_nodes >= 2**31:
            raise ValueError("The forest has more than 2**31 nodes. Lower n_estimators.")
    joined = Forest(*map(np.concatenate, zip(*moved, strict=True)))
    return Trees(joined, np.concatenate([part.gains for part in parts]))


def feature_gains(grown: Trees, n_features: int) -> np.ndarray:
    """The entropy or variance that each feature removes, summed over the trees."""
    return np.bincount(grown.forest.feature + 1, grown.gains, n_features + 1)[1:]
