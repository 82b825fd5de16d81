"""Lets held-out series say how much each group of features counts. Values in, values out.

The forest picks its candidates from a list of *draws*, in which a feature may stand several times.
So a group's number of draws sets how much it counts there.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .blending import Trial
from .held_out import hold_out
from .labels import Labels
from .linear import RidgePlan
from .scaling import Scaling, learn_scaling, to_terms
from .training import Mapper

ALL = -1  # as a fold: none is held out
N_DRAWS = 8192
N_TRIED = 512  # of each group's best features judge it,
N_JUDGES = 384  # on so many series
CHOICE = 4  # a group keeps its best lots, until they have so many features for each of its draws
TRIED_PENALTIES = (0.1, 3.0)
PENALTIES = (0.01, 0.1, 1.0, 10.0, 100.0)  # against terms whose variances add up to 1
NEARLY = 0.01  # of log loss: the least penalty within this wins, as it serves rare classes best
EXCELLENT = 0.03  # share of the variance, below which errors count as much the same
LEAST_WEIGHT = 0.1  # of the best group's: a lighter one is left out
RAMP = 2.0  # standard deviations about the mean, beyond which a feature says no more
WHOLE_RAMP = 5.0  # features that cancel each other's noise must stay nearly linear
NUMBER_RAMP = 8.0  # and a number follows its features into their tails
LEAST_SPREAD = 0.02  # keeps a ramp that few series reach from dominating
LEAST_SEPARATION = 1e-3
VALUES_AT_ONCE = 2**17  # which stay in cache


class Group(NamedTuple):
    """Features that are weighed as one."""

    rows: np.ndarray
    out_of_fold: np.ndarray  # for each, bit k says that fold k's series had no say in finding it
    lots: np.ndarray  # for each, a number that those which are computed together share
    whole: bool  # they tell only together, so all are kept and count alike

    def take(self, chosen: np.ndarray) -> "Group":
        return Group(self.rows[chosen], self.out_of_fold[chosen], self.lots[chosen], self.whole)

    def without(self, fold: int) -> "Group":
        """Those that were found without a fold's series."""
        return self if fold == ALL else self.take(self.out_of_fold >> fold & 1 == 1)


class Weighed(NamedTuple):
    rows: np.ndarray  # of the features that are kept, ascending
    draws: np.ndarray  # positions in `rows`
    ridge_plan: RidgePlan
    trial: Trial | None  # only for a regression


class Merits(NamedTuple):
    """What each feature does alone."""

    scaling: Scaling
    spreads: np.ndarray  # (n_features,) of the scaling
    # (n_folds + 1, n_features): the share of a term's variance that the targets explain, without
    # each fold's series, and last with all.
    separations: np.ndarray

    def best(self, group: Group, fold: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """A group's best rows, and scales with which their variances add up to 1."""
        rows = group.without(fold).rows
        worths = np.ones(len(rows), np.float32)
        if not group.whole:
            rows = rows[np.argsort(-self.separations[fold, rows], kind="stable")[:count]]
            worths = self.separations[fold, rows] + LEAST_SEPARATION
        return rows, np.sqrt(worths / worths.sum()) / self.spreads[rows]


def weigh(
    values: np.ndarray, groups: list[Group], labels: Labels, seed: int, each: Mapper
) -> Weighed:
    """`values` is float32 (n_features, n_series)."""
    merits = _find_merits(values, _ramp_widths(len(values), groups, labels), labels, each)
    groups = _varying(groups, merits.scaling)
    positions, judges = labels.sample(N_JUDGES, 2, seed)
    trials = each(partial(_try_group, values, merits, positions, judges), groups)
    weights = _weights(np.array([skill for skill, _ in trials]), judges)

    joint = np.zeros_like(trials[0][1])
    for weight, (_, grams) in zip(weights.tolist(), trials, strict=True):
        joint += weight * grams
    held_out = hold_out(joint, judges, PENALTIES, each)
    found = [one.calibrate() for one in held_out]
    losses = np.array([loss for loss, _ in found])
    best = np.argmax(losses <= losses.min() + NEARLY)

    _, calibration = found[best]

    share_draws = partial(_share_draws, groups, weights, merits, seed)
    drawn, scales = share_draws(ALL)
    rows, draws = np.unique(drawn, return_inverse=True)
    ridge_plan = RidgePlan(merits.scaling.take(rows), scales[rows], PENALTIES[best], calibration)
    trial = None
    if labels.is_numeric:
        ridge = calibration.sharpness * held_out[best].scores
        fold_draws = [share_draws(fold)[0] for fold in range(judges.n_folds)]
        trial = Trial(positions, judges, fold_draws, ridge[:, 0])
    return Weighed(rows, draws, ridge_plan, trial)


def _ramp_widths(n_features: int, groups: list[Group], labels: Labels) -> np.ndarray:
    widths = np.full(n_features, NUMBER_RAMP if labels.is_numeric else RAMP, np.float32)
    for group in groups:
        if group.whole and not labels.is_numeric:
            widths[group.rows] = WHOLE_RAMP
    return widths


def _find_merits(values: np.ndarray, widths: np.ndarray, labels: Labels, each: Mapper) -> Merits:
    shares = labels.shares.astype(np.float32)
    contrasts = _contrasts(labels)

    def of_some(rows: slice) -> tuple[np.ndarray, ...]:
        scaling = learn_scaling(values[rows], shares, widths[rows])
        terms = to_terms(values[rows].copy(), scaling)
        terms -= (terms @ shares)[:, None]
        explained = np.square(contrasts @ terms.T).sum(axis=1)
        variances = np.maximum(np.square(terms, out=terms) @ shares, LEAST_SPREAD**2)
        return *scaling, np.sqrt(variances), explained / variances

    step = VALUES_AT_ONCE // len(labels) + 1
    parts = each(of_some, [slice(first, first + step) for first in range(0, len(values), step)])
    knot, gain, spreads, separations = map(np.hstack, zip(*parts, strict=True))
    return Merits(Scaling(knot, gain), spreads, separations)


def _contrasts(labels: Labels) -> np.ndarray:
    """(n_folds + 1, n_classes, n_series). Products with them, squared, add up to a variance."""
    folds = np.arange(labels.n_folds + 1)[:, None]
    weights = labels.weights * (labels.folds != folds)
    shares = (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300))[:, None]
    targets = labels.targets.T
    centred = targets - (shares * targets).sum(axis=2, keepdims=True)
    sizes = np.sqrt((shares * targets**2).sum(axis=2, keepdims=True))
    return (shares * centred / np.maximum(sizes, 1e-15)).astype(np.float32)


def _varying(groups: list[Group], scaling: Scaling) -> list[Group]:
    """Only the features that vary; or if none does, one to stand for them."""
    found = []
    for group in groups:
        varies = scaling.gain[group.rows] > 0
        if varies.any():
            found.append(group.take(varies))
    first = np.zeros(1, np.int64)
    return found or [Group(first, np.full(1, -1), first, whole=True)]


def _try_group(
    values: np.ndarray, merits: Merits, positions: np.ndarray, judges: Labels, group: Group
) -> tuple[float, np.ndarray]:
    """Its skill on held-out series, and its grams for `hold_out`."""
    grams = np.empty((judges.n_folds, len(judges), len(judges)), np.float32)
    bests = [merits.best(group, fold, N_TRIED) for fold in range(judges.n_folds)]
    tried = np.unique(np.concatenate([rows for rows, _ in bests]))
    all_terms = to_terms(values[tried].take(positions, axis=1), merits.scaling.take(tried))
    for fold, (rows, scales) in enumerate(bests):
        terms = all_terms[np.searchsorted(tried, rows)]
        weights = judges.weights * (judges.folds != fold)
        terms -= (terms @ (weights / (weights.sum() or 1)).astype(np.float32))[:, None]
        terms *= scales[:, None]
        np.matmul(terms.T, terms, out=grams[fold])
    return max(one.skill() for one in hold_out(grams, judges, TRIED_PENALTIES)), grams


def _weights(skills: np.ndarray, judges: Labels) -> np.ndarray:
    """By the square of each group's signal over its noise."""
    luck = 1 / (len(judges) * np.sqrt(max(judges.targets.shape[1] - 1, 1)))
    ratios = (skills + luck) / (1 - skills + EXCELLENT)
    # Rounded, so that the last bits of a sum cannot move a draw from one group to another.
    weights = np.round((ratios / ratios.max()) ** 2, 2)
    weights[weights < LEAST_WEIGHT] = 0
    return weights / weights.sum()


def _share_draws(
    groups: list[Group], weights: np.ndarray, merits: Merits, seed: int, fold: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that the forest draws, without a fold's series; and all scales in the ridge."""
    n_draws = min(N_DRAWS, sum(len(group.rows) for group in groups))
    generator = np.random.default_rng([seed, 2])
    scales = np.zeros(len(merits.spreads), np.float32)
    drawn = []
    for group, weight in zip(groups, weights.tolist(), strict=True):
        if weight:
            quota = int(np.ceil(weight * n_draws))
            rows, own_scales = merits.best(
                _best_lots(group.without(fold), merits.separations[fold], quota), fold, quota
            )
            scales[rows] = np.sqrt(weight) * own_scales
            count = max(quota, len(rows)) if len(rows) else 0
            drawn.append(np.resize(generator.permutation(np.sort(rows)), count))
    return np.concatenate(drawn), scales


def _best_lots(group: Group, separations: np.ndarray, quota: int) -> Group:
    """A feature costs as much as its whole lot, so those that are kept come from few."""
    if group.whole:
        return group
    _, lots, sizes = np.unique(group.lots, return_inverse=True, return_counts=True)
    worths = np.bincount(lots, separations[group.rows] ** 2) / sizes
    order = np.argsort(-worths.astype(np.float32), kind="stable")
    n_kept = np.searchsorted(np.cumsum(sizes[order]), CHOICE * quota) + 1
    return group.take(np.isin(lots, order[:n_kept]))
