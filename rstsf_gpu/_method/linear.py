"""The multi-scale models' linear part: ridges on subsets of series, averaged."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array, Backend, Linear
from rstsf_gpu._backends.cpu import CpuBackend

from .calibration import Calibration
from .labels import Labels
from .scaling import Scaling, to_terms

SUBSET = 768  # series per ridge: its cost is cubic in this, and so linear in their total


class RidgePlan(NamedTuple):
    """All that is settled before the ridges see their series."""

    scaling: Scaling
    scales: np.ndarray  # (n_terms,) float32: the scaled terms' variances add up to about 1
    penalty: float
    calibration: Calibration


class Ridge(NamedTuple):
    coefficients: np.ndarray  # (n_terms, n_outputs)
    intercept: np.ndarray  # (n_outputs,)
    typical: np.ndarray  # (n_terms,): each term's mean
    has_seen: np.ndarray  # (n_outputs,): whether it had any series of each


def ridge_subsets(labels: Labels, seed: int) -> list[np.ndarray]:
    """Of at most `SUBSET` series, and more of the rare classes: a ridge needs a fair number."""
    return labels.deal(-(-len(labels) // SUBSET), seed, least=SUBSET // 8 // labels.n_classes)


def solve_ridges(
    backend: Backend, gram: Array, labels: Labels, penalties: Sequence[float]
) -> list[Array]:
    """For each penalty, the series' parts in the coefficients: float32 (n_series, n_outputs).

    `gram` holds the products of centred terms.
    """
    xp = backend.xp
    roots = backend.to_device(np.sqrt(labels.shares * len(labels))[:, None])
    system = xp.astype(gram, xp.float64)
    system *= roots
    system *= roots.T
    wanted = roots * backend.to_device(labels.targets - labels.shares @ labels.targets)
    return [xp.astype(roots * backend.solve(system, one, wanted), xp.float32) for one in penalties]


def fit_ridge(
    plan: RidgePlan, class_shares: np.ndarray, backend: Backend, values: np.ndarray, labels: Labels
) -> Ridge:
    """It may overwrite float32 `values` (n_terms, n_series). The shares are among all series."""
    labels = labels.with_class_shares(class_shares)
    balanced = labels.balanced()
    send, fetch = backend.to_device, backend.to_host
    with backend.activate():
        terms = to_terms(backend, send(values), *plan.scaling)
        typical = fetch(backend.matmul(terms, send(labels.shares.astype(np.float32))))
        means = backend.matmul(terms, send(balanced.shares.astype(np.float32)))
        terms -= means[:, None]
        terms *= send(plan.scales)[:, None]
        (dual,) = solve_ridges(backend, backend.matmul(terms.T, terms), balanced, [plan.penalty])
        coefficients = fetch(backend.matmul(terms, dual)) * plan.scales[:, None]
        intercept = -np.einsum("t,to->o", fetch(means), coefficients, dtype=np.float64)
    has_seen = np.ones(1) if labels.is_numeric else labels.class_shares() > 0
    return Ridge(coefficients, intercept, typical, has_seen)


def average_ridges(plan: RidgePlan, class_shares: np.ndarray, ridges: list[Ridge]) -> Linear:
    """A class's score comes only from the ridges that saw it, or a small class would be diluted."""
    seen = np.array([ridge.has_seen for ridge in ridges])
    offsets = np.log(class_shares) if seen.shape[1] > 1 else np.zeros(1)
    if np.size(plan.calibration.offsets) == len(offsets):  # the sample may have had fewer classes
        offsets += plan.calibration.offsets
    says = plan.calibration.slope * seen / seen.sum(axis=0)
    coefficients = sum(say * ridge.coefficients for say, ridge in zip(says, ridges, strict=True))
    intercept = offsets + np.sum(says * [ridge.intercept for ridge in ridges], axis=0)
    typical = np.mean([ridge.typical for ridge in ridges], axis=0)
    return Linear(
        feature=np.arange(len(typical), dtype=np.int32),
        knot=plan.scaling.knot,
        gain=plan.scaling.gain,
        coefficients=np.asarray(coefficients, np.float32),
        intercept=intercept.astype(np.float32),
        typical=typical,
    )


def centred_terms(features: np.ndarray, linear: Linear) -> np.ndarray:
    """(n_features, n_series) -> float64 (n_terms, n_series), about their means in training."""
    terms = to_terms(CpuBackend(), features[linear.feature], linear.knot, linear.gain)
    return terms.astype(np.float64) - linear.typical[:, None]


def linear_importances(linear: Linear, class_means: np.ndarray, class_targets: Any) -> np.ndarray:
    """Per feature, how far it moves the score of each class's mean series towards its targets."""
    terms = centred_terms(class_means.T, linear)
    term_lifts = (terms * (linear.coefficients @ class_targets.T)).sum(axis=1)
    lifts = np.bincount(linear.feature, term_lifts, class_means.shape[1])
    return np.maximum(lifts, 0)
