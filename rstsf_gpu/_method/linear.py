"""The multi-scale classifier's linear part: ridge classifiers on groups of series, averaged."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from .._backends.base import CLIP, Linear
from .intervals import Intervals
from .layout import split_searched
from .shard import Labels

LINEAR_SHARE = 0.5
GROUP = 1024  # series per ridge: its cost is cubic in this, and so linear in their total
SEARCHED_TERMS = 1024
MAX_TERMS = 8192
PENALTIES = np.logspace(-3, 1, 9)  # per term
SHARPNESSES = np.geomspace(0.25, 64, 17)

_controller = cache(ThreadpoolController)


class Terms(NamedTuple):
    feature: np.ndarray
    mean: np.ndarray
    gain: np.ndarray


class Ridge(NamedTuple):
    linear: Linear
    held_out: np.ndarray  # (n_series, n_classes): each series' scores had it been left out
    labels: Labels


def linear_terms(intervals: Intervals, moments: np.ndarray, totals: np.ndarray, seed: int) -> Terms:
    """The fixed features and a sample of the searched ones, less those that do not vary."""
    mean, square = np.average(moments, axis=0, weights=totals)
    variance = square - mean**2
    varying = np.flatnonzero(variance > np.maximum(1e-12 * square, 1e-60))
    varying = np.random.default_rng([seed, 3]).permutation(varying)
    searched = varying < len(split_searched(intervals)[0])
    chosen = np.concatenate([varying[searched][:SEARCHED_TERMS], varying[~searched]])
    chosen = np.sort(chosen[:MAX_TERMS]).astype(np.int32)
    return Terms(
        chosen, mean[chosen].astype(np.float32), (variance[chosen] ** -0.5).astype(np.float32)
    )


def ridge_groups(labels: Labels, seed: int) -> list[np.ndarray]:
    """Groups of at most `GROUP` series, each with its share of every class."""
    return labels.deal(-(-len(labels.rows) // GROUP), seed)


def ridge_bytes(n_series: int) -> int:
    """What one thread needs for a ridge."""
    size = min(n_series, GROUP)
    return size * (8 * MAX_TERMS + 40 * size)


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """BLAS rounds differently with each thread count, and one seed must give one model."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


def fit_ridge(features: np.ndarray, terms: Terms, labels: Labels) -> Ridge:
    """Fit to `features` (n_terms, n_series), which is overwritten. Leave-one-out sets the penalty."""
    shares = labels.weights / labels.weights.sum()
    roots = np.sqrt(shares * len(shares))
    features -= terms.mean[:, None]
    features *= terms.gain[:, None]
    np.clip(features, -CLIP, CLIP, out=features)
    centre = features @ shares.astype(np.float32)
    features -= centre[:, None]
    features *= roots.astype(np.float32)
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
    coefficients = features @ (dual / len(features)).astype(np.float32)
    linear = Linear(*terms, coefficients, prior - centre @ coefficients)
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
    scale = SHARPNESSES[np.argmin(losses)] / len(ridges)
    coefficients, intercept = (
        np.asarray(scale * sum(ridge.linear[i] for ridge in ridges), np.float32) for i in (3, 4)
    )
    return ridges[0].linear._replace(coefficients=coefficients, intercept=intercept)


def linear_importances(linear: Linear, class_means: np.ndarray) -> np.ndarray:
    """Per feature, how far it lifts each class's score for that class's mean series."""
    typical = np.clip(
        (class_means[:, linear.feature].T - linear.mean[:, None]) * linear.gain[:, None],
        -CLIP,
        CLIP,
    )
    lift = np.maximum((typical * linear.coefficients).sum(axis=1), 0)
    return np.bincount(linear.feature, lift, class_means.shape[1])
