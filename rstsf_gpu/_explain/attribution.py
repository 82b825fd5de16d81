"""Splits a predicted probability exactly over the features."""

from functools import partial

import numpy as np

from rstsf_gpu._backends.base import Array, Backend, Linear
from rstsf_gpu._backends.cpu.paths import node_probabilities, path_contributions
from rstsf_gpu._backends.cpu.self_test import verify_trees
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._machine import check_result_size
from rstsf_gpu._method.linear import ramps
from rstsf_gpu._method.model import Model, softmax
from rstsf_gpu._running.predict import visit_features
from rstsf_gpu._running.resources import Resources


def attribute(
    model: Model, series: InputSeries, targets: np.ndarray, resources: Resources
) -> tuple[np.ndarray, np.ndarray]:
    """For each series' target class: its base rate, and (n_series, n_features) contributions."""
    verify_trees()
    n_features = len(model.importances)
    check_result_size(len(targets), n_features)
    base = np.empty(len(targets))
    values = np.zeros((len(targets), n_features))

    def keep(
        splitter: Splitter, rows: np.ndarray, backend: Backend, features: Array, block: slice
    ) -> None:
        values[rows[block, None], model.used_features] = splitter.split(backend.to_host(features))

    for target in np.unique(targets).tolist():
        rows = np.flatnonzero(targets == target)
        splitter = Splitter(model.pruned, target)
        base[rows] = splitter.base_rate()
        use = partial(keep, splitter, rows)
        visit_features(model.pruned.extractor, series, resources, use, 0, rows)
    return base, values


class Splitter:
    """Splits the probability of one class."""

    def __init__(self, model: Model, target: int) -> None:
        self.model = model
        self.target = target
        forest = model.forest
        self.expected = node_probabilities(
            forest.feature, forest.child, forest.weight, forest.mixed, target
        )

    def base_rate(self) -> float:
        rate = self.expected[self.model.forest.roots].mean()
        if self.model.linear:
            linear_rate = softmax(np, _base_scores(self.model.linear))[0, self.target]
            rate += self.model.linear_share * (linear_rate - rate)
        return rate

    def split(self, features: np.ndarray) -> np.ndarray:
        """(n_features, n_series) -> contributions (n_series, n_features)."""
        forest = self.model.forest
        shares = path_contributions(
            features, forest.roots, forest.feature, forest.threshold, forest.child, self.expected
        )
        if linear := self.model.linear:
            shares *= 1 - self.model.linear_share
            by_term = _linear_contributions(features, linear, self.target)
            np.add.at(shares.T, linear.feature, self.model.linear_share * by_term)
        return shares


def _base_scores(linear: Linear) -> np.ndarray:
    """(1, n_classes): the scores of a series whose terms are all typical."""
    return linear.typical[None].astype(np.float64) @ linear.coefficients + linear.intercept


def _linear_contributions(features: np.ndarray, linear: Linear, target: int) -> np.ndarray:
    """(n_terms, n_series). The softmax is linearised by its secant from the base rate.

    With u the change of a class's score against the target's, p the probabilities and b the
    base rates, p[target] - b[target] = sum over classes of (p[target] b - p b[target]), and each
    of those terms is proportional to its u, which is a sum over the features.
    """
    terms = ramps(features[linear.feature], linear).astype(np.float64) - linear.typical[:, None]
    against = linear.coefficients.astype(np.float64) - linear.coefficients[:, [target]]
    base_scores = _base_scores(linear)
    u = terms.T @ against
    p = softmax(np, u + base_scores)
    b = softmax(np, base_scores)
    level = np.abs(u) < 1e-8
    secants = (p[:, [target]] * b - p * b[:, [target]]) / np.where(level, 1, u)
    tangents = -p * b[:, [target]]
    return terms * (against @ np.where(level, tangents, secants).T)
