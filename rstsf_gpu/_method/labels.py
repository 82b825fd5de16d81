"""The classes and weights of the training series.

In a regression the *classes* are bins of the target, which serve the search, folds and samples.
Whatever predicts reads `Labels.targets` instead, which has a column for each *output*.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rstsf_gpu._backends.base import LIMIT

from .cached import PicklesFieldsOnly

N_FOLDS = 4
OUTLIER = 4  # times the size that nine series in ten stay within


@dataclass(frozen=True)
class Labels(PicklesFieldsOnly):
    """The series that take part in a fit, sorted by class. Each array is (n_series,)."""

    rows: np.ndarray  # their places in the user's input
    codes: np.ndarray  # their classes, from 0
    weights: np.ndarray  # the sample weights
    tree_weights: np.ndarray  # the same, times the class weights
    sum_weights: np.ndarray  # the sample weights, less those of outliers
    n_classes: int
    groups: np.ndarray  # whose they are, from 0; without groups each has its own
    folds: np.ndarray  # the fold that holds each out, or -1
    n_folds: int = 1
    numbers: np.ndarray | None = None  # a regression's target about its mean, in [-1, 1]; ascending

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: np.ndarray | slice) -> "Labels":
        return replace(
            self,
            rows=self.rows[chosen],
            codes=self.codes[chosen],
            weights=self.weights[chosen],
            tree_weights=self.tree_weights[chosen],
            sum_weights=self.sum_weights[chosen],
            groups=self.groups[chosen],
            folds=self.folds[chosen],
            numbers=None if self.numbers is None else self.numbers[chosen],
        )

    @cached_property
    def shares(self) -> np.ndarray:
        return self.weights / self.weights.sum()

    @cached_property
    def targets(self) -> np.ndarray:
        """(n_series, n_outputs): the number, or a 1 for the class."""
        if self.numbers is not None:
            return self.numbers[:, None]
        return (self.codes[:, None] == np.arange(self.n_classes)).astype(np.float64)

    @property
    def is_numeric(self) -> bool:
        return self.numbers is not None

    def class_targets(self) -> Any:
        """(n_classes, n_outputs): the mean targets of each."""
        if self.numbers is None:
            return sparse.eye_array(self.n_classes, format="csr")
        return (np.bincount(self.codes, self.sum_weights * self.numbers) / self.class_totals())[
            :, None
        ]

    def with_folds(self, seed: int) -> "Labels":
        """Groups stay whole, and each fold gets its share of every class as far as they allow."""
        _, groups = np.unique(self.groups, return_inverse=True)
        sizes = np.bincount(groups)
        keys = np.random.default_rng([seed, 8]).random(len(sizes))
        folds = (np.argsort(np.lexsort([keys, self._strata(groups)])) % N_FOLDS)[groups]
        n_folds = min(len(sizes), N_FOLDS) if len(sizes) > 1 else N_FOLDS
        if self.is_numeric:
            by_order = np.argsort(np.argsort(self.rows)) * n_folds // len(self)
            return replace(self, folds=folds if len(sizes) > 1 else by_order, n_folds=n_folds)
        # A class that lies in one fold could never be found there, so it is split by order.
        for own in np.split(folds, np.flatnonzero(np.diff(self.codes)) + 1):
            if own.min() == own.max():
                own[:] = np.arange(len(own)) * n_folds // len(own) if len(own) > 1 else -1
        return replace(self, folds=folds, n_folds=n_folds)

    def _strata(self, groups: np.ndarray) -> np.ndarray:
        """Groups that share one go to different folds: their mean bin, or their rarest class."""
        if self.is_numeric:
            return np.round(np.bincount(groups, self.codes) / np.bincount(groups))
        ranks = np.argsort(np.argsort(np.bincount(self.codes), kind="stable"))
        rarest = np.full(groups.max() + 1, self.n_classes)
        np.minimum.at(rarest, groups, ranks[self.codes])
        return rarest

    def with_at_most(self, n_classes: int, seed: int) -> "Labels":
        """The series of so many random classes, which are numbered anew."""
        if self.n_classes <= n_classes:
            return self
        kept = np.sort(np.random.default_rng([seed, 9]).permutation(self.n_classes)[:n_classes])
        labels = self.take(np.isin(self.codes, kept))
        return replace(labels, codes=np.searchsorted(kept, labels.codes), n_classes=n_classes)

    def fold_weights(self, n_folds: int) -> np.ndarray:
        """(n_folds, n_series): next to no weight for those held out. One fold holds out none."""
        if n_folds == 1:
            return self.sum_weights[None]
        # Not 0, since a sample may have lost a class's other members.
        is_held_out = self.folds == np.arange(n_folds)[:, None]
        return self.sum_weights * np.where(is_held_out, 2.0**-60, 1)

    def deal(self, n_subsets: int, seed: int) -> list[np.ndarray]:
        """Positions in random subsets, each sorted and with its share of every class."""
        keys = np.random.default_rng([seed, 4]).random(len(self))
        order = np.lexsort([keys, self.codes])
        return [np.sort(order[i::n_subsets]) for i in range(n_subsets)]

    def sample(self, size: int, least: int, seed: int) -> "Sample":
        """About `size` series, with up to `least` of even the rarest class.

        This is priority sampling: a heavier series is more likely to be taken, and so its weight
        counts again only as far as it lies above the priority that it had to beat.
        """
        counts = np.bincount(self.codes, minlength=self.n_classes)
        quotas = np.maximum(np.round(counts * size / len(self)), least)[self.codes]
        keys = 1 - np.random.default_rng([seed, 5]).random(len(self))
        priorities = self.weights / keys
        order = np.lexsort([-priorities, self.codes])
        ranks = np.arange(len(self)) - np.searchsorted(self.codes, self.codes)
        positions = np.sort(order[ranks < quotas])
        runners_up = order[ranks == quotas]
        to_beat = np.bincount(self.codes[runners_up], priorities[runners_up], self.n_classes)

        taken = self.take(positions)
        weights = np.maximum(taken.weights, to_beat[taken.codes])
        # Each class keeps its mean weight.
        wanted = _class_means(self.weights, self.codes)[taken.codes]
        weights = wanted * (weights / _class_means(weights, taken.codes)[taken.codes])
        sum_weights = taken.sum_weights * (weights / taken.weights)
        return Sample(positions, replace(taken, weights=weights, sum_weights=sum_weights))

    def without_outliers(self, sizes: np.ndarray) -> "Labels":
        """The same, but a series far larger than the others counts for next to nothing in sums.

        Its square would outweigh all the rest. Trees and clipped terms do not mind it, and it may be a rare
        kind of event, so there it keeps its weight.
        `sizes` is (n_series, n_channels), in the order of the user's input.
        """
        sizes = sizes[np.argsort(np.argsort(self.rows))]
        large = np.quantile(sizes, 0.9, axis=0, method="lower")
        loudness = np.max(sizes / np.where(large > 0, large, np.inf), axis=1)
        if loudness.max() <= OUTLIER:
            return self
        # A class may be loud as a whole.
        by_class = np.split(loudness, np.flatnonzero(np.diff(self.codes)) + 1)
        usual = np.array([np.quantile(own, 0.5, method="lower") for own in by_class])
        excess = loudness / (OUTLIER * np.maximum(usual, 1)[self.codes])
        size = np.where(excess > 1, OUTLIER * np.minimum(excess, 4 * LIMIT), 1)
        weights = self.weights / size**4  # so that even its square fades as it grows
        lost = self.class_totals() / np.bincount(self.codes, weights)
        return replace(self, sum_weights=weights * lost[self.codes])

    def class_totals(self) -> np.ndarray:
        return np.bincount(self.codes, self.sum_weights, self.n_classes)


class Sample(NamedTuple):
    positions: np.ndarray  # ascending
    labels: Labels  # with weights that make them stand for all the series


def _class_means(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return np.bincount(codes, values) / np.maximum(np.bincount(codes), 1)


def tempered(weights: np.ndarray) -> np.ndarray:
    """Weights of which no few outweigh all the others, since a ridge would then learn nothing."""
    ordered = np.sort(weights[weights > 0])
    ordinary = ordered[: len(ordered) - max(len(ordered) // 20, 1)]
    limit = max(ordinary.sum() / 4, 4 * ordinary[-1]) if len(ordinary) else np.inf
    return np.minimum(weights, limit)
