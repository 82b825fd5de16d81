"""Algorithm 3 in numba: extremely randomised trees. `matrix.py` describes its input."""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32, uint32

from .jit import helper, kernel
from .matrix import TOP_GRADE
from .simd import LANES, load, prefetch, store
from .splits import TERM, TOTAL, below, find_split, x_log_x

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
    grades: np.ndarray,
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
        np.empty((3, n_series), int32),
        np.empty(n_series, float32),
        np.empty((2, codes[-1] + 1 + LANES), float32),
    )
    data = matrix, grades, codes.astype(int32), weights
    n_nodes = grow_trees(
        *data, n_candidates, sample_size, seeds.copy(), *scratch, roots, order, links, numbers
    )
    return Nodes(roots, order, *links[:, :n_nodes], *numbers[:, :n_nodes])


@helper
def _find_classes(
    rows: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray,
    picked_weights: np.ndarray,
    class_ends: np.ndarray,
    classes: np.ndarray,
) -> tuple[int, float]:
    """Each row's weight, and each class's end and weight. Returns their number and the total."""
    n_classes = 0
    weight = 0.0
    class_weight = 0.0
    code = codes[rows[0]]
    for i in range(len(rows)):
        row = uint32(rows[i])
        if codes[row] != code:
            class_ends[n_classes], classes[TOTAL, n_classes] = i, class_weight
            n_classes += 1
            code, class_weight = codes[row], 0.0
        picked_weights[i] = weights[row]
        class_weight += weights[row]
        weight += weights[row]
    class_ends[n_classes], classes[TOTAL, n_classes] = len(rows), class_weight
    return n_classes + 1, weight


@helper
def _sample(
    rows: np.ndarray,
    quota: int,
    state: np.ndarray,
    picked: np.ndarray,
    picked_weights: np.ndarray,
    class_ends: np.ndarray,
    classes: np.ndarray,
) -> int:
    """Keep up to `quota` of each class's rows, with the class's whole weight; and count them."""
    n_picked = start = 0
    for c in range(len(class_ends)):
        size = class_ends[c] - start
        count = min(size, quota)
        offset = below(size, state)
        sampled = 0.0
        for i in range(count):
            place = start + (i * size + offset) // count
            picked[n_picked + i] = rows[place]
            picked_weights[n_picked + i] = picked_weights[place]
            sampled += picked_weights[place]
        gain = float32(classes[TOTAL, c] / sampled)
        for i in range(n_picked, n_picked + count):
            picked_weights[i] *= gain
        start += size
        class_ends[c] = n_picked = n_picked + count
    return n_picked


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
def _place_threshold(
    rows: np.ndarray,
    run: np.ndarray,
    run_grades: np.ndarray,
    lane: int,
    limit: int,
    state: np.ndarray,
    own: np.ndarray,
) -> float32:
    """Anywhere between the nearest values on either side. Leaves the rows' grades in `own`."""
    under, over = -TOP_GRADE, TOP_GRADE
    for i in range(len(rows)):
        prefetch(run_grades, rows[min(i + AHEAD, len(rows) - 1)], 0)
        own[i] = grade = run_grades[uint32(rows[i]), lane]
        under = max(under, grade if grade <= limit else -TOP_GRADE)
        over = min(over, grade if grade > limit else TOP_GRADE)
    low, high = float32(-np.inf), float32(np.inf)
    for i in range(len(rows)):
        if own[i] == under:
            low = max(low, run[uint32(rows[i]), lane])
        if own[i] == over:
            high = min(high, run[uint32(rows[i]), lane])
    threshold = float32(low + below(2**24, state) * 2.0**-24 * (high - low))
    return threshold if threshold < high else low


@helper
def _partition(rows: np.ndarray, own: np.ndarray, limit: int, spare: np.ndarray) -> int:
    """Put the left child's rows first and count them. Stable, so both stay sorted by class."""
    n_left = 0
    for i in range(len(rows)):
        rows[uint32(n_left)] = spare[uint32(i - n_left)] = rows[i]
        n_left += own[i] <= limit
    for i in range(n_left, len(rows)):
        rows[i] = spare[i - n_left]
    return n_left


@kernel
def grow_trees(
    matrix: np.ndarray,
    grades: np.ndarray,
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
    picked, class_ends, spare = lists[0], lists[1], lists[2]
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
            n_classes, weight = _find_classes(
                rows, codes, weights, picked_weights, class_ends, classes
            )
            column, limit = -1, 0
            gain = float32(0)
            if n_classes > 1:
                ends, judges = class_ends[:n_classes], rows
                sampling = may_sample and len(rows) > sample_size
                if sampling:
                    quota = max(sample_size // n_classes, LEAST_SAMPLED)
                    n_picked = _sample(rows, quota, state, picked, picked_weights, ends, classes)
                    judges = picked[:n_picked]
                entropy, noise = _entropy(classes, n_classes, weight)
                perfect = max(entropy - weight * 0.6931471805599453, 0.0)  # a split tells one bit
                column, limit, cost = find_split(
                    grades,
                    judges,
                    picked_weights,
                    spare,
                    ends,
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
            links[CHILD, node] = -1 if n_classes > 1 else codes[rows[0]]
            numbers[THRESHOLD, node] = 0
            numbers[WEIGHT, node] = weight
            numbers[GAIN, node] = gain
            if column >= 0:
                run, lane = divmod(column, run_length)
                numbers[THRESHOLD, node] = _place_threshold(
                    rows, matrix[run], grades[run], lane, limit, state, spare
                )
                middle = start + _partition(rows, spare, limit, picked)
                links[CHILD, node] = n_nodes
                links[START, n_nodes], links[END, n_nodes] = start, middle
                links[START, n_nodes + 1], links[END, n_nodes + 1] = middle, end
                n_nodes += 2
            node += 1
    return n_nodes
