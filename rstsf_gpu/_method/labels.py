"""The classes and weights of the training series."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Labels:
    """The series that take part in a fit, sorted by class. Each array is (n_series,)."""

    rows: np.ndarray  # their places in the user's input
    codes: np.ndarray  # their classes, from 0
    weights: np.ndarray  # the sample weights
    tree_weights: np.ndarray  # the same, times the class weights
    n_classes: int

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: np.ndarray | slice) -> "Labels":
        return Labels(
            rows=self.rows[chosen],
            codes=self.codes[chosen],
            weights=self.weights[chosen],
            tree_weights=self.tree_weights[chosen],
            n_classes=self.n_classes,
        )

    def deal(self, n_groups: int, seed: int) -> list[np.ndarray]:
        """Positions in random groups, each sorted and with its share of every class."""
        lots = np.random.default_rng([seed, 4]).random(len(self))
        order = np.lexsort([lots, self.codes])
        return [np.sort(order[i::n_groups]) for i in range(n_groups)]

    def class_totals(self) -> np.ndarray:
        return np.bincount(self.codes, self.weights, self.n_classes)
