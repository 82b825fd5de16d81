"""How a classifier's probabilities along a recording become a detector's."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from .timeline import Timeline

FLOOR = 1e-4  # added to probabilities, since a forest may give 0
MEMORY = 1000  # windows, over which a live level forgets
DOUBT = 40  # windows' worth of belief that a recording's level is the usual one


class PastMean(NamedTuple):
    """`_past_mean`, a window at a time."""

    total: Any = 0.0
    weight: float = 0.0

    def plus(self, scores: np.ndarray, width: float, counts: bool = True) -> "PastMean":
        kept = math.exp(-1 / width)
        return PastMean(counts * scores + kept * self.total, counts + kept * self.weight)


class Past(NamedTuple):
    """What a live rule remembers."""

    level: PastMean = PastMean()
    smoothed: PastMean = PastMean()


class Rule(NamedTuple):
    """It works on *scores*: log probabilities (n_windows, n_classes), about each window's mean."""

    offsets: np.ndarray  # (n_classes,): they set the thresholds
    usual: np.ndarray  # (n_classes,): the level of the scores in training
    lean: float = 0.0  # how much of a recording's own level is taken off
    smoothing: float = 0.0  # in windows
    live: bool = False

    def probabilities(
        self, own: np.ndarray, timeline: Timeline, is_sound: Any = True
    ) -> np.ndarray:
        """From the classifier's `own`. Only the windows that are sound have a say in the level."""
        scores = self.smooth(self.level_out(to_scores(own), timeline, is_sound), timeline)
        return softmax(scores + self.offsets, axis=1)

    def follow(
        self, own: np.ndarray, past: Past, follows_on: bool, is_sound: bool
    ) -> tuple[np.ndarray, Past]:
        """`probabilities` of a live rule, for one more window."""
        scores, (level, smoothed) = to_scores(own), past
        if self.lean:
            level = level.plus(scores - self.usual, MEMORY, is_sound)
            scores = scores - self.lean * level.total / (level.weight + DOUBT)
        if self.smoothing:
            smoothed = (smoothed if follows_on else PastMean()).plus(scores, self.smoothing)
            scores = smoothed.total / smoothed.weight
        return softmax(scores + self.offsets), Past(level, smoothed)

    def level_out(self, scores: np.ndarray, timeline: Timeline, is_sound: Any = True) -> np.ndarray:
        if not self.lean:
            return scores
        begins = np.r_[True, np.diff(timeline.sources) != 0]
        level = partial(_past_mean, MEMORY, doubt=DOUBT) if self.live else _median
        counted = np.where(np.reshape(is_sound, (-1, 1)), scores - self.usual, np.nan)
        return scores - self.lean * _in_parts(level, counted, begins)

    def smooth(self, scores: np.ndarray, timeline: Timeline) -> np.ndarray:
        if not self.smoothing:
            return scores
        blur = partial(_past_mean if self.live else _gaussian_mean, self.smoothing)
        return _in_parts(blur, scores, timeline.begins_run())


def to_scores(probabilities: np.ndarray) -> np.ndarray:
    logs = np.log(probabilities + FLOOR)
    return logs - logs.mean(axis=-1, keepdims=True)


def usual_level(scores: np.ndarray, live: bool) -> np.ndarray:
    return scores.mean(axis=0) if live else np.median(scores, axis=0)


def _in_parts(
    work: Callable[..., np.ndarray], scores: np.ndarray, begins: np.ndarray
) -> np.ndarray:
    return np.concatenate([work(part) for part in np.split(scores, np.flatnonzero(begins)[1:])])


def _median(scores: np.ndarray) -> np.ndarray:
    """Here and below, rows of NaN do not count."""
    counted = scores[~np.isnan(scores[:, 0])]
    level = (
        np.median(counted, axis=0) * len(counted) / (len(counted) + DOUBT) if len(counted) else 0
    )
    return np.broadcast_to(level, scores.shape)


def _gaussian_mean(width: float, scores: np.ndarray) -> np.ndarray:
    return gaussian_filter1d(scores, width, axis=0, mode="nearest")


def _past_mean(width: float, scores: np.ndarray, doubt: float = 0) -> np.ndarray:
    """Of each window and those before it, whose weight falls by e in `width` windows."""
    from scipy.signal import lfilter  # slow to import

    add_up = partial(lfilter, [1], [1, -np.exp(-1 / width)], axis=0)
    return add_up(np.nan_to_num(scores)) / (add_up(1.0 - np.isnan(scores[:, :1])) + doubt)
