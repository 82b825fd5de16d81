"""The classes and weights of the training series.

In a regression the *classes* are bins of the target, which serve the search, folds and samples.
Whatever predicts reads `Labels.targets` instead, which has a column for each *output*.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rstsf_gpu._backends.base import LIMIT

from .cached import PicklesFieldsOnly
from .folds import Folds, Origins

BALANCE = 0.7  # from 0, as they come, to 1, where all classes weigh the same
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
    origins: Origins
    folds: Folds | None = None  # only a sample that is validated has them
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
            origins=self.origins.take(chosen),
            folds=self.folds and self.folds.take(chosen),
            numbers=None if self.numbers is None else self.numbers[chosen],
        )

    def places_of(self, sample: "Labels") -> np.ndarray:
        """Where its series stand among these."""
        order = np.argsort(self.rows)
        return order[np.searchsorted(self.rows, sample.rows, sorter=order)]

    def reweighted(self, factors: np.ndarray) -> "Labels":
        return replace(
            self,
            weights=self.weights * factors,
            tree_weights=self.tree_weights * factors,
            sum_weights=self.sum_weights * factors,
        )

    def balanced(self) -> "Labels":
        """With more weight for the rarer classes, so that what sets them apart counts."""
        if self.is_numeric:
            return self
        weights = self.weights / self.class_shares()[self.codes] ** BALANCE
        sum_weights = self.sum_weights * (weights / self.weights)
        return replace(self, weights=weights, tree_weights=weights, sum_weights=sum_weights)

    def class_shares(self) -> np.ndarray:
        return np.bincount(self.codes, self.shares, self.n_classes)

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

    @property
    def n_folds(self) -> int:
        return len(self.folds.training) if self.folds else 1

    def fold_weights(self) -> np.ndarray:
        """(n_folds, n_series), for sums: next to none for the series that a fold may not see."""
        if not self.folds:
            return self.sum_weights[None]
        return self.sum_weights * np.where(self.folds.training, 1, 2.0**-60)  # no class is empty

    def deal(self, n_subsets: int, seed: int, least: int = 0) -> list[np.ndarray]:
        """Positions in random subsets, each sorted and with its share of every class.

        A class whose share is under `least` series has some, or all, of them in several subsets.
        """
        keys = np.random.default_rng([seed, 4]).random(len(self))
        order = np.lexsort([keys, self.codes])
        n_copies = np.maximum(-(-least * n_subsets // np.bincount(self.codes)), 1)[self.codes]
        turns = np.arange(len(self))
        return [np.sort(order[(turns - i) % n_subsets < n_copies]) for i in range(n_subsets)]

    def with_class_shares(self, shares: np.ndarray) -> "Labels":
        """The same series, weighted so that their classes are in these proportions."""
        return self.reweighted(shares[self.codes] / self.class_shares()[self.codes])

    def without_outliers(self, sizes: np.ndarray) -> "Labels":
        """The same, but a series far larger than the others counts for next to nothing in sums.

        Its square would outweigh all the rest. Trees and terms do not mind it, and it may be a rare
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


def tempered(weights: np.ndarray) -> np.ndarray:
    """Weights of which no few outweigh all the others, since a ridge would then learn nothing."""
    ordered = np.sort(weights[weights > 0])
    ordinary = ordered[: len(ordered) - max(len(ordered) // 20, 1)]
    limit = max(ordinary.sum() / 4, 4 * ordinary[-1]) if len(ordinary) else np.inf
    return np.minimum(weights, limit)
