"""Predictions for a sample's series, each by a ridge or a forest that has not seen it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rstsf_gpu._backends.base import Array, Forest
from rstsf_gpu._backends.cpu import CpuBackend

from .forest import grow_on_values
from .labels import Labels
from .linear import solve_ridges
from .scaling import Scaling, to_terms
from .screening import FeatureSet, Ranked, Screening
from .settings import Settings
from .training import Values

N_TRIED = 512  # of a set's best features make its ridge
SET_PENALTY = 0.3  # against terms whose variances add up to 1
N_TREES = 24


class Fold:
    """Its predictions are (n_series, n_outputs), and 0 but for the series that it holds out.

    So those of all folds add up. A ridge's are about their mean in training.
    """

    def __init__(self, values: Values, labels: Labels, number: int) -> None:
        assert labels.folds
        self._values, self._labels, self._number = values, labels, number
        self._seen = np.flatnonzero(labels.folds.training[number])
        self._new = np.flatnonzero(labels.folds.held_out[number])
        self._training = labels.take(self._seen)
        self._is_empty = not (len(self._seen) and len(self._new))

    def try_sets(self, screening: Screening, sets: list[FeatureSet]) -> np.ndarray:
        """For each set, a ridge on its best features. Call this before the next two."""
        self._bests = [screening.best(one, N_TRIED, self._number) for one in sets]
        self._grams = [self._gram(screening.scaling, best) for best in self._bests]
        return np.array([self._try_ridges(gram, [SET_PENALTY])[0] for gram in self._grams])

    def try_together(self, weights: np.ndarray, penalties: Sequence[float]) -> np.ndarray:
        """For each penalty, one ridge on all the sets."""
        pairs = zip(weights.tolist(), self._grams, strict=True)
        return self._try_ridges(sum(weight * gram for weight, gram in pairs if weight), penalties)

    def best(self, count: int) -> list[np.ndarray]:
        """So many rows of each set. If it has fewer, they repeat."""
        return [np.resize(rows, count if len(rows) else 0) for rows, _ in self._bests]

    def try_forest(
        self, sets: list[np.ndarray], settings: Settings, shuffles: bool = False
    ) -> np.ndarray:
        """One forest on these rows of the values; and perhaps again with each set's shuffled."""
        spoilt = sets if shuffles else []
        found = np.zeros((1 + len(spoilt), *self._labels.targets.shape))
        rows, multiplicities = np.unique(np.concatenate(sets), return_counts=True)
        if self._is_empty or not len(rows):
            return found
        features = self._values.backend.to_host(self._values.take(rows))
        seen, new = features.take(self._seen, axis=1), features.take(self._new, axis=1)
        small = replace(settings, n_estimators=N_TREES)
        forest = grow_on_values(seen, self._training, multiplicities, small)
        order = np.random.default_rng([settings.seed, 3]).permutation(len(self._new))
        for i, own in enumerate([rows[:0], *spoilt]):
            places = np.searchsorted(rows, np.unique(own))
            shuffled = new.copy()
            shuffled[places] = new[places].take(order, axis=1)
            found[i, self._new] = self._walk(shuffled, forest)
        return found

    def _gram(self, scaling: Scaling, ranked: Ranked) -> Array:
        """(n_series, n_series): products of scaled terms, about their means in training."""
        backend, rows = self._values.backend, ranked.rows
        shares = np.zeros(len(self._labels), np.float32)
        shares[self._seen] = self._training.shares
        terms = to_terms(backend, self._values.take(rows), scaling.knot[rows], scaling.gain[rows])
        terms -= backend.matmul(terms, backend.to_device(shares))[:, None]
        terms *= backend.to_device(ranked.scales)[:, None]
        return backend.matmul(terms.T, terms)

    def _try_ridges(self, gram: Array, penalties: Sequence[float]) -> np.ndarray:
        scores = np.zeros((len(penalties), *self._labels.targets.shape))
        if self._is_empty:
            return scores
        backend = self._values.backend
        seen, new = backend.to_device(self._seen), backend.to_device(self._new)
        products = backend.xp.take(gram, seen, axis=0)
        system, across = (backend.xp.take(products, columns, axis=1) for columns in (seen, new))
        for i, dual in enumerate(solve_ridges(backend, system, self._training, penalties)):
            scores[i, self._new] = backend.to_host(backend.matmul(across.T, dual))
        return scores

    def _walk(self, features: np.ndarray, forest: Forest) -> np.ndarray:
        """In a regression, leaves count less for targets of which the sample has too many.

        Bayes' rule would weigh a leaf by its bin's mean weight. A forest moves only about half as
        far with the number of series, so the root serves.
        """
        labels = self._labels
        if labels.numbers is None:
            return CpuBackend().walk_forest(features, forest)
        mean_weights = labels.class_shares() / np.bincount(labels.codes)
        factors = np.interp(forest.mixed, labels.numbers, np.sqrt(mean_weights)[labels.codes])
        leaves = np.hstack([factors * forest.mixed, factors])
        weighted = forest._replace(mixed=leaves, child=forest.child + (forest.feature < 0))
        votes = CpuBackend().walk_forest(features, weighted)
        return votes[:, :1] / votes[:, 1:]
