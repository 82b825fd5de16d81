"""From features to class scores. Every series sums in the same order, whatever its batch."""

import numpy as np

from .aggregate import KERNELS
from .jit import kernel
from .simd import LANES, cast, load, lowest_bit, mask_bits, maximum, minimum, popcount, store

SUBSET = 2 * LANES  # series that go down a tree together
QUEUE = 2 * SUBSET
_aggregate_one, _order_one = KERNELS[1]


@kernel
def walk_forest(
    features: np.ndarray,
    roots: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    child: np.ndarray,
    mixed: np.ndarray,
    waiting: np.ndarray,
    votes: np.ndarray,
) -> None:
    """Adds to `votes`. A node is visited once for all the series in hand that reach it.

    `waiting` is scratch, int64 (2, QUEUE): a ring of nodes, and a bit for each such series.
    """
    n_series, n_classes = votes.shape
    nodes, sets = waiting[0], waiting[1]
    for root in roots:
        for first in range(0, n_series, SUBSET):
            nodes[0], sets[0] = root, (1 << min(SUBSET, n_series - first)) - 1
            head, tail = 0, 1
            while head < tail:
                node, members = nodes[head % QUEUE], sets[head % QUEUE]
                head += 1
                row, limit = feature[node], threshold[node]
                if row >= 0 and popcount(members) > 1:
                    right = mask_bits(load(features, row, first) > limit)
                    right |= mask_bits(load(features, row, first + LANES) > limit) << LANES
                    for side in range(2):
                        nodes[tail % QUEUE] = child[node] + side
                        sets[tail % QUEUE] = own = members & (right if side else ~right)
                        tail += own != 0
                    continue
                s = first + lowest_bit(members)
                while feature[node] >= 0:  # a series that is alone goes on by itself
                    node = child[node] + (features[feature[node], s] > threshold[node])
                leaf = child[node]
                while members:
                    s = first + lowest_bit(members)
                    members &= members - 1
                    if leaf < n_classes:
                        votes[s, leaf] += 1
                    else:
                        for c in range(n_classes):
                            votes[s, c] += mixed[leaf - n_classes, c]


@kernel
def aggregate_on_paths(
    index: tuple[np.ndarray, ...],
    queries: np.ndarray,
    roots: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    child: np.ndarray,
    window: np.ndarray,
    candidates: np.ndarray,
    walking: np.ndarray,
    rows: np.ndarray,
    asked: np.ndarray,
    answers: np.ndarray,
    features: np.ndarray,
) -> None:
    """For one series, answer the queries that its paths read. Until then a feature is NaN.

    All trees step down together. Each scratch array from `walking` on has a row for every tree.
    """
    values, sums, summaries, crossings, planes, ordered = index
    n_walking = len(roots)
    for i in range(n_walking):
        walking[i] = roots[i]
    while n_walking:
        # Each item is written, and counted only if it is wanted: a branch would be mispredicted.
        n_inner = n_asked = 0
        for i in range(n_walking):
            walking[n_inner] = node = walking[i]
            n_inner += feature[node] >= 0
        for i in range(n_inner):
            row = feature[walking[i]]
            rows[n_asked] = row
            unknown = np.isnan(features[row, 0])
            n_asked += unknown
            features[row, 0] = 0 if unknown else features[row, 0]  # so that it is asked for once
        for i in range(n_asked):
            for column in range(asked.shape[1]):
                asked[i, column] = queries[rows[i], column]
        own = asked[:n_asked]
        if _aggregate_one(values, sums, summaries, crossings, own, len(values), answers):
            _order_one(values, planes, ordered, own, window, candidates, answers)
        for i in range(n_asked):
            features[rows[i], 0] = answers[i, 0]
        for i in range(n_inner):
            node = walking[i]
            walking[i] = child[node] + (features[feature[node], 0] > threshold[node])
        n_walking = n_inner


@kernel
def linear_scores(
    features: np.ndarray,
    feature: np.ndarray,
    knot: np.ndarray,
    gain: np.ndarray,
    coefficients: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Adds to `scores` (n_classes, n_series)."""
    n_classes, n_series = scores.shape
    for j in range(len(feature)):
        for s in range(0, n_series, LANES):
            term = (load(features, feature[j], s) - knot[j]) * gain[j]
            wide = cast(minimum(maximum(term, 0), 1), np.float64)
            for c in range(n_classes):
                store(scores, c, s, load(scores, c, s) + wide * coefficients[j, c])
