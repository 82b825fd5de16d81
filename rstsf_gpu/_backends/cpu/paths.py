"""Credits each split on a series' path through a tree with the change that it makes."""

import numpy as np

from .jit import allocating


@allocating
def node_values(
    feature: np.ndarray, child: np.ndarray, weight: np.ndarray, mixed: np.ndarray, worth: np.ndarray
) -> np.ndarray:
    """At each node, the mean of the classes' `worth` over the training weight that got there."""
    expected = np.empty(len(child))
    n_classes = mixed.shape[1]
    for node in range(len(child) - 1, -1, -1):
        left = child[node]
        if feature[node] >= 0:
            on_left = np.float64(weight[left])
            on_right = np.float64(weight[left + 1])
            total = on_left * expected[left] + on_right * expected[left + 1]
            expected[node] = total / (on_left + on_right)
        elif left < n_classes:
            expected[node] = worth[left]
        else:
            expected[node] = 0
            for c in range(n_classes):
                expected[node] += mixed[left - n_classes, c] * worth[c]
    return expected


@allocating
def path_contributions(
    features: np.ndarray,
    roots: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    child: np.ndarray,
    expected: np.ndarray,
) -> np.ndarray:
    """(n_series, n_features): each split is credited with the change of probability across it."""
    shares = np.zeros((features.shape[1], len(features)))
    for s in range(len(shares)):
        for node in roots:
            while feature[node] >= 0:
                reached = child[node] + (features[feature[node], s] > threshold[node])
                shares[s, feature[node]] += (expected[reached] - expected[node]) / len(roots)
                node = reached
    return shares
