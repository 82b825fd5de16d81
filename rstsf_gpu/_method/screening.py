"""Screening: scales and ranks single features, without each fold's series and with all."""

from typing import NamedTuple

import numpy as np

from .labels import Labels
from .scaling import Scaling, learn_scaling, to_terms
from .training import Values

ALL = -1  # as a fold: none is held out
WIDTH = 2.5  # standard deviations about the mean, beyond which a feature says no more
WHOLE_WIDTH = 5.0  # features that cancel each other's noise must stay nearly linear,
NUMBER_WIDTH = 8.0  # and a number follows its features into their tails
LEAST_SPREAD = 0.02  # keeps a term that few series reach from dominating
LEAST_ETA_SQUARED = 1e-3
BUNDLED = 4  # a set's best bundles are kept, until they have so many features for each one wanted
VALUES_AT_ONCE = 2**17  # on the host, where they then stay in cache
N_DEVICE_PARTS = 16  # so that the work takes less memory than the values do


class FeatureSet(NamedTuple):
    """Features that are weighed as one: a family's, in the given or in the unmixed channels."""

    rows: np.ndarray
    out_of_fold: np.ndarray  # for each, bit k says that fold k's series had no say in finding it
    bundles: np.ndarray  # for each, a number that those which are computed together share
    is_whole: bool  # they tell only together, so all are kept and count alike

    def take(self, chosen: np.ndarray) -> "FeatureSet":
        rows, out_of_fold, bundles = (array[chosen] for array in self[:3])
        return FeatureSet(rows, out_of_fold, bundles, self.is_whole)

    def without(self, fold: int) -> np.ndarray:
        """The rows of those that were found without a fold's series."""
        return self.rows if fold == ALL else self.rows[self.out_of_fold >> fold & 1 == 1]


class Ranked(NamedTuple):
    rows: np.ndarray  # the best first
    scales: np.ndarray  # float32: with these, the variances of their terms add up to 1


class Screening(NamedTuple):
    """What each feature does alone. The arrays are on the host."""

    scaling: Scaling
    spreads: np.ndarray  # (n_features,) of the terms
    # (n_folds + 1, n_features): the share of a term's variance that the targets explain.
    eta_squared: np.ndarray

    def varying(self, sets: list[FeatureSet]) -> list[FeatureSet]:
        """Only the features that vary; or if none does, one to stand for them."""
        found = [one.take(self.scaling.gain[one.rows] > 0) for one in sets]
        return [one for one in found if len(one.rows)] or [sets[0].take(np.arange(1))]

    def best(self, features: FeatureSet, count: int, fold: int = ALL) -> Ranked:
        """So many, of those that were found without a fold's series."""
        rows = features.without(fold)
        worths = np.ones(len(rows), np.float32)
        if not features.is_whole:
            rows = rows[np.argsort(-self.eta_squared[fold, rows], kind="stable")[:count]]
            worths = self.eta_squared[fold, rows] + LEAST_ETA_SQUARED
        return Ranked(rows, np.sqrt(worths / worths.sum()) / self.spreads[rows])

    def best_in_few_bundles(self, features: FeatureSet, count: int) -> Ranked:
        """For the model: to predict, a feature costs as much as its whole bundle."""
        if not features.is_whole:
            _, bundles, sizes = np.unique(features.bundles, return_inverse=True, return_counts=True)
            worths = np.bincount(bundles, self.eta_squared[ALL, features.rows] ** 2) / sizes
            order = np.argsort(-worths.astype(np.float32), kind="stable")
            n_kept = np.searchsorted(np.cumsum(sizes[order]), BUNDLED * count) + 1
            features = features.take(np.isin(bundles, order[:n_kept]))
        return self.best(features, count)


def screen(values: Values, sets: list[FeatureSet], labels: Labels) -> Screening:
    array, backend, each = values
    xp, n_features = backend.xp, array.shape[0]
    widths = np.full(n_features, NUMBER_WIDTH if labels.is_numeric else WIDTH, np.float32)
    for one in sets:
        if one.is_whole and not labels.is_numeric:
            widths[one.rows] = WHOLE_WIDTH
    shares = backend.to_device(labels.shares.astype(np.float32))
    contrasts = backend.to_device(_contrasts(labels).reshape(-1, len(labels)))

    def screen_some(rows: slice) -> tuple[np.ndarray, ...]:
        scaling = learn_scaling(backend, array[rows, :], shares, backend.to_device(widths[rows]))
        terms = to_terms(backend, xp.asarray(array[rows, :], copy=True), *scaling)
        terms -= backend.matmul(terms, shares)[:, None]
        products = backend.matmul(contrasts, terms.T)
        explained = xp.sum(
            xp.reshape(products**2, (labels.n_folds + 1, -1, terms.shape[0])), axis=1
        )
        terms *= terms
        return tuple(map(backend.to_host, (*scaling, backend.matmul(terms, shares), explained)))

    step = 1 + (VALUES_AT_ONCE // len(labels) if backend.on_host else n_features // N_DEVICE_PARTS)
    parts = [slice(first, min(first + step, n_features)) for first in range(0, n_features, step)]
    knot, gain, variances, explained = map(np.hstack, zip(*each(screen_some, parts), strict=True))
    variances = np.maximum(variances, LEAST_SPREAD**2)
    return Screening(Scaling(knot, gain), np.sqrt(variances), explained / variances)


def _contrasts(labels: Labels) -> np.ndarray:
    """(n_folds + 1, n_outputs, n_series). Products with them, squared, add up to a variance."""
    assert labels.folds
    weights = np.vstack([labels.weights * labels.folds.training, labels.weights])
    shares = (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300))[:, None]
    targets = labels.targets.T
    centred = targets - (shares * targets).sum(axis=2, keepdims=True)
    sizes = np.sqrt((shares * targets**2).sum(axis=2, keepdims=True))
    return (shares * centred / np.maximum(sizes, 1e-15)).astype(np.float32)
