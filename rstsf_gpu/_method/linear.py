"""The multi-scale classifier's linear part: ridge classifiers on groups of series, averaged."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rstsf_gpu._backends.base import Linear

from .labels import Labels

LINEAR_SHARE = 0.6  # of each probability
GROUP = 768  # series per ridge: its cost is cubic in this, and so linear in their total
RAMP = 2.0  # standard deviations about the mean, beyond which a feature says no more
LEAST_SPREAD = 0.02  # keeps a ramp that few series reach from dominating
NOISE = 1e-7  # of a feature's mean square: in a smaller variance, its last bit would count
LEAST_SEPARATION = 1e-3
PENALTIES = (0.01, 0.1, 1.0)  # against terms whose variances add up to 1
SHARPNESSES = np.geomspace(0.25, 64, 17)


class Terms(NamedTuple):
    """Each feature as a ramp, `clip((feature - knot) * gain, 0, 1)`. Arrays are (n_features,)."""

    knot: np.ndarray
    gain: np.ndarray
    family: np.ndarray


class Ridge(NamedTuple):
    coefficients: np.ndarray  # (n_terms, n_classes)
    intercept: np.ndarray  # (n_classes,)
    typical: np.ndarray  # (n_terms,): each term's mean
    held_out: np.ndarray  # (n_series, n_classes): each series' scores had it been left out
    labels: Labels


class Moments(NamedTuple):
    """Each class's mean of every feature and of its square, (n_classes, n_features)."""

    means: np.ndarray
    squares: np.ndarray
    shares: np.ndarray  # (n_classes,) of the weight

    @staticmethod
    def of(sums: np.ndarray, labels: Labels) -> "Moments":
        totals = labels.class_totals()[:, None]
        return Moments(sums[:, 0] / totals, sums[:, 1] / totals, totals[:, 0] / totals.sum())

    def take(self, rows: np.ndarray) -> "Moments":
        return Moments(self.means[:, rows], self.squares[:, rows], self.shares)

    def overall(self) -> tuple[np.ndarray, np.ndarray]:
        """Each feature's mean and variance. The latter is infinite if it is only rounding noise."""
        mean = np.einsum("c,cf->f", self.shares, self.means)
        square = np.einsum("c,cf->f", self.shares, self.squares)
        variance = square - mean**2
        return mean, np.where(variance > np.maximum(NOISE * square, 1e-60), variance, np.inf)

    def separations(self) -> np.ndarray:
        """The share of each feature's variance that lies between classes; -1 if it is constant."""
        mean, variance = self.overall()
        between = np.einsum("c,cf->f", self.shares, (self.means - mean) ** 2)
        return np.where(variance < np.inf, between / variance, -1)


def make_terms(moments: Moments, families: np.ndarray) -> Terms:
    mean, variance = moments.overall()
    gain = variance**-0.5 / RAMP
    knot = mean - 0.5 / np.where(gain > 0, gain, np.inf)
    return Terms(knot.astype(np.float32), gain.astype(np.float32), families)


def ramps(features: np.ndarray, terms: Terms | Linear) -> np.ndarray:
    """Turn float32 (n_terms, n_series) into the terms' values, in place."""
    with np.errstate(over="ignore"):
        features -= terms.knot[:, None]
        features *= terms.gain[:, None]
    return np.clip(features, 0, 1, out=features)


def ridge_groups(labels: Labels, seed: int) -> list[np.ndarray]:
    """Groups of at most `GROUP` series, each with its share of every class."""
    return labels.deal(-(-len(labels) // GROUP), seed)


class _Problem:
    """Least squares on centred terms. A term counts by how well it parts the classes."""

    def __init__(self, features: np.ndarray, terms: Terms, labels: Labels) -> None:
        """`features` is (n_terms, n_series), and is overwritten."""
        shares = labels.weights / labels.weights.sum()
        self.root_weights = np.sqrt(shares * len(labels))
        self.targets = (labels.codes[:, None] == np.arange(labels.n_classes)).astype(np.float64)
        self.prior = shares @ self.targets

        self.values = ramps(features, terms)
        self.typical = self.values @ shares.astype(np.float32)
        self.values -= self.typical[:, None]
        self.values *= self.root_weights.astype(np.float32)
        variances = np.einsum("ij,ij->i", self.values, self.values) / len(labels)
        variances = np.maximum(variances, LEAST_SPREAD**2)
        to_classes = self.targets * self.root_weights[:, None] / np.sqrt(self.prior + 1e-300)
        class_parts = self.values @ (to_classes / len(labels)).astype(np.float32)
        separations = np.einsum("ij,ij->i", class_parts, class_parts) / variances + LEAST_SEPARATION
        totals = np.bincount(terms.family, separations)
        # Within each family, the variances of the scaled terms add up to 1.
        self.scales = np.sqrt(separations / totals[terms.family] / variances)

    def solve(
        self, values: np.ndarray, penalties: tuple[float, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The dual coefficients and leave-one-out errors, at the penalty where those are least."""
        gram = (values.T @ values).astype(np.float64)
        # A very large eigenvalue along the constant leaves the intercept without a penalty.
        gram += 1e3 * np.outer(self.root_weights, self.root_weights)
        targets = (self.targets - self.prior) * self.root_weights[:, None]
        solutions = []
        for penalty in penalties:
            factor = np.linalg.cholesky(gram + penalty * np.eye(len(gram)))
            inverse, _ = lapack.dtrtri(factor.T, overwrite_c=True)
            dual = inverse @ (inverse.T @ targets)
            solutions.append((dual, dual / np.einsum("ij,ij->i", inverse, inverse)[:, None]))
        return min(solutions, key=lambda solution: np.sum(solution[1] ** 2))


def family_errors(features: np.ndarray, terms: Terms, labels: Labels) -> np.ndarray:
    """The mean squared leave-one-out error of a ridge on each family alone."""
    problem = _Problem(features, terms, labels)
    scaled = problem.values * problem.scales.astype(np.float32)[:, None]
    families = range(terms.family.max() + 1)
    errors = [problem.solve(scaled[terms.family == one], PENALTIES[1:2])[1] for one in families]
    return np.mean(np.square(errors), axis=(1, 2))


def fit_ridge(features: np.ndarray, terms: Terms, weights: np.ndarray, labels: Labels) -> Ridge:
    """Fit to `features` (n_terms, n_series), overwriting it. `weights` are the families'."""
    problem = _Problem(features, terms, labels)
    scales = (problem.scales * np.sqrt(weights[terms.family])).astype(np.float32)[:, None]
    problem.values *= scales
    dual, errors = problem.solve(problem.values, PENALTIES)
    coefficients = problem.values @ dual.astype(np.float32) * scales
    intercept = problem.prior - problem.typical @ coefficients
    held_out = problem.targets - errors / problem.root_weights[:, None]
    return Ridge(coefficients, intercept, problem.typical, held_out, labels)


def average_ridges(terms: Terms, ridges: list[Ridge]) -> Linear:
    """A class's score comes only from the ridges that saw it, or a small class would be diluted."""
    seen = np.array([ridge.labels.class_totals() for ridge in ridges])
    says = _choose_sharpness(ridges) * seen / seen.sum(axis=0)
    coefficients = sum(say * ridge.coefficients for say, ridge in zip(says, ridges, strict=True))
    intercept = sum(say * ridge.intercept for say, ridge in zip(says, ridges, strict=True))
    return Linear(
        feature=np.arange(len(terms.knot), dtype=np.int32),
        knot=terms.knot,
        gain=terms.gain,
        coefficients=np.asarray(coefficients, np.float32),
        intercept=np.asarray(intercept, np.float32),
        typical=np.mean([ridge.typical for ridge in ridges], axis=0),
    )


def _choose_sharpness(ridges: list[Ridge]) -> float:
    """The factor on the held-out scores that gives their softmax the least log loss."""
    scores = np.concatenate([ridge.held_out for ridge in ridges])
    codes = np.concatenate([ridge.labels.codes for ridge in ridges])
    weights = np.concatenate([ridge.labels.weights for ridge in ridges])
    scores -= scores.max(axis=1, keepdims=True)
    # As in Platt scaling, one series' worth of doubt keeps a perfect fit from infinite confidence.
    doubt = 1 / (len(codes) + 2)
    right = (1 - doubt) * scores[np.arange(len(codes)), codes] + doubt * scores.mean(axis=1)

    def loss(sharpness: float) -> float:
        log_total = np.log(np.exp(sharpness * scores).sum(axis=1))
        return weights @ (log_total - sharpness * right)

    return min(SHARPNESSES, key=loss)


def linear_importances(linear: Linear, class_means: np.ndarray) -> np.ndarray:
    """Per feature, how far it lifts each class's score for that class's mean series."""
    terms = ramps(class_means.T[linear.feature], linear) - linear.typical[:, None]
    term_lifts = (terms * linear.coefficients).sum(axis=1)
    lifts = np.bincount(linear.feature, term_lifts, class_means.shape[1])
    return np.maximum(lifts, 0)
