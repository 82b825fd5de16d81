"""From features to class scores. Every series sums in the same order, whatever its batch."""

import numpy as np

from .jit import kernel
from .simd import LANES, cast, load, maximum, minimum, store


@kernel
def walk_forest(
    features: np.ndarray,
    roots: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    child: np.ndarray,
    mixed: np.ndarray,
) -> np.ndarray:
    n_series, n_classes = features.shape[1], mixed.shape[1]
    votes = np.zeros((n_series, n_classes))
    nodes = np.empty(n_series, np.uint32)
    walking = np.empty(n_series, np.uint32)
    for root in roots:
        for s in range(n_series):
            nodes[s], walking[s] = root, s
        # All series step down together without a branch, so their loads overlap.
        n_walking = n_series if feature[root] >= 0 else 0
        while n_walking:
            kept = 0
            for i in range(n_walking):
                series = walking[i]
                node = nodes[series]
                right = features[np.uint32(feature[node]), series] > threshold[node]
                nodes[series] = node = np.uint32(child[node] + right)
                walking[np.uint32(kept)] = series
                kept += feature[node] >= 0
            n_walking = kept
        for s in range(n_series):
            leaf = child[nodes[s]]
            if leaf < n_classes:
                votes[s, leaf] += 1
            else:
                for c in range(n_classes):
                    votes[s, c] += mixed[leaf - n_classes, c]
    for s in range(n_series):
        for c in range(n_classes):
            votes[s, c] /= len(roots)
    return votes


@kernel
def linear_scores(
    features: np.ndarray,
    feature: np.ndarray,
    knot: np.ndarray,
    gain: np.ndarray,
    coefficients: np.ndarray,
) -> np.ndarray:
    n_series, n_classes = features.shape[1], coefficients.shape[1]
    scores = np.zeros((n_classes, n_series))
    for j in range(len(feature)):
        for s in range(0, n_series, LANES):
            term = (load(features, feature[j], s) - knot[j]) * gain[j]
            wide = cast(minimum(maximum(term, 0), 1), np.float64)
            for c in range(n_classes):
                store(scores, c, s, load(scores, c, s) + wide * coefficients[j, c])
    return scores.T
