"""Scores as functions of weights on clusters of rows.

Weights of 1 give the scores themselves, a single 1 those of one group, and random counts those
of a bootstrap. A score that is undefined is NaN.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from rstsf_gpu._detection.matching import Matching, tally

from .answers import Answers

N_RESAMPLES = 1000
CONFIDENCE = 0.95
MOST_UNDEFINED = 0.2  # of the resamples; with more, the score rests on a single group
COVERAGE = 0.9  # of the interval that a regression is scored on
MOST_NUMBERS = 2**20  # in one temporary array

Scores = dict[str, np.ndarray]
Measure = Callable[[np.ndarray], Scores]  # from weights (n_sets, n_clusters), one for each set


class Events(NamedTuple):
    """For each of a detector's windows, (n_windows,)."""

    episodes: np.ndarray  # true ones that start there
    found: np.ndarray
    false_alarms: np.ndarray
    delays: np.ndarray  # the sum for those found, in steps


def count_events(answers: Answers, matching: Matching) -> Events:
    assert answers.detection
    timeline, background, lag, truth = answers.detection
    assert truth and background is not None
    onsets, delays, false_alarms = tally(timeline, answers.predicted, truth, background, matching)
    found = ~np.isnan(delays)

    def count(places: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(timeline.find_windows(places), weights, len(answers))

    waits = count(onsets[found], np.maximum(delays[found] + lag, 0))
    return Events(count(onsets), count(onsets[found]), count(false_alarms), waits)


class Scorer:
    """`clusters` numbers each row's, from 0."""

    def __init__(self, answers: Answers, clusters: np.ndarray, events: Events | None) -> None:
        self._answers, self._clusters = answers, clusters
        self.n_clusters = int(clusters.max()) + 1
        self._measures = [self._of_events(events)] if events else []
        if answers.classes is None:
            self._measures.append(self._of_numbers())
        else:
            self._measures += [self._of_labels(), self._of_ranks()]

    def overall(self) -> dict[str, float]:
        scores = self._measure(1, lambda _: np.ones((1, self.n_clusters)))
        return {name: float(values[0]) for name, values in scores.items()}

    def by_cluster(self) -> Scores:
        return self._measure(
            self.n_clusters, lambda rows: np.eye(len(rows), self.n_clusters, rows[0])
        )

    def ranges(self, seed: int) -> dict[str, tuple[float, float]]:
        """Percentiles of a bootstrap, widened as Student's t says, since clusters may be few."""
        n, generator = self.n_clusters, np.random.default_rng(seed)
        if n < 2:
            return dict.fromkeys(self.overall(), (np.nan, np.nan))

        def resample(rows: np.ndarray) -> np.ndarray:
            return np.array(
                [np.bincount(generator.integers(n, size=n), None, n) for _ in rows], float
            )

        tail = stats.norm.cdf(np.sqrt(n / (n - 1)) * stats.t.ppf((1 - CONFIDENCE) / 2, n - 1))
        resamples = self._measure(N_RESAMPLES, resample)
        # These have a value even if only one class is left, but it then means something else.
        if not np.isnan(self.overall().get("auc", np.nan)):
            for name in ("balanced_accuracy", "kappa", "macro_f1"):
                resamples[name][np.isnan(resamples["auc"])] = np.nan
        ranges = {}
        for name, values in resamples.items():
            is_sound = np.isnan(values).mean() <= MOST_UNDEFINED
            low, high = np.nanquantile(values, [tail, 1 - tail]) if is_sound else (np.nan, np.nan)
            ranges[name] = (float(low), float(high)) if low != high else self._unseen(name, low)
        return ranges

    def _unseen(self, name: str, value: float) -> tuple[float, float]:
        """The range of a score on which all resamples agree: what so few could have missed."""
        tail, value = (1 - CONFIDENCE) / 2, float(value)
        if name == "false_alarms_per_hour":  # by Poisson's law
            hours = self._answers.cases[2].sum() / (self._answers.data.sampling_rate or 1) / 3600
            return value, value - float(np.log(tail) / hours)
        if name in ("rmse", "mae", "r2", "delay") or value < 0:
            return value, value
        alike = tail ** (1 / self.n_clusters)  # the least share of clusters that are like these
        return alike * value, 1 - alike * (1 - value)

    @np.errstate(divide="ignore", invalid="ignore")
    def _measure(self, n_sets: int, weigh: Callable[[np.ndarray], np.ndarray]) -> Scores:
        size = max(MOST_NUMBERS // len(self._answers), 1)
        parts = []
        for first in range(0, n_sets, size):
            weights = weigh(np.arange(first, min(first + size, n_sets)))
            parts.append({k: v for one in self._measures for k, v in one(weights).items()})
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _sums(self, *columns: np.ndarray) -> np.ndarray:
        """(n_clusters, n_columns), from a value for each row."""
        return np.column_stack([np.bincount(self._clusters, one) for one in columns])

    def _table(
        self, columns: np.ndarray, n_columns: int, chosen: np.ndarray | bool = True
    ) -> sparse.csr_array:
        """(n_clusters, n_columns): how many of the chosen cases each has in each column."""
        rows, _, counts = self._answers.cases
        entries = np.multiply(counts, chosen, dtype=float), (self._clusters[rows], columns)
        table = sparse.csr_array(entries, shape=(self.n_clusters, n_columns))
        table.eliminate_zeros()
        return table

    def _of_labels(self) -> Measure:
        rows, truth, _ = self._answers.cases
        predicted, n_classes = self._answers.predicted[rows], len(self._answers.names)
        tables = [
            self._table(truth, n_classes),
            self._table(predicted, n_classes),
            self._table(truth, n_classes, truth == predicted),
        ]

        def measure(weights: np.ndarray) -> Scores:
            n_true, n_predicted, n_right = (weights @ table for table in tables)
            total = n_true.sum(axis=1)
            accuracy = n_right.sum(axis=1) / total
            by_chance = np.sum(n_true * n_predicted, axis=1) / total**2
            return {
                "accuracy": accuracy,
                "balanced_accuracy": _mean_of_defined(n_right / n_true),
                "kappa": (accuracy - by_chance) / (1 - by_chance),
                "macro_f1": _mean_of_defined(2 * n_right / (n_true + n_predicted)),
            }

        return measure

    def _of_ranks(self) -> Measure:
        tables = list(self._rank_tables())

        def measure(weights: np.ndarray) -> Scores:
            aucs, precisions = np.full((2, len(weights), max(len(tables), 1)), np.nan)
            for i, pair in enumerate(tables):
                positives, above, tied = (weights @ table for table in pair)
                n_false = np.cumsum(above + tied, axis=1)
                n_true = np.cumsum(positives, axis=1)
                ahead = np.sum(positives * (n_false - tied / 2), axis=1)
                aucs[:, i] = 1 - ahead / (n_true[:, -1] * n_false[:, -1])
                precision = n_true / np.maximum(n_true + n_false, 1)
                precisions[:, i] = np.sum(positives * precision, axis=1) / n_true[:, -1]
            return {
                "auc": _mean_of_defined(aucs),
                "average_precision": _mean_of_defined(precisions),
            }

        return measure

    def _rank_tables(self) -> Iterator[list[sparse.csr_array]]:
        """For each class that is sought, by its members' probabilities from the highest down:
        its members, the others above them, and the others that tie with them."""
        rows, truth, _ = self._answers.cases
        for code in sought_classes(self._answers):
            doubts, is_member = -self._answers.outputs[rows, code], truth == code
            levels = np.r_[np.unique(doubts[is_member]), np.inf]
            places = np.searchsorted(levels, doubts)
            is_tied = levels[places] == doubts
            kinds = is_member, ~is_tied, ~is_member & is_tied
            yield [self._table(places, len(levels), chosen) for chosen in kinds]

    def _of_numbers(self) -> Measure:
        answers = self._answers
        assert answers.truth is not None
        size = np.abs(answers.truth).max() or 1.0  # squares would overflow, or vanish
        errors = np.abs(answers.outputs / size - answers.truth / size)
        centred = answers.truth / size - np.mean(answers.truth / size)
        is_covered = errors <= (0 if answers.margins is None else answers.margins / size)
        sums = self._sums(np.ones(len(errors)), errors**2, errors, centred, centred**2, is_covered)

        def measure(weights: np.ndarray) -> Scores:
            totals = (weights @ sums).T
            squared, absolute, mean, square, coverage = totals[1:] / totals[0]
            variance = square - mean**2
            r2 = 1 - squared / np.where(variance > 1e-12 * square, variance, np.nan)
            scores = {"rmse": size * np.sqrt(squared), "mae": size * absolute, "r2": r2}
            return scores if answers.margins is None else scores | {"coverage": coverage}

        return measure

    def _of_events(self, events: Events) -> Measure:
        answers = self._answers
        assert answers.detection
        rows, truth, counts = answers.cases
        background, rate = answers.detection.background, answers.data.sampling_rate
        steps = np.bincount(rows, counts, len(answers))
        normal = np.bincount(rows, counts * (truth == background), len(answers))
        sums = self._sums(*events, steps, normal, normal * (answers.predicted != background))

        def measure(weights: np.ndarray) -> Scores:
            episodes, found, false_alarms, delays, steps, normal, in_alarm = (weights @ sums).T
            per_step = np.where(normal > 0, false_alarms / steps, np.nan)
            per_hour = {"false_alarms_per_hour": 3600 * rate * per_step} if rate else {}
            return {
                "episodes_found": found / episodes,
                **per_hour,
                "normal_time_in_alarm": in_alarm / normal,
                "delay": delays / found / (rate or 1),
            }

        return measure


def sought_classes(answers: Answers) -> list[int]:
    """Those whose AUC counts: a detector's events; else the rarer of two classes; else all."""
    _, truth, counts = answers.cases
    totals = np.bincount(truth, counts)
    present = np.flatnonzero(totals).tolist()
    if answers.detection and answers.detection.background is not None:
        return [code for code in present if code != answers.detection.background]
    return [min(reversed(present), key=totals.__getitem__)] if len(present) == 2 else present


def _mean_of_defined(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=1) / np.sum(~np.isnan(values), axis=1)
