"""Splits a predicted probability exactly over the features."""

import numpy as np

from rstsf_gpu._backends.base import Array, Backend, Linear
from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._backends.cpu.jit import kernel
from rstsf_gpu._data.series import Collection
from rstsf_gpu._machine import check_result_size
from rstsf_gpu._method.linear import ramps
from rstsf_gpu._method.model import Model, softmax
from rstsf_gpu._method.settings import Means


def attribute(
    model: Model, series: Collection, targets: np.ndarray, means: Means
) -> tuple[np.ndarray, np.ndarray]:
    """For each series' target class: its base rate, and (n_series, n_features) contributions."""
    check_result_size(len(targets), len(model.importances))
    base, values = np.empty(len(targets)), np.zeros((len(targets), len(model.importances)))
    read, extractor, forest, linear = model.pruned

    def explain_class(target: int, rows: np.ndarray) -> None:
        expected = _node_probabilities(
            forest.feature, forest.child, forest.weight, forest.mixed, target
        )
        base[rows] = expected[forest.roots].mean()
        if linear:
            base_scores = (
                linear.typical[None].astype(np.float64) @ linear.coefficients + linear.intercept
            )
            base[rows] += model.linear_share * (_odds(base_scores)[0, target] - base[rows])

        def split(backend: Backend, features: Array, block: slice) -> None:
            features = backend.to_host(features)
            shares = _path_contributions(features, *forest[:4], expected)
            if linear:
                shares *= 1 - model.linear_share
                parts = model.linear_share * _linear_contributions(
                    features, linear, base_scores, target
                )
                np.add.at(shares.T, linear.feature, parts)
            values[rows[block, None], read] = shares

        extractor.visit(series, means, split, 0, rows)

    for target in np.unique(targets):
        explain_class(int(target), np.flatnonzero(targets == target))
    return base, values


def _odds(scores: np.ndarray) -> np.ndarray:
    return softmax(CpuBackend(), scores)


def _linear_contributions(
    features: np.ndarray, linear: Linear, base_scores: np.ndarray, target: int
) -> np.ndarray:
    """(n_terms, n_series). The softmax is linearised by its secant from the base rate.

    With u the change of a class's score against the target's, p the probabilities and b the
    base rates, p[target] - b[target] = sum over classes of (p[target] b - p b[target]), and each
    of those terms is proportional to its u, which is a sum over the features.
    """
    terms = ramps(features[linear.feature], linear).astype(np.float64) - linear.typical[:, None]
    against = linear.coefficients.astype(np.float64) - linear.coefficients[:, [target]]
    u = terms.T @ against
    p, b = _odds(u + base_scores), _odds(base_scores)
    level = np.abs(u) < 1e-8
    secants = (p[:, [target]] * b - p * b[:, [target]]) / np.where(level, 1, u)
    return terms * (against @ np.where(level, -p * b[:, [target]], secants).T)


@kernel
def _node_probabilities(
    feature: np.ndarray, child: np.ndarray, weight: np.ndarray, mixed: np.ndarray, target: int
) -> np.ndarray:
    """The target's share of the training weight at each node."""
    expected, n_classes = np.empty(len(child)), mixed.shape[1]
    for node in range(len(child) - 1, -1, -1):
        left = child[node]
        if feature[node] >= 0:
            on_left, on_right = np.float64(weight[left]), np.float64(weight[left + 1])
            total = on_left * expected[left] + on_right * expected[left + 1]
            expected[node] = total / (on_left + on_right)
        else:
            expected[node] = left == target if left < n_classes else mixed[left - n_classes, target]
    return expected


@kernel
def _path_contributions(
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
