"""Algorithm 3 in numba: extremely randomised trees. `splits.py` describes the matrix."""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32, int64

from .jit import helper, kernel
from .simd import LANES, cast, gather, load, prefetch, store
from .splits import TERM, TOTAL, below, find_split, x_log_x

MAX_RUN = LANES
COLUMN, CHILD, START, END = range(4)  # rows of the nodes' links
THRESHOLD, WEIGHT, GAIN = range(3)  # and of their numbers
LEAST_SAMPLED = 16  # series of each class
AHEAD = 16  # series that a partition asks the memory for in advance


class Nodes(NamedTuple):
    """Some trees. The arrays from `column` on are (n_nodes,)."""

    roots: np.ndarray
    order: np.ndarray  # for each tree in turn, the series in the order of its leaves
    column: np.ndarray  # of the matrix, counted over its runs; -1 at a leaf
    child: np.ndarray  # the left one; at a leaf its class, or -1 if it is mixed
    start: np.ndarray  # of the node's series in `order`
    end: np.ndarray
    threshold: np.ndarray
    weight: np.ndarray
    gain: np.ndarray  # the entropy that the split removes, times the weight


def grow(
    matrix: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray,
    n_candidates: int,
    seeds: np.ndarray,
    sample_size: int,
) -> Nodes:
    """Grow a tree per seed until it is pure. Series are sorted by class.

    A node with more than `sample_size` series chooses its split on about so many.
    """
    n_runs, n_series, _ = matrix.shape
    roots = np.empty(len(seeds), int32)
    order = np.empty(len(seeds) * n_series, int32)
    links = np.empty((4, 2 * len(order)), int32)
    numbers = np.empty((3, 2 * len(order)), float32)
    scratch = (
        np.empty(n_runs, int32),
        np.empty((2, n_series), int32),
        np.empty(n_series, float32),
        np.empty((2, codes[-1] + 1 + LANES), float32),
    )
    data = matrix, codes.astype(int32), weights
    n_nodes = grow_trees(
        *data, n_candidates, sample_size, seeds.copy(), *scratch, roots, order, links, numbers
    )
    return Nodes(roots, order, *links[:, :n_nodes], *numbers[:, :n_nodes])


@kernel
def fill_matrix(features: np.ndarray, columns: np.ndarray, matrix: np.ndarray, first: int) -> None:
    """Copy features `columns` of a block (n_features, n) to the matrix's series from `first` on."""
    for r in range(len(columns)):
        for lane in range(columns.shape[1]):
            for s in range(0, features.shape[1], LANES):
                prefetch(features, columns[min(r + 1, len(columns) - 1), lane], s)
        offsets = cast(load(columns, r, 0), int64) * features.shape[1]
        for s in range(features.shape[1]):
            store(matrix[r], first + s, 0, gather(features, 0, s, offsets))


@kernel
def read_matrix(
    matrix: np.ndarray, places: np.ndarray, series: np.ndarray, out: np.ndarray
) -> None:
    """Columns `places` of some series, as features (n_features, n). `series` is (1, n)."""
    run_length = matrix.shape[2]
    for i in range(len(places)):
        run, lane = divmod(places[i], run_length)
        for s in range(0, series.shape[1], LANES):
            store(out, i, s, gather(matrix[run], 0, lane, load(series, 0, s) * run_length))


@helper
def _pick(
    rows: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray,
    quota: int,
    state: np.ndarray,
    picked: np.ndarray,
    picked_weights: np.ndarray,
    class_ends: np.ndarray,
    classes: np.ndarray,
) -> tuple[int, int]:
    """Up to `quota` of each class's rows, with the class's whole weight. Counts both."""
    n_picked = n_classes = start = 0
    class_total = 0.0
    for end in range(1, len(rows) + 1):
        class_total += weights[rows[end - 1]]
        if end < len(rows) and codes[rows[end]] == codes[rows[start]]:
            continue
        size = end - start
        count = min(size, quota)
        offset = below(size, state) if count < size else 0
        sampled = 0.0
        for i in range(count):
            row = rows[start + (i * size + offset) // count if count < size else start + i]
            picked[n_picked + i] = row
            sampled += weights[row]
        gain = float32(class_total / sampled)
        classes[TOTAL, n_classes] = 0
        for i in range(n_picked, n_picked + count):
            picked_weights[i] = weights[picked[i]] * gain
            classes[TOTAL, n_classes] += picked_weights[i]
        class_ends[n_classes] = n_picked = n_picked + count
        n_classes += 1
        start, class_total = end, 0.0
    return n_picked, n_classes


@helper
def _entropy(classes: np.ndarray, n_classes: int, weight: float) -> tuple[float, float]:
    """The node's entropy times its weight, and the rounding error of that. Fills in the terms."""
    classes[TOTAL, n_classes] = weight
    for c in range(0, n_classes + 1, LANES):
        store(classes, TERM, c, x_log_x(load(classes, TOTAL, c)))
    entropy = whole = classes[TERM, n_classes]
    for c in range(n_classes):
        entropy -= classes[TERM, c]
    return entropy, 1e-6 * (weight + abs(whole))


@helper
def _partition(
    rows: np.ndarray, run: np.ndarray, lane: int, threshold: float, spare: np.ndarray
) -> int:
    """Put the left child's rows first and count them. Stable, so both stay sorted by class."""
    n_left = 0
    for i in range(len(rows)):
        prefetch(run, rows[min(i + AHEAD, len(rows) - 1)], 0)
        rows[np.uint32(n_left)] = spare[np.uint32(i - n_left)] = row = rows[i]
        n_left += run[np.uint32(row), lane] <= threshold
    for i in range(n_left, len(rows)):
        rows[i] = spare[i - n_left]
    return n_left


@kernel
def grow_trees(
    matrix: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray,
    n_candidates: int,
    sample_size: int,
    seeds: np.ndarray,
    runs: np.ndarray,
    lists: np.ndarray,
    picked_weights: np.ndarray,
    classes: np.ndarray,
    roots: np.ndarray,
    order: np.ndarray,
    links: np.ndarray,
    numbers: np.ndarray,
) -> int:
    """Fills the last four arrays, and returns the number of nodes. The seeds are used up."""
    _, n_series, run_length = matrix.shape
    picked, class_ends = lists[0], lists[1]
    n_nodes = 0
    for tree in range(len(seeds)):
        state = seeds[tree : tree + 1]
        first = tree * n_series
        for r in range(len(runs)):
            runs[r] = r
        for i in range(n_series):
            order[first + i] = i
        roots[tree] = node = n_nodes
        links[START, node], links[END, node] = first, first + n_series
        n_nodes += 1
        may_sample = True
        while node < n_nodes:
            start, end = links[START, node], links[END, node]
            rows = order[start:end]
            weight = 0.0
            for row in rows:
                weight += weights[np.uint32(row)]
            spread = codes[rows[-1]] - codes[rows[0]]
            column = -1
            threshold = gain = float32(0)
            if spread:
                sampling = may_sample and len(rows) > sample_size
                quota = max(sample_size // (spread + 1), LEAST_SAMPLED) if sampling else len(rows)
                n_picked, n_classes = _pick(
                    rows, codes, weights, quota, state, picked, picked_weights, class_ends, classes
                )
                entropy, noise = _entropy(classes, n_classes, weight)
                perfect = max(entropy - weight * 0.6931471805599453, 0.0)  # a split tells one bit
                column, threshold, cost = find_split(
                    matrix,
                    picked[:n_picked],
                    picked_weights,
                    class_ends[:n_classes],
                    classes,
                    n_candidates,
                    perfect,
                    noise,
                    runs,
                    state,
                )
                may_sample = column >= 0 or not sampling
                if not may_sample:  # the sample's series are all alike, but others may differ
                    continue
                gain = max(entropy - cost, float32(0))
            links[COLUMN, node] = column
            links[CHILD, node] = -1 if spread else codes[rows[0]]
            numbers[THRESHOLD, node] = threshold
            numbers[WEIGHT, node] = weight
            numbers[GAIN, node] = gain
            if column >= 0:
                run, lane = divmod(column, run_length)
                middle = start + _partition(rows, matrix[run], lane, threshold, picked)
                links[CHILD, node] = n_nodes
                links[START, n_nodes], links[END, n_nodes] = start, middle
                links[START, n_nodes + 1], links[END, n_nodes + 1] = middle, end
                n_nodes += 2
            node += 1
    return n_nodes
