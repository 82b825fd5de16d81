"""Judges a ridge by its scores for series that it did not see."""

from typing import NamedTuple

import numpy as np

from .labels import Labels
from .linear import Calibration, solve_ridge

SHARPNESSES = np.r_[0, np.geomspace(0.25, 64, 25)]
UNJUDGED = 8.0  # the sharpness if every class has but one series
LUCK = 6.0  # the best of several tries reaches about this squared t statistic on noise
LEAST_TRUST = 0.1
GROWTH = 1.25  # of the sharpness: the real ridge sees more series than a fold's does


class HeldOut(NamedTuple):
    scores: np.ndarray  # (n_series, n_outputs), about their mean in training
    labels: Labels  # of those that some fold holds out

    def skill(self) -> float:
        """The share of the targets' variance that the scores explain, at their best scale."""
        product, own, wanted = self._moments()
        return max(product, 0) ** 2 / max(own * wanted, 1e-300)

    def trust(self) -> float:
        """From `LEAST_TRUST` to 1: how much of the skill is more than luck, as James and Stein's.

        The series of one group may be lucky together.
        """
        shares, targets = self.labels.shares, self.labels.targets
        products = (self.scores * (targets - shares @ targets)).sum(axis=1)
        mean = shares @ products
        errors = shares * (products - mean)
        variance = max(np.sum(errors**2), np.sum(np.bincount(self.labels.groups, errors) ** 2))
        return max(1 - LUCK * variance / max(mean**2, 1e-300), LEAST_TRUST)

    def _moments(self) -> tuple[float, float, float]:
        """The mean product of scores and targets, and the mean square of each."""
        shares, targets = self.labels.shares, self.labels.targets
        targets = targets - shares @ targets
        pairs = (self.scores, targets), (self.scores, self.scores), (targets, targets)
        product, own, wanted = (float(shares @ (a * b).sum(axis=1)) for a, b in pairs)
        return product, own, wanted

    def calibrate(self, prior: np.ndarray) -> tuple[float, Calibration]:
        """The least log loss that the scores reach, and how. `prior` has the mean targets."""
        product, own, wanted = self._moments()
        if self.labels.is_numeric:  # with normal errors
            slope = max(product, 0) / max(own, 1e-300)
            return np.log(1 - self.skill() + 1e-9) / 2, Calibration(slope * self.trust(), prior)
        log_prior = np.log(prior)
        if not len(self.labels):
            return 0, Calibration(UNJUDGED, log_prior)
        log_prior *= 1 - self.skill()  # scores that tell much have the prior in them
        size = max(np.sqrt(own / max(wanted, 1e-300)), 1e-6)
        # So that two classes meet halfway between their mean scores.
        shift = prior * max(product, 0) / max(wanted, 1e-300)
        losses = [self._loss(one / size * (self.scores + shift) + log_prior) for one in SHARPNESSES]
        sharpness = GROWTH * self.trust() * SHARPNESSES[np.argmin(losses)] / size
        return min(losses), Calibration(sharpness, sharpness * shift + log_prior)

    def _loss(self, scores: np.ndarray) -> float:
        scores = scores - scores.max(axis=1, keepdims=True)
        # As in Platt scaling, a series' worth of doubt keeps a perfect fit from full confidence.
        doubt = 1 / (len(scores) + 2)
        right = scores[np.arange(len(scores)), self.labels.codes]
        right = (1 - doubt) * right + doubt * scores.mean(axis=1)
        return self.labels.shares @ (np.log(np.exp(scores).sum(axis=1)) - right)


def hold_out(grams: np.ndarray, labels: Labels, penalty: float) -> HeldOut:
    """`grams` is (n_folds, n_series, n_series): the products of each fold's own centred terms."""
    scores = np.zeros_like(labels.targets)
    for fold, gram in enumerate(grams):
        seen = labels.folds != fold
        if seen.any() and not seen.all():
            products = gram[:, seen]
            dual = solve_ridge(products[seen], labels.take(seen), penalty)
            scores[~seen] = products[~seen] @ dual
    return HeldOut(scores[labels.folds >= 0], labels.take(labels.folds >= 0))
