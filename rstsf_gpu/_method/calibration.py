"""Out-of-fold scores against the truth: how much they tell, and what they mean."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls
from scipy.special import log_softmax

from .labels import Labels

LIKENESS = 1 / 16  # the correlation that the series of one cluster are taken to have
LUCK = 6.0  # the best of several tries reaches about this squared z score on noise
LEAST_SHRINKAGE = 0.05
GROWTH, GROWTH_POWER = 1.25, 0.1
OFFSET_DOUBT = 2  # series' worth of belief that the classes' shares are offset enough
STEEPEST_NUMBER = 1.1
UNVALIDATED = 8.0  # the inverse temperature if no series can be held out
TINY = 1e-100


class Truth:
    """A sample's targets. A series counts only if its fold could learn its class."""

    def __init__(self, labels: Labels) -> None:
        assert labels.folds
        held_out, training, self._clusters, _ = labels.folds
        classes = np.ones((len(labels), 1)) if labels.is_numeric else labels.targets
        could_learn = training @ classes @ classes.T > 0
        weights = labels.weights * np.any(held_out & could_learn, axis=0)
        self.shares = weights / (weights.sum() or 1)
        self.targets = self.centred(labels.targets)
        self.variance = self.product(self.targets, self.targets) + TINY
        self.n_dimensions = max(self.targets.shape[1] - 1, 1)
        cluster_shares = np.bincount(self._clusters, self.shares)
        spread = (
            1 - LIKENESS
        ) * self.shares @ self.shares + LIKENESS * cluster_shares @ cluster_shares
        self.n_effective = 1 / spread if spread else TINY

    def centred(self, scores: np.ndarray) -> np.ndarray:
        return scores - self.shares @ scores

    def product(self, a: np.ndarray, b: np.ndarray) -> float:
        """The weighted mean, for two arrays (n_series, n_outputs)."""
        return float(self.shares @ np.einsum("so,so->s", a, b))

    def slope(self, scores: np.ndarray) -> float:
        """Of the targets on the scores, but not negative."""
        return max(self.product(scores, self.targets), 0) / (self.product(scores, scores) + TINY)

    def regress(self, scores: list[np.ndarray]) -> np.ndarray:
        """Coefficients for several scores at once, by non-negative least squares."""
        roots = np.sqrt(self.shares)[:, None]
        columns = np.array([(roots * own).ravel() for own in scores])
        return nnls(columns.T, (roots * self.targets).ravel())[0]

    def r_squared(self, scores: np.ndarray) -> float:
        """The share of the targets' variance that the scores explain, at their best scale."""
        return self.slope(scores) * self.product(scores, self.targets) / self.variance

    def confidence(self, doubt: float) -> float:
        """How much an estimate counts against a fixed value that is worth `doubt` series."""
        return self.n_effective / (self.n_effective + doubt)

    def shrinkage(self, scores: np.ndarray) -> float:
        """How much of the scores' agreement with the targets is more than luck, by James and Stein.

        As far as targets differ between clusters and not within, a cluster is one toss of a coin.
        """
        cluster_shares = np.bincount(self._clusters, self.shares)[:, None] + TINY
        between = np.sum(self._cluster_sums(self.targets) ** 2 / cluster_shares)
        within = max(self.variance - between, 0)
        by_luck = between * np.sum(self._cluster_sums(scores) ** 2)
        by_luck += within * self.product(self.shares[:, None] * scores, scores)
        agreement = max(self.product(scores, self.targets), TINY)
        return max(1 - LUCK * by_luck / self.n_dimensions / agreement**2, LEAST_SHRINKAGE)

    def _cluster_sums(self, scores: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(self._clusters, self.shares * own) for own in scores.T]).T


class Calibration(NamedTuple):
    """The linear part is `slope * scores + offsets`, and for classes the log prior on top."""

    slope: float  # for classes, the softmax's inverse temperature
    offsets: np.ndarray | float = 0.0


def calibrate(scores: np.ndarray, labels: Labels, n_series: int) -> Calibration:
    """For a model of `n_series`. `labels` weigh the sample as the ridge did."""
    truth = Truth(labels)
    if labels.is_numeric:  # a heavy penalty shrinks the scores, and less so with all the series
        return Calibration(min(truth.slope(scores), STEEPEST_NUMBER))
    if not truth.shares.any():  # each class has one series, or all its series overlap
        return Calibration(UNVALIDATED * labels.n_classes / len(labels))
    # As in linear discriminant analysis, two classes meet midway between their mean scores.
    midway = max(truth.product(scores, truth.targets), 0) / truth.variance * labels.class_shares()
    size = np.sqrt(truth.product(scores, scores)) + 1e-6
    fit = partial(_fit_softmax, (scores + midway) / size, labels, truth)
    best, _ = fit(0, np.inf)
    # The model's ridge sees more series than a fold's does, so its scores hold less noise.
    slope = best * GROWTH * (n_series / len(labels)) ** GROWTH_POWER * truth.shrinkage(scores)
    _, offsets = fit(slope, slope)
    return Calibration(slope / size, slope / size * midway + offsets)


def _fit_softmax(
    scores: np.ndarray, labels: Labels, truth: Truth, least: float, most: float
) -> tuple[float, np.ndarray]:
    """The slope, and each class's offset from its log prior, with the least log loss."""
    prior = labels.class_shares()
    # As in Platt scaling, a series' worth of doubt keeps a perfect fit from full confidence.
    targets = labels.targets + (prior - labels.targets) / (len(labels) + 2)
    penalty = OFFSET_DOUBT / truth.n_effective

    def loss_and_gradient(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        slope, offsets = parameters[0], parameters[1:]
        logs = log_softmax(slope * scores + offsets + np.log(prior), axis=1)
        errors = np.exp(logs) - targets
        loss = penalty * offsets @ offsets / 2 - truth.product(logs, targets)
        return loss, np.r_[truth.product(errors, scores), truth.shares @ errors + penalty * offsets]

    start = np.r_[least, 0 * prior]
    bounds = [(least, most), *[(None, None)] * len(prior)]
    best = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    return float(best[0]), best[1:]
