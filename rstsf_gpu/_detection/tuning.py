"""Chooses a detector's rule, from probabilities that classifiers gave on held-out recordings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .matching import Matching, tally
from .rule import Rule, to_scores, usual_level
from .timeline import Labelled, Timeline

LEANS = (0.0, 0.5, 1.0)
SMOOTHINGS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0)
N_THRESHOLDS = 65
BLUR = 3  # thresholds: a broad hill of kappa holds on new people, and a narrow peak does not
LEAST_GAIN = 0.005  # of kappa, for which a rule may lean or smooth more
NEARLY = 0.02  # of the episodes: among rules so near the best, kappa decides


class Budget(NamedTuple):
    background: int
    false_alarms: float  # for each time step


class Trade(NamedTuple):
    """What a detector does at one threshold."""

    offset: float  # of the background
    found: float  # share of the episodes
    false_alarms: float  # for each time step
    in_alarm: float  # share of the normal time
    kappa: float


class Judge:
    """Scores the classes that a timeline's windows are given. The truth has class numbers."""

    def __init__(self, timeline: Timeline, truth: Labelled, n_classes: int) -> None:
        self._timeline, self._truth = timeline, truth
        shared, rows, places = timeline.spans.intersect(truth.spans)
        self._n_steps = shared.sizes.sum()
        # Of all the time: how much each window has of each class.
        self._shares = np.zeros((len(timeline), n_classes))
        np.add.at(self._shares, (rows, truth.labels[places]), shared.sizes / self._n_steps)
        self._totals, self._sizes = self._shares.sum(axis=0), self._shares.sum(axis=1)

    def _agreement(self, codes: np.ndarray) -> np.ndarray:
        """(2, n_windows): each window's part in the observed agreement, and in that by chance."""
        return np.stack(
            [self._shares[np.arange(len(codes)), codes], self._sizes * self._totals[codes]]
        )

    def kappa(self, codes: np.ndarray) -> float:
        return float(_kappa(*self._agreement(codes).sum(axis=1)))

    def best_offsets(self, scores: np.ndarray) -> np.ndarray:
        """One class after another gets the threshold with the best kappa."""
        offsets, winners = np.zeros(scores.shape[1]), scores.argmax(axis=1)
        rows = np.arange(len(scores))
        present = np.argsort(-self._totals, kind="stable")[: np.count_nonzero(self._totals)]
        # Two classes have one threshold. With more, each moves the others' best.
        for code in present[1:] if len(present) <= 2 else np.tile(present, 2):
            rivals, own = winners.copy(), winners == code
            rivals[own] = _rivals(scores[own] + offsets, code)
            margins = scores[:, code] - scores[rows, rivals] - offsets[rivals]
            thresholds = _thresholds(margins)
            # At each threshold, the windows up to it have gone over to their rivals.
            turns = np.searchsorted(thresholds, margins)
            kept = self._agreement(np.full(len(rows), code))
            changes = [
                np.bincount(turns, one, N_THRESHOLDS) for one in self._agreement(rivals) - kept
            ]
            kappas = _kappa(*(kept.sum(axis=1, keepdims=True) + np.cumsum(changes, axis=1)))
            kappas = gaussian_filter1d(kappas, BLUR, mode="nearest")
            best = np.flatnonzero(kappas >= kappas.max() - 1e-9)
            offsets[code] = -thresholds[best[len(best) // 2]]
            winners = np.where(margins + offsets[code] > 0, code, rivals)
        return offsets

    def trades(self, scores: np.ndarray, background: int, matching: Matching) -> Iterator[Trade]:
        """From no alarm at all, down to an endless one."""
        rivals = _rivals(scores, background)
        margins = scores[np.arange(len(scores)), rivals] - scores[:, background]
        normal = self._shares[:, background] / (self._totals[background] or 1)
        for threshold in _thresholds(margins)[::-1].tolist():
            is_alarm = margins > threshold
            codes = np.where(is_alarm, rivals, background)
            counts = tally(self._timeline, codes, self._truth, background, matching)
            yield Trade(
                offset=threshold,
                found=counts.n_found / max(len(counts.onsets), 1),
                false_alarms=len(counts.false_alarms) / self._n_steps,
                in_alarm=float(normal[is_alarm].sum()),
                kappa=self.kappa(codes),
            )


def choose_rule(
    probabilities: np.ndarray, timeline: Timeline, judge: Judge, live: bool, budget: Budget | None
) -> tuple[Rule, float]:
    """The best rule, and its merit: kappa, or with a budget the share of episodes found."""
    scores = to_scores(probabilities)
    plain = Rule(np.zeros(scores.shape[1]), usual_level(scores, live), live=live)
    tried: list[tuple[Rule, Trade]] = []
    for lean in LEANS:
        levelled = plain._replace(lean=lean).level_out(scores, timeline)
        for smoothing in SMOOTHINGS:
            rule = plain._replace(lean=lean, smoothing=smoothing)
            smoothed = rule.smooth(levelled, timeline)
            rule = rule._replace(offsets=judge.best_offsets(smoothed))
            tried += _options(rule, smoothed + rule.offsets, judge, budget)

    # Alarms at random would find as large a share of the episodes as they take of the time.
    gains = np.array([trade.found - trade.in_alarm for _, trade in tried])
    kappas = np.where(gains >= gains.max() - NEARLY, [trade.kappa for _, trade in tried], -np.inf)
    near = np.flatnonzero(kappas >= kappas.max() - LEAST_GAIN)
    rule, trade = min((tried[i] for i in near), key=_complexity)
    return rule, trade.found if budget else trade.kappa


def _complexity(option: tuple[Rule, Trade]) -> tuple[float, ...]:
    rule, trade = option
    return rule.lean, rule.smoothing, abs(trade.offset)


def _options(
    rule: Rule, scores: np.ndarray, judge: Judge, budget: Budget | None
) -> Iterator[tuple[Rule, Trade]]:
    """The rule as it is; or at each threshold that keeps within the budget."""
    if budget is None:
        yield rule, Trade(0, 0, 0, 0, judge.kappa(scores.argmax(axis=1)))
        return
    is_background = np.arange(len(rule.offsets)) == budget.background
    for trade in judge.trades(scores, budget.background, Matching()):
        if trade.false_alarms > budget.false_alarms:
            return  # further on they grow fewer, but only by running together
        yield rule._replace(offsets=rule.offsets + trade.offset * is_background), trade


def _rivals(scores: np.ndarray, code: int) -> np.ndarray:
    """Each window's best class but this one."""
    return np.where(np.arange(scores.shape[1]) == code, -np.inf, scores).argmax(axis=1)


def _thresholds(margins: np.ndarray) -> np.ndarray:
    """All margins lie above the first, and none above the last."""
    return np.linspace(margins.min() - 1e-6, margins.max() + 1e-6, N_THRESHOLDS)


def _kappa(observed: np.ndarray, by_chance: np.ndarray) -> np.ndarray:
    return (observed - by_chance) / np.maximum(1 - by_chance, 1e-12)
