"""Lets the data say how much each family of features counts.

The forest picks its candidates from a list of *draws*, in which a feature may stand several times.
So a family's number of draws sets how much it counts there.
"""

from typing import NamedTuple

import numpy as np

from .families import FAMILIES
from .families.base import Context
from .linear import Moments, make_terms
from .table import FeatureTable
from .training import TrainingSet

N_DRAWS = 8192
N_TRIED = 1024  # of each family's best features judge it,
N_JUDGES = 384  # on so many series
STEEPNESS = 3  # a family's weight falls with this power of its error
HOPELESS = 2.0  # times the least error: such a family is left out
EXCELLENT = 0.03  # share of the error of guessing, below which errors count as much the same
LENGTH_SHARE = 0.01  # of the paper's draws


class Weighed(NamedTuple):
    rows: np.ndarray  # of the features that are kept, ascending
    draws: np.ndarray  # positions in `rows`
    groups: np.ndarray  # for each of `rows`, its position in `weights`
    weights: np.ndarray  # summing to 1


def paper_draws(table: FeatureTable, context: Context) -> np.ndarray:
    """For a table of the searched intervals, and perhaps the length."""
    repeats = context.search.repeats
    # As in the paper, an interval counts as often as it was found. But channels tell most in
    # combination, and trees combine them better when no channel's favourites crowd the draw.
    counts = repeats if context.preparation.n_channels == 1 else np.ones_like(repeats)
    if len(table) > len(counts):
        counts = np.append(counts, max(int(LENGTH_SHARE * counts.sum()), 1))
    return np.repeat(np.arange(len(table)), counts)


def weigh_families(data: TrainingSet, table: FeatureTable, context: Context) -> Weighed:
    """Each family is judged by the leave-one-out error of a ridge on its best features."""
    seed = context.settings.seed
    moments = Moments.of(data.try_features(table, context.search.numbers), data.labels)
    rankings = _rank(table, moments)
    if not rankings:  # no feature varies
        first = np.zeros(1, np.int64)
        return Weighed(rows=first, draws=first, groups=first, weights=np.ones(1))

    rows, groups = _best(rankings, [N_TRIED] * len(rankings))
    terms = make_terms(moments.take(rows), groups)
    errors = data.family_errors(rows, terms, data.labels.sample(N_JUDGES, 2, seed))
    errors += EXCELLENT * np.mean(moments.shares * (1 - moments.shares)) + 1e-9
    ratios = errors / errors.min()
    # Rounded, so that the last bits of a sum cannot move a draw from one family to another.
    weights = np.where(ratios < HOPELESS, np.round(ratios**-STEEPNESS, 2), 0)
    weights /= weights.sum()

    n_draws = min(N_DRAWS, sum(map(len, rankings)))
    quotas = np.ceil(weights * n_draws).astype(int)
    rows, groups = _best(rankings, quotas)
    generator = np.random.default_rng([seed, 2])
    members = (generator.permutation(np.flatnonzero(groups == g)) for g in range(len(quotas)))
    draws = np.concatenate([np.resize(own, n) for own, n in zip(members, quotas, strict=True)])
    return Weighed(rows, draws, groups, weights)


def _rank(table: FeatureTable, moments: Moments) -> list[np.ndarray]:
    """For each group of families, its features that vary; those that part the classes first."""
    separations = moments.separations().astype(np.float32)
    members: dict[str, list[np.ndarray]] = {}
    for name, own in table.family_rows().items():
        for group, rows in FAMILIES[name].groups(table.take(own)).items():
            members.setdefault(group, []).append(own.start + rows)
    rankings = []
    for parts in members.values():
        rows = np.concatenate(parts)
        rows = rows[separations[rows] >= 0]
        rankings.append(rows[np.argsort(-separations[rows], kind="stable")])
    return [rows for rows in rankings if len(rows)]


def _best(
    rankings: list[np.ndarray], counts: list[int] | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first rows of each ranking, in ascending order; and the ranking that each came from."""
    parts = [rows[:count] for rows, count in zip(rankings, counts, strict=True)]
    rows = np.concatenate(parts)
    order = np.argsort(rows)
    return rows[order], np.repeat(np.arange(len(parts)), list(map(len, parts)))[order]
