"""The multi-scale classifier's linear part: ridge classifiers on groups of series, averaged."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from rstsf_gpu._backends.base import Linear
from rstsf_gpu._running.shard import Labels

from .aggregations import Intervals
from .layout import split_searched

LINEAR_SHARE = 0.4
GROUP = 768  # series per ridge: its cost is cubic in this, and so linear in their total
SEARCHED_FEATURES = 1024
MAX_FEATURES = 4096
RAMP = 2.0  # standard deviations, beyond which a feature says no more
LEAST_SPREAD = 0.05  # keeps a ramp that few series reach from dominating
PENALTIES = np.logspace(-3, 1, 9)  # per term
SHARPNESSES = np.geomspace(0.25, 64, 17)

_controller = cache(ThreadpoolController)
_blas_lock = Lock()  # the limit is the whole process's, so fits must set and lift it in turn


class Terms(NamedTuple):
    feature: np.ndarray
    knot: np.ndarray
    gain: np.ndarray


class Ridge(NamedTuple):
    linear: Linear
    held_out: np.ndarray  # (n_series, n_classes): each series' scores had it been left out
    labels: Labels


def linear_terms(intervals: Intervals, moments: np.ndarray, totals: np.ndarray, seed: int) -> Terms:
    """Two ramps per feature, one to each side of a knot where some class's values lie.

    The features are the fixed ones and a sample of the searched ones, if they vary.
    """
    generator = np.random.default_rng([seed, 3])
    mean, square = np.average(moments, axis=0, weights=totals)
    variance = square - mean**2
    varying = generator.permutation(np.flatnonzero(variance > np.maximum(1e-12 * square, 1e-60)))
    searched = varying < len(split_searched(intervals)[0])
    chosen = np.concatenate([varying[searched][:SEARCHED_FEATURES], varying[~searched]])
    chosen = np.sort(chosen[:MAX_FEATURES]).astype(np.int32)

    classes = generator.choice(len(totals), len(chosen), p=totals / totals.sum())
    centres, squares = moments[classes, :, chosen].T
    spreads = np.sqrt(np.maximum(squares - centres**2, 0))
    knots = centres + spreads * generator.uniform(-1, 1, len(chosen))
    gains = np.outer(variance[chosen] ** -0.5 / RAMP, [1, -1]).ravel()
    return Terms(chosen.repeat(2), knots.repeat(2).astype(np.float32), gains.astype(np.float32))


def ramps(features: np.ndarray, terms: Terms | Linear) -> np.ndarray:
    """Turn float32 (n_terms, n_series) into the terms' values, in place."""
    with np.errstate(over="ignore"):
        features -= terms.knot[:, None]
        features *= terms.gain[:, None]
    return np.clip(features, 0, 1, out=features)


def ridge_groups(labels: Labels, terms: Terms, seed: int) -> list[np.ndarray]:
    """Groups of at most `GROUP` series, each with its share of every class."""
    return labels.deal(-(-len(labels.rows) // GROUP), seed) if len(terms.feature) else []


def ridge_bytes(n_series: int) -> int:
    """What one thread needs for a ridge."""
    size = min(n_series, GROUP)
    return size * (16 * MAX_FEATURES + 40 * size)


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """BLAS rounds differently with each thread count, and one seed must give one model."""
    with _blas_lock, _controller().limit(limits=1, user_api="blas"):
        yield


def fit_ridge(features: np.ndarray, terms: Terms, labels: Labels) -> Ridge:
    """Fit to `features` (n_terms, n_series), overwriting it. Leave-one-out sets the penalty."""
    shares = labels.weights / labels.weights.sum()
    roots = np.sqrt(shares * len(shares))
    centre = ramps(features, terms) @ shares.astype(np.float32)
    features -= centre[:, None]
    features *= roots.astype(np.float32)
    spread = np.sqrt(np.einsum("ij,ij->i", features, features) / len(shares))
    spread = np.maximum(spread, LEAST_SPREAD)[:, None]
    features /= spread
    targets = (labels.codes[:, None] == np.arange(labels.n_classes)).astype(np.float64)
    prior = shares @ targets

    # A very large eigenvalue along the constant leaves the intercept without a penalty.
    gram = (features.T @ features).astype(np.float64) / len(features) + 1e5 * np.outer(roots, roots)
    values, vectors = np.linalg.eigh(gram)
    rotated, squares = vectors.T @ ((targets - prior) * roots[:, None]), vectors**2

    def solve(penalty: float) -> tuple[np.ndarray, np.ndarray]:
        inverse = 1 / (np.maximum(values, 0) + penalty)
        dual = vectors @ (rotated * inverse[:, None])
        return dual, dual / (squares @ inverse)[:, None]

    dual, errors = min(map(solve, PENALTIES), key=lambda solution: np.sum(solution[1] ** 2))
    coefficients = features @ (dual / len(features)).astype(np.float32) / spread
    linear = Linear(*terms, coefficients, prior - centre @ coefficients, centre)
    return Ridge(linear, targets - errors / roots[:, None], labels)


def average_ridges(ridges: list[Ridge]) -> Linear:
    """The mean ridge, scaled so that the softmax of held-out scores has the least log loss."""
    scores = np.concatenate([ridge.held_out for ridge in ridges])
    codes = np.concatenate([ridge.labels.codes for ridge in ridges])
    weights = np.concatenate([ridge.labels.weights for ridge in ridges])
    scores -= scores.max(axis=1, keepdims=True)
    # As in Platt scaling, one series' worth of doubt keeps a perfect fit from infinite confidence.
    doubt = 1 / (len(codes) + 2)
    right = (1 - doubt) * scores[np.arange(len(codes)), codes] + doubt * scores.mean(axis=1)
    losses = [weights @ (np.log(np.exp(s * scores).sum(axis=1)) - s * right) for s in SHARPNESSES]
    sharpness = SHARPNESSES[np.argmin(losses)]
    coefficients, intercept, typical = (
        np.asarray(scale / len(ridges) * sum(ridge.linear[i] for ridge in ridges), np.float32)
        for i, scale in ((3, sharpness), (4, sharpness), (5, 1))
    )
    return Linear(*ridges[0].linear[:3], coefficients, intercept, typical)


def linear_importances(linear: Linear, class_means: np.ndarray) -> np.ndarray:
    """Per feature, how far it lifts each class's score for that class's mean series."""
    terms = ramps(class_means.T[linear.feature], linear) - linear.typical[:, None]
    lifts = np.bincount(linear.feature, (terms * linear.coefficients).sum(1), class_means.shape[1])
    return np.maximum(lifts, 0)
