"""How strange a series is: the model's doubt, and its distance from the nearest class.

Both are set against the same figures of training series that were held out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from .cached import PicklesFieldsOnly
from .labels import Labels
from .out_of_fold import Fold
from .scaling import NOISE
from .settings import Settings
from .training import Values

N_FEATURES = 256
N_SERIES = 256  # that are held out, if the fit has held out none
DISTANCE_WEIGHT = 2.0  # against the doubt, each in its standard deviations
FARTHEST = 8.0  # standard deviations, beyond which one feature says no more
POOLED = 4  # series' worth of belief that a class varies as the others do
LEAST_VARIANCE = 0.05  # of a feature's variance over all classes
LEAST_SPREAD = 0.01  # of either figure, in case all held-out series agree
VALUES_AT_ONCE = 2**16


class Clouds(NamedTuple):
    """Where the classes lie. Both are float32 (n_clouds, n_features)."""

    means: np.ndarray
    gains: np.ndarray  # one over the standard deviations; 0 for a feature that does not vary

    @staticmethod
    def learn(values: np.ndarray, codes: np.ndarray, means: np.ndarray) -> "Clouds":
        """About the classes' `means`, from float64 (n_series, n_features)."""
        counts = np.bincount(codes, minlength=len(means))
        freedom = np.maximum(counts - 1, 0)[:, None]
        squares = _sum_by_class((values - means[codes]) ** 2, codes, len(means))
        pooled = squares.sum(axis=0) / max(freedom.sum(), 1)
        overall = values.var(axis=0)
        variances = (squares + POOLED * pooled) / (freedom + POOLED) + LEAST_VARIANCE * overall
        varies = np.sqrt(overall) > NOISE * np.abs(values.mean(axis=0)) + 1e-30
        gains = varies / np.sqrt(variances + 1e-60)
        return Clouds(means.astype(np.float32), gains.astype(np.float32))

    @np.errstate(over="ignore")
    def distances(self, values: np.ndarray) -> np.ndarray:
        """For float32 (n_series, n_features): the mean squared z score in the nearest cloud."""
        nearest = np.empty(len(values))
        size = max(VALUES_AT_ONCE // self.means.size, 1)
        for first in range(0, len(values), size):
            scores = values[first : first + size, None] - self.means
            scores *= self.gains
            scores *= scores
            np.minimum(scores, FARTHEST**2, out=scores)
            nearest[first : first + size] = scores.sum(axis=2).min(axis=1)
        return nearest / values.shape[1]


@dataclass(frozen=True)
class Novelty(PicklesFieldsOnly):
    features: np.ndarray  # (n_features,) int32: the model's rows that the distance reads
    means: np.ndarray  # with the next, its `Clouds`
    gains: np.ndarray
    weights: np.ndarray  # (2,): of the doubt and the distance in the *strangeness*
    held_out: np.ndarray  # (n_series, 2): those two figures, of held-out training series

    @cached_property
    def _ranked(self) -> np.ndarray:
        return np.sort(self.held_out @ self.weights)

    def of(self, values: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """From its features (n_series, n_features), and the model's outputs."""
        distances = Clouds(self.means, self.gains).distances(np.ascontiguousarray(values))
        strangeness = self.weights[0] * doubt(outputs) + self.weights[1] * distances
        return self._ranked.searchsorted(strangeness) / len(self.held_out)

    def with_examples(self, values: np.ndarray, codes: np.ndarray) -> "Novelty":
        """For an adapted model: each class that has examples gets a second cloud, about those."""
        present, own, counts = np.unique(codes, return_inverse=True, return_counts=True)
        # The old mean, moved as all the examples are, counts as one of them.
        shift = np.median(values - self.means[codes], axis=0) * len(codes) / (len(codes) + 1)
        sums = np.eye(len(present))[own].T @ values + self.means[present] + shift
        without_each = ((sums[own] - values) / counts[own, None]).astype(np.float32)
        to_own = [
            Clouds(mean[None], self.gains[[code]]).distances(one[None])[0]
            for one, mean, code in zip(values, without_each, codes, strict=True)
        ]
        distances = np.minimum(to_own, Clouds(self.means, self.gains).distances(values))
        # This person may vary more than those in training did.
        growth = max(np.median(distances) / (np.median(self.held_out[:, 1]) + LEAST_SPREAD), 1)
        return replace(
            self,
            means=np.vstack([self.means, sums / (counts[:, None] + 1)], dtype=np.float32),
            gains=np.vstack([self.gains, self.gains[present]]),
            weights=self.weights * [0, 1],  # the held-out doubts were the old model's
            held_out=self.held_out * [1, growth],
        )


def doubt(outputs: np.ndarray) -> np.ndarray:
    """The entropy of probabilities (n_series, n_classes). A number has none."""
    return entr(outputs).sum(axis=1) if outputs.shape[1] > 1 else np.zeros(len(outputs))


def choose_for_distance(importances: np.ndarray, used: np.ndarray, seed: int) -> np.ndarray:
    """A sample of the `used` features, in which the important ones are likelier."""
    waits = np.random.default_rng([seed, 10]).exponential(size=len(importances))
    order = np.argsort((waits / (importances + 1e-9))[used])
    return np.sort(used[order[:N_FEATURES]]).astype(np.int32)


def doubt_of_forests(values: Values, labels: Labels, settings: Settings) -> np.ndarray:
    """For each series, that of a small forest which has not seen it."""
    sets, settings = [np.arange(len(values.array))], replace(settings, max_features="sqrt")

    def predict(fold: int) -> np.ndarray:
        return Fold(values, labels, fold).try_forest(sets, settings)[0]

    return doubt(np.sum(values.each(predict, range(labels.n_folds)), axis=0))


def learn_novelty(
    features: np.ndarray,
    values: np.ndarray,
    labels: Labels,
    class_means: np.ndarray,
    doubts: np.ndarray,
) -> Novelty | None:
    """`values` (n_series, n_features) and `doubts` are of a sample, with its folds.

    None if no series of a class could be held out from others.
    """
    assert labels.folds
    wide, codes = values.astype(np.float64), labels.codes
    distances = np.full(len(labels), np.nan)
    for seen, new in zip(labels.folds.training, labels.folds.held_out, strict=True):
        known, own, counts = np.unique(codes[seen], return_inverse=True, return_counts=True)
        is_fair = new & (np.isin(codes, known) | (labels.is_numeric & seen.any()))
        if is_fair.any():
            means = _sum_by_class(wide[seen], own, len(known)) / counts[:, None]
            distances[is_fair] = Clouds.learn(wide[seen], own, means).distances(values[is_fair])
    figures = np.column_stack([doubts, distances])[~np.isnan(distances)]
    if not len(figures):
        return None
    weights = [1, DISTANCE_WEIGHT] / (figures.std(axis=0) + LEAST_SPREAD)
    clouds = Clouds.learn(wide, codes, class_means[:, features])
    return Novelty(features, *clouds, weights, figures)


def _sum_by_class(values: np.ndarray, codes: np.ndarray, n_classes: int) -> np.ndarray:
    """The codes are ascending."""
    present, firsts = np.unique(codes, return_index=True)
    sums = np.zeros((n_classes, values.shape[1]))
    sums[present] = np.add.reduceat(values, firsts)
    return sums
