"""The multi-scale classifier's linear part: ridge classifiers on groups of series, averaged."""

from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Linear

from .labels import Labels

LINEAR_SHARE = 0.4  # of each probability
GROUP = 768  # series per ridge: its cost is cubic in this, and so linear in their total
SEARCHED_FEATURES = 1024
MAX_FEATURES = 4096
RAMP = 2.0  # standard deviations, beyond which a feature says no more
LEAST_SPREAD = 0.05  # keeps a ramp that few series reach from dominating
PENALTIES = np.logspace(-3, 1, 9)  # per term
SHARPNESSES = np.geomspace(0.25, 64, 17)


class Terms(NamedTuple):
    """A term is a ramp: `clip((feature - knot) * gain, 0, 1)`. Each array is (n_terms,)."""

    feature: np.ndarray
    knot: np.ndarray
    gain: np.ndarray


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


def choose_terms(moments: Moments, n_searched: int, labels: Labels, seed: int) -> Terms:
    """Two ramps per feature, one to each side of a knot where some class's values lie.

    The features are a sample of the first `n_searched`, and all the others, if they vary.
    """
    generator = np.random.default_rng([seed, 3])
    totals = labels.class_totals()
    mean = np.average(moments.means, axis=0, weights=totals)
    square = np.average(moments.squares, axis=0, weights=totals)
    variance = square - mean**2
    varying = np.flatnonzero(variance > np.maximum(1e-12 * square, 1e-60))
    varying = generator.permutation(varying)
    searched = varying[varying < n_searched][:SEARCHED_FEATURES]
    fixed = varying[varying >= n_searched]
    chosen = np.sort(np.concatenate([searched, fixed])[:MAX_FEATURES])

    classes = generator.choice(len(totals), len(chosen), p=totals / totals.sum())
    centres = moments.means[classes, chosen]
    spreads = np.sqrt(np.maximum(moments.squares[classes, chosen] - centres**2, 0))
    knots = centres + spreads * generator.uniform(-1, 1, len(chosen))
    gains = np.outer(variance[chosen] ** -0.5 / RAMP, [1, -1])
    return Terms(
        feature=chosen.repeat(2).astype(np.int32),
        knot=knots.repeat(2).astype(np.float32),
        gain=gains.ravel().astype(np.float32),
    )


def ramps(features: np.ndarray, terms: Terms | Linear) -> np.ndarray:
    """Turn float32 (n_terms, n_series) into the terms' values, in place."""
    with np.errstate(over="ignore"):
        features -= terms.knot[:, None]
        features *= terms.gain[:, None]
    return np.clip(features, 0, 1, out=features)


def ridge_groups(labels: Labels, seed: int) -> list[np.ndarray]:
    """Groups of at most `GROUP` series, each with its share of every class."""
    return labels.deal(-(-len(labels) // GROUP), seed)


def fit_ridge(features: np.ndarray, terms: Terms, labels: Labels) -> Ridge:
    """Fit to `features` (n_terms, n_series), overwriting it."""
    shares = labels.weights / labels.weights.sum()
    root_weights = np.sqrt(shares * len(labels))
    values = ramps(features, terms)
    typical = values @ shares.astype(np.float32)
    values -= typical[:, None]
    values *= root_weights.astype(np.float32)
    spread = np.sqrt(np.einsum("ij,ij->i", values, values) / len(labels))
    spread = np.maximum(spread, LEAST_SPREAD)[:, None]
    values /= spread

    targets = (labels.codes[:, None] == np.arange(labels.n_classes)).astype(np.float64)
    prior = shares @ targets
    gram = (values.T @ values).astype(np.float64) / len(values)
    # A very large eigenvalue along the constant leaves the intercept without a penalty.
    gram += 1e5 * np.outer(root_weights, root_weights)
    dual, errors = _solve(gram, (targets - prior) * root_weights[:, None])
    coefficients = values @ (dual / len(values)).astype(np.float32) / spread
    intercept = prior - typical @ coefficients
    held_out = targets - errors / root_weights[:, None]
    return Ridge(coefficients, intercept, typical, held_out, labels)


def _solve(gram: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The dual coefficients and leave-one-out errors, at the penalty where those are least."""
    eigenvalues, vectors = np.linalg.eigh(gram)
    rotated = vectors.T @ targets
    squares = vectors**2
    solutions = []
    for penalty in PENALTIES:
        inverse = 1 / (np.maximum(eigenvalues, 0) + penalty)
        dual = vectors @ (rotated * inverse[:, None])
        solutions.append((dual, dual / (squares @ inverse)[:, None]))
    losses = [np.sum(errors**2) for _, errors in solutions]
    return solutions[np.argmin(losses)]


def average_ridges(terms: Terms, ridges: list[Ridge]) -> Linear:
    scale = _choose_sharpness(ridges) / len(ridges)
    coefficients = scale * sum(ridge.coefficients for ridge in ridges)
    intercept = scale * sum(ridge.intercept for ridge in ridges)
    typical = 1 / len(ridges) * sum(ridge.typical for ridge in ridges)
    return Linear(
        feature=terms.feature,
        knot=terms.knot,
        gain=terms.gain,
        coefficients=np.asarray(coefficients, np.float32),
        intercept=np.asarray(intercept, np.float32),
        typical=np.asarray(typical, np.float32),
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
