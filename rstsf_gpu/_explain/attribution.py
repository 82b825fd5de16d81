"""Splits a prediction exactly over the features."""

from functools import partial

import numpy as np
from scipy.special import exprel, log_softmax

from rstsf_gpu._backends.base import Array, Backend, Forest, Linear
from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._backends.cpu.paths import node_values, path_contributions
from rstsf_gpu._backends.cpu.self_test import verify
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._machine import check_result_size
from rstsf_gpu._method.linear import centred_terms
from rstsf_gpu._method.model import Model, Predictor
from rstsf_gpu._method.target import Target
from rstsf_gpu._running.predict import Work, visit_features
from rstsf_gpu._running.resources import Resources


def attribute(
    predictor: Predictor, series: InputSeries, targets: np.ndarray, resources: Resources
) -> tuple[np.ndarray, np.ndarray]:
    """For each series' target class: its base rate, and (n_series, n_features) contributions.

    A regression has only the target 0.
    """
    verify("paths")
    model = predictor.model
    n_features = len(model.importances)
    check_result_size(len(targets), n_features)
    base = np.empty(len(targets))
    values = np.zeros((len(targets), n_features))

    def keep(
        splitter: Splitter | NumberSplitter,
        rows: np.ndarray,
        backend: Backend,
        features: Array,
        block: slice,
    ) -> None:
        values[rows[block, None], model.used_features] = splitter.split(backend.to_host(features))

    for target in np.unique(targets).tolist():
        rows = np.flatnonzero(targets == target)
        splitter = (
            NumberSplitter(model.pruned, model.target)
            if model.target
            else Splitter(predictor, target)
        )
        base[rows] = splitter.base_rate
        work = Work(lambda _, features: features, partial(keep, splitter, rows), width=0)
        visit_features(model.pruned.extractor, series, resources, work, rows)
    return base, values


class Splitter:
    """Splits the probability of one class.

    With the prior's factors f, it is f[target] p[target] / (f . p). Its distance from the base rate
    b is then (worth . p) / (f . p), where worth is f[target] for the target, less b f for all. That
    is linear in p but for a divisor, and p moves by a sum over the features.
    """

    def __init__(self, predictor: Predictor, target: int) -> None:
        self.model = model = predictor.model.pruned
        self.target = target
        self.factors = np.ones(model.n_classes) if predictor.factors is None else predictor.factors
        own = self.factors * (np.arange(model.n_classes) == target)
        self.base_rate = self._base(own) / self._base(self.factors)
        self.worth = own - self.base_rate * self.factors
        self.expected = _node_values(model.forest, self.worth)

    def _base(self, worth: np.ndarray) -> float:
        """worth . p, before anything is known about a series."""
        value = _node_values(self.model.forest, worth)[self.model.forest.roots].mean()
        if self.model.linear:
            linear_value = CpuBackend().softmax(_base_scores(self.model.linear))[0] @ worth
            value += self.model.linear_share * (linear_value - value)
        return value

    def split(self, features: np.ndarray) -> np.ndarray:
        """(n_features, n_series) -> contributions (n_series, n_features)."""
        shares = _path_contributions(self.model.forest, self.expected, features)
        if linear := self.model.linear:
            shares *= 1 - self.model.linear_share
            by_term = _linear_contributions(features, linear, self.target, self.worth)
            np.add.at(shares.T, linear.feature, self.model.linear_share * by_term)
        return shares / (self.model.outputs(CpuBackend(), features) @ self.factors)[:, None]


class NumberSplitter:
    """Splits a regression's prediction, in which both parts are plain sums."""

    def __init__(self, model: Model, target: Target) -> None:
        self.model = model
        self.scale = target.scale
        self.expected = _node_values(model.forest, np.ones(1))
        base = self.expected[model.forest.roots].mean()
        if model.linear:
            base += model.linear_share * (_base_scores(model.linear)[0, 0] - base)
        self.base_rate = target.to_users(base)

    def split(self, features: np.ndarray) -> np.ndarray:
        """(n_features, n_series) -> contributions (n_series, n_features)."""
        shares = _path_contributions(self.model.forest, self.expected, features)
        if linear := self.model.linear:
            shares *= 1 - self.model.linear_share
            by_term = centred_terms(features, linear) * linear.coefficients
            np.add.at(shares.T, linear.feature, self.model.linear_share * by_term)
        return shares * self.scale


def _node_values(forest: Forest, worth: np.ndarray) -> np.ndarray:
    return node_values(forest.feature, forest.child, forest.weight, forest.mixed, worth)


def _path_contributions(forest: Forest, expected: np.ndarray, features: np.ndarray) -> np.ndarray:
    trees = forest.roots, forest.feature, forest.threshold, forest.child
    return path_contributions(features, *trees, expected)


def _base_scores(linear: Linear) -> np.ndarray:
    """(1, n_classes): the scores of a series whose terms are all typical."""
    return linear.typical[None].astype(np.float64) @ linear.coefficients + linear.intercept


def _linear_contributions(
    features: np.ndarray, linear: Linear, target: int, worth: np.ndarray
) -> np.ndarray:
    """(n_terms, n_series). The softmax is linearised by its secant from the base rate.

    With p the probabilities and b the base rates, worth . (p - b) is the sum over the classes of
    (worth - worth . b) (p - b p[target] / b[target]). Each of those terms is proportional to u, the
    change of the class's score against the target's, which is a sum over the features.
    """
    terms = centred_terms(features, linear)
    against = linear.coefficients.astype(np.float64) - linear.coefficients[:, [target]]
    base_scores = _base_scores(linear)
    u = terms.T @ against
    log_p = log_softmax(u + base_scores, axis=1)
    b = CpuBackend().softmax(base_scores)
    # b p[target] / b[target] is p exp(-u). Factoring out the larger of the two cannot overflow.
    larger = np.exp(log_p + np.maximum(-u, 0))
    secants = larger * exprel(-np.abs(u))
    return terms * (against @ (secants * (worth - b @ worth)).T)
