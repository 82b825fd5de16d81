"""Judges a ridge by its scores for series that it did not see."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .labels import Labels
from .linear import Calibration, solve_ridges

SHARPNESSES = np.r_[0, np.geomspace(0.25, 64, 25)]
UNJUDGED = 8.0  # the sharpness if every class has but one series
LUCK = 6.0  # the best of several tries reaches about this squared t statistic on noise
LEAST_TRUST = 0.1
STEEPEST = 1.1  # factor on the scores of a regression
GROWTH = 1.25  # of the sharpness: the real ridge sees more series than a fold's does


class HeldOut(NamedTuple):
    scores: np.ndarray  # (n_series, n_outputs), about their mean in training
    labels: Labels  # of those that some fold holds out

    def skill(self) -> float:
        """The share of the targets' variance that the scores explain, at their best scale."""
        product, own, wanted = self._moments()
        return max(product, 0) ** 2 / max(own * wanted, 1e-300)

    def trust(self) -> float:
        """From `LEAST_TRUST` to 1: how much of the skill is more than luck, by James and Stein."""
        shares, targets, groups = self.labels.shares, self.labels.targets, self.labels.groups
        products = (self.scores * (targets - shares @ targets)).sum(axis=1)
        mean = shares @ products
        errors = shares * (products - mean)
        # The series of one group may be lucky together. If its class is its own, it is no more
        # than one toss of a coin, however well they all agree.
        by_group = np.bincount(groups, shares * products if self._has_own_classes() else errors)
        variance = max(np.sum(errors**2), np.sum(by_group**2))
        return max(1 - LUCK * variance / max(mean**2, 1e-300), LEAST_TRUST)

    def _has_own_classes(self) -> bool:
        """Whether there are groups, and the classes differ more between them than within."""
        shares, targets = self.labels.shares, self.labels.targets
        _, groups = np.unique(self.labels.groups, return_inverse=True)
        totals = np.bincount(groups, shares)
        sums = np.zeros((len(totals), targets.shape[1]))
        np.add.at(sums, groups, shares[:, None] * (targets - shares @ targets))
        between = np.sum(sums**2 / np.maximum(totals, 1e-300)[:, None])
        return 2 * len(totals) <= len(groups) and bool(2 * between > self._moments()[2])

    def _moments(self) -> tuple[float, float, float]:
        """The mean product of scores and targets, and the mean square of each."""
        shares, targets = self.labels.shares, self.labels.targets
        targets = targets - shares @ targets
        pairs = (self.scores, targets), (self.scores, self.scores), (targets, targets)
        product, own, wanted = (float(shares @ (a * b).sum(axis=1)) for a, b in pairs)
        return product, own, wanted

    def calibrate(self) -> tuple[float, Calibration]:
        """The least log loss that the scores reach, and how."""
        if not len(self.labels):
            return 0, Calibration(UNJUDGED, log_prior_gain=1)
        product, own, wanted = self._moments()
        if self.labels.is_numeric:  # with normal errors
            # A heavy penalty shrinks the scores, and less so once the ridge has all the series.
            slope = min(max(product, 0) / max(own, 1e-300), STEEPEST)
            error = (wanted - 2 * slope * product + slope**2 * own) / max(wanted, 1e-300)
            return np.log(max(error, 1e-9)) / 2, Calibration(slope)
        size = max(np.sqrt(own / max(wanted, 1e-300)), 1e-6)
        shift = max(product, 0) / max(wanted, 1e-300)  # two classes meet between their mean scores
        unknown = 1 - self.skill()  # scores that tell much have the prior in them
        prior = np.maximum(self.labels.shares @ self.labels.targets, 1e-100)

        def calibration(sharpness: float) -> Calibration:
            return Calibration(sharpness, sharpness * shift, unknown)

        @cache
        def loss(i: int) -> float:
            one = calibration(SHARPNESSES[i] / size)
            return self._loss(one.sharpness * self.scores + one.offsets(prior))

        # The loss is convex, so it is least where it stops falling.
        best = bisect_left(range(len(SHARPNESSES) - 1), True, key=lambda i: loss(i + 1) >= loss(i))
        return loss(best), calibration(GROWTH * self.trust() * SHARPNESSES[best] / size)

    def _loss(self, scores: np.ndarray) -> float:
        scores = scores - scores.max(axis=1, keepdims=True)
        # As in Platt scaling, a series' worth of doubt keeps a perfect fit from full confidence.
        doubt = 1 / (len(scores) + 2)
        right = scores[np.arange(len(scores)), self.labels.codes]
        right = (1 - doubt) * right + doubt * scores.mean(axis=1)
        return self.labels.shares @ (np.log(np.exp(scores).sum(axis=1)) - right)


def hold_out(
    grams: np.ndarray, labels: Labels, penalties: Sequence[float], each: Any = map
) -> list[HeldOut]:
    """For each penalty. `grams` is (n_folds, n_series, n_series), of each fold's centred terms."""
    scores = np.zeros((len(penalties), *labels.targets.shape))

    def score(fold: int) -> None:
        seen = labels.folds != fold
        if seen.any() and not seen.all():
            products = grams[fold].compress(seen, axis=0)
            duals = solve_ridges(products.compress(seen, axis=1), labels.take(seen), penalties)
            scores[:, ~seen] = products.compress(~seen, axis=1).T @ np.array(duals)

    list(each(score, range(len(grams))))
    judged = labels.folds >= 0
    judges = labels.take(judged)
    return [HeldOut(own[judged], judges) for own in scores]
