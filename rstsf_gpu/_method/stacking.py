"""Stacking: one set of out-of-fold predictions settles how the parts of a model count.

Each estimate shrinks towards a fixed value, as far as there are few series or few groups.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .calibration import LUCK, Truth, calibrate
from .labels import Labels
from .linear import RidgePlan
from .novelty import doubt
from .out_of_fold import Fold
from .scaling import Scaling
from .screening import FeatureSet, Screening, screen
from .settings import Settings
from .target import Errors
from .training import Values

N_CANDIDATES = 8192  # of the forest, which the sets share by their weights
N_FOLD_CANDIDATES = 2048  # of a fold's forest
PENALTIES = (0.01, 0.1, 1.0, 10.0)
NEARLY = 0.03  # the least penalty wins whose signal to noise is within this share of the best
EXCELLENT = 0.03  # share of the variance, below which errors count as much the same
LEAST_WEIGHT = 0.1  # of the best set's: a lighter one is left out
USUAL_SHARE = 0.7  # of the ridge in a prediction
DOUBT = 100  # series' worth of belief in the fixed values


class Stack(NamedTuple):
    multiplicities: np.ndarray  # (n_features,) among the forest's candidates; 0 leaves one out
    ridge: RidgePlan | None = None  # for the features that are kept
    linear_share: float = 0.0
    errors: Errors | None = None  # of a regression
    doubts: np.ndarray | None = None  # of a multi-scale classifier, for each series of the sample


def stack(
    sets: list[FeatureSet], n_series: int, labels: Labels, settings: Settings, values: Values
) -> Stack:
    """For a multi-scale model. `labels` are those of a sample of `n_series`, with its folds."""
    balanced = labels.balanced()
    truth = Truth(balanced)
    screening = screen(values, sets, balanced)
    sets = screening.varying(sets)
    folds = [Fold(values, balanced, number) for number in range(labels.n_folds)]

    def over_folds(predict: Callable[[Fold], np.ndarray]) -> np.ndarray:
        return np.sum(values.each(predict, folds), axis=0)

    ridges = over_folds(lambda fold: fold.try_sets(screening, sets))
    count = N_FOLD_CANDIDATES // len(sets)  # alike, since trees may find what no ridge can
    sqrt_features = replace(settings, max_features="sqrt")  # so that the transformer chooses alike
    forest, *shuffled = over_folds(
        lambda fold: fold.try_forest(fold.best(count), sqrt_features, shuffles=True)
    )
    weights = _weigh_together(ridges, forest, shuffled, truth)

    scores = over_folds(lambda fold: fold.try_together(weights, PENALTIES))
    ratios = _signal_to_noise(scores, truth, floor=EXCELLENT)
    best = np.argmax(ratios >= (1 - NEARLY) * ratios.max())
    calibration = calibrate(scores[best], balanced, n_series)
    ridge = calibration.slope * scores[best] + calibration.offsets
    share = _choose_share(ridge, forest, labels)

    multiplicities, scales = _keep_features(screening, sets, weights)
    kept = multiplicities > 0
    scaling = Scaling(*(array[kept] for array in screening.scaling))
    plan = RidgePlan(scaling, scales[kept], PENALTIES[best], calibration)
    if labels.is_numeric:
        return Stack(
            multiplicities, plan, share, _errors(forest + share * (ridge - forest), labels)
        )
    return Stack(multiplicities, plan, share, doubts=_doubts(ridge, forest, share, labels))


def _doubts(ridge: np.ndarray, forest: np.ndarray, share: float, labels: Labels) -> np.ndarray:
    """As the model would have them, with the classes as common as they are in all the series."""
    prior = labels.class_shares()
    forest = forest * prior / np.bincount(labels.codes)
    forest /= forest.sum(axis=1, keepdims=True) + 1e-300
    return doubt(forest + share * (softmax(ridge + np.log(prior), axis=1) - forest))


def forest_errors(
    candidates: FeatureSet, labels: Labels, settings: Settings, values: Values
) -> Errors:
    """For a regression by the paper's forest. The candidates' rows may repeat."""

    def predict(fold: int) -> np.ndarray:
        return Fold(values, labels, fold).try_forest([candidates.without(fold)], settings)[0]

    return _errors(np.sum(values.each(predict, range(labels.n_folds)), axis=0), labels)


def _weigh_alone(ridges: np.ndarray, truth: Truth) -> np.ndarray:
    """By the square of each set's own signal over its noise; equally, if all is luck."""
    luck = LUCK / 2 / (max(truth.n_effective, 1) * np.sqrt(truth.n_dimensions))
    return normalised(_signal_to_noise(ridges, truth, floor=luck) ** 2)


def _signal_to_noise(scores: np.ndarray, truth: Truth, floor: float) -> np.ndarray:
    r_squared = np.array([truth.r_squared(own) for own in scores])
    return (r_squared + floor) / (1 + EXCELLENT - r_squared)


def _weigh_together(
    ridges: np.ndarray,
    forest: np.ndarray,
    shuffled: list[np.ndarray],
    truth: Truth,
) -> np.ndarray:
    """By the coefficient of each set's ridge, and its permutation importance in the forest's."""
    columns = [*ridges, truth.centred(forest)]
    coefficients = truth.regress(columns)

    errors = [truth.centred(one) - truth.targets for one in (forest, *shuffled)]
    losses = np.array([truth.product(own, own) for own in errors])
    importances = normalised(np.maximum(losses[1:] - losses[0], 0))
    together = normalised(coefficients[:-1] + coefficients[-1] * importances)

    confidence = truth.confidence(DOUBT) * truth.shrinkage(np.tensordot(coefficients, columns, 1))
    alone = _weigh_alone(ridges, truth)
    weights = alone + confidence * (together - alone)
    # Rounded, so that the last bits of a sum cannot move a candidate from one set to another.
    relative = np.round(weights / weights.max(), 2)
    return normalised(np.where(relative < LEAST_WEIGHT, 0, relative))


def _choose_share(ridge: np.ndarray, forest: np.ndarray, labels: Labels) -> float:
    """The ridge's share, by the two coefficients: a forest that is right but timid counts fully."""
    if not labels.is_numeric:  # a forest takes classes to be as common as they are in the sample
        counts = np.bincount(labels.codes)
        labels = labels.with_class_shares(counts)
        ridge = softmax(ridge + np.log(counts), axis=1)
    truth = Truth(labels)
    ridge, forest = truth.centred(ridge), truth.centred(forest)
    coefficients = truth.regress([ridge, forest]) * [truth.shrinkage(ridge), 1]
    if not coefficients.any():
        return USUAL_SHARE
    move = truth.confidence(DOUBT / 2) * (normalised(coefficients)[0] - USUAL_SHARE)
    if not labels.is_numeric:  # two that name nearly every class rightly are as good
        unexplained = 1 - min(truth.r_squared(ridge), truth.r_squared(forest))
        move *= unexplained / (unexplained + EXCELLENT)
    if move < 0:  # a forest that only knows the groups by heart has earned nothing
        move *= truth.shrinkage(forest)
    return round(float(USUAL_SHARE + move), 2)


def _keep_features(
    screening: Screening, sets: list[FeatureSet], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Every feature's multiplicity in the forest, and its scale in the ridge."""
    n_candidates = min(N_CANDIDATES, sum(len(one.rows) for one in sets))
    multiplicities = np.zeros(len(screening.spreads), np.int32)
    scales = np.zeros(len(screening.spreads), np.float32)
    for one, weight in zip(sets, weights.tolist(), strict=True):
        if weight:
            quota = int(np.ceil(weight * n_candidates))
            best = screening.best_in_few_bundles(one, quota)
            np.add.at(multiplicities, np.resize(best.rows, max(quota, len(best.rows))), 1)
            scales[best.rows] = np.sqrt(weight) * best.scales
    return multiplicities, scales


def _errors(predictions: np.ndarray, labels: Labels) -> Errors:
    sizes = np.abs(predictions - labels.targets)[:, 0] + np.finfo(np.float32).eps  # for rounding
    order = np.argsort(sizes)
    return Errors(sizes[order], labels.shares[order])


def normalised(weights: np.ndarray) -> np.ndarray:
    return weights / (weights.sum() or 1.0)
