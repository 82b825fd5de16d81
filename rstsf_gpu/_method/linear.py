"""The multi-scale models' linear part: ridges on subsets of series, averaged."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs

from rstsf_gpu._backends.base import Backend, Linear

from .labels import Labels
from .scaling import Scaling, to_terms

LINEAR_SHARE = 0.7  # of each probability
SUBSET = 768  # series per ridge: its cost is cubic in this, and so linear in their total


class Calibration(NamedTuple):
    """The model's scores are `sharpness * s + offsets`, for a ridge's scores s about their mean."""

    sharpness: float
    prior_gain: float = 0.0
    log_prior_gain: float = 0.0

    def offsets(self, prior: np.ndarray) -> np.ndarray:
        """From each output's share of the weight."""
        return self.prior_gain * prior + self.log_prior_gain * np.log(prior)


class RidgePlan(NamedTuple):
    """All that is settled before the ridges see their series."""

    scaling: Scaling
    scales: np.ndarray  # (n_terms,) float32: the scaled terms' variances add up to about 1
    penalty: float
    calibration: Calibration


class Ridge(NamedTuple):
    coefficients: np.ndarray  # (n_terms, n_outputs)
    typical: np.ndarray  # (n_terms,): each term's mean
    totals: np.ndarray  # (n_outputs,): the weight that it saw of each


def ridge_subsets(labels: Labels, seed: int) -> list[np.ndarray]:
    """Subsets of at most `SUBSET` series, each with its share of every class."""
    return labels.deal(-(-len(labels) // SUBSET), seed)


def solve_ridges(gram: np.ndarray, labels: Labels, penalties: Sequence[float]) -> list[np.ndarray]:
    """For each penalty, the series' parts in the coefficients, (n_series, n_outputs).

    The terms must be centred.
    """
    shares, targets = labels.shares, labels.targets
    roots = np.sqrt(shares * len(labels))[:, None]
    system = gram * roots
    system *= roots.T
    diagonal = system.diagonal().copy()
    wanted = roots * (targets - shares @ targets)
    duals = []
    for penalty in penalties:
        np.fill_diagonal(system, diagonal + penalty)
        lower = np.linalg.cholesky(system)  # SciPy's would hold the interpreter's lock
        dual, _ = dpotrs(lower.T, wanted)
        duals.append(roots * dual)
    return duals


def fit_ridge(plan: RidgePlan, backend: Backend, values: np.ndarray, labels: Labels) -> Ridge:
    """Fit to float32 `values` (n_terms, n_series), which it may overwrite."""
    send, fetch = backend.to_device, backend.to_host
    with backend.activate():
        terms = to_terms(send(values), Scaling(*map(send, plan.scaling)))
        means = backend.matmul(terms, send(labels.shares.astype(np.float32)))
        terms -= means[:, None]
        terms *= send(plan.scales)[:, None]
        (dual,) = solve_ridges(fetch(backend.matmul(terms.T, terms)), labels, [plan.penalty])
        unscaled = fetch(backend.matmul(terms, send(dual.astype(np.float32))))
        typical = fetch(means)
    coefficients = unscaled * plan.scales[:, None]
    totals = labels.class_totals()
    return Ridge(coefficients, typical, totals.sum(keepdims=True) if labels.is_numeric else totals)


def average_ridges(plan: RidgePlan, ridges: list[Ridge]) -> Linear:
    """A class's score comes only from the ridges that saw it, or a small class would be diluted."""
    seen = np.array([ridge.totals for ridge in ridges])
    offsets = plan.calibration.offsets(seen.sum(axis=0) / seen.sum())
    says = plan.calibration.sharpness * seen / seen.sum(axis=0)
    coefficients = sum(say * ridge.coefficients for say, ridge in zip(says, ridges, strict=True))
    typical = np.mean([ridge.typical for ridge in ridges], axis=0)
    return Linear(
        feature=np.arange(len(typical), dtype=np.int32),
        knot=plan.scaling.knot,
        gain=plan.scaling.gain,
        coefficients=np.asarray(coefficients, np.float32),
        intercept=np.asarray(offsets - np.einsum("t,tc->c", typical, coefficients), np.float32),
        typical=typical,
    )


def linear_importances(linear: Linear, class_means: np.ndarray, class_targets: Any) -> np.ndarray:
    """Per feature, how far it moves the score of each class's mean series towards its targets."""
    terms = to_terms(class_means.T[linear.feature], linear) - linear.typical[:, None]
    term_lifts = (terms * (linear.coefficients @ class_targets.T)).sum(axis=1)
    lifts = np.bincount(linear.feature, term_lifts, class_means.shape[1])
    return np.maximum(lifts, 0)
