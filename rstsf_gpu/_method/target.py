"""What a regression's model knows of its target."""

from typing import NamedTuple

import numpy as np


class Errors(NamedTuple):
    """On held-out series. Both are (n_errors,)."""

    sizes: np.ndarray  # ascending
    weights: np.ndarray  # those series' shares


class Target(NamedTuple):
    """In the model's own units, which `to_users` turns into the user's."""

    bin_means: np.ndarray  # (n_classes,), ascending
    errors: np.ndarray  # (n_errors,): their sizes on held-out series, ascending
    weights: np.ndarray  # (n_errors,): those series' shares of the weight
    n_groups: int  # or recordings, in training; 0 if there was but one, or before format 4
    mean: float = 0.0
    scale: float = 1.0

    def to_users(self, values: np.ndarray) -> np.ndarray:
        return values * self.scale + self.mean

    def margin(self, coverage: float) -> float:
        """The size that a new error stays within so often; infinite if too few are known.

        As in conformal prediction, the new series counts as one more, whose error is unknown.
        """
        n_errors = len(self.errors)
        reached = np.cumsum(self.weights) * n_errors / (n_errors + 1)
        rank = np.searchsorted(reached, coverage - 1e-12)
        return float(self.errors[rank]) * self.scale if rank < n_errors else np.inf
