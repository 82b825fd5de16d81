"""Alarms against true episodes, by any overlap, as seizure detection scores them."""

from typing import NamedTuple

import numpy as np

from .spans import Spans
from .timeline import Labelled, Timeline


class Matching(NamedTuple):
    """All in time steps."""

    longest: int = 0  # anything longer counts as several; 0 leaves it to the evaluation
    merge: int = 0  # two that lie closer count as one
    before: int = 0  # an alarm may come so early,
    after: int = 0  # or so late


class Tally(NamedTuple):
    """Places on the time axis."""

    onsets: np.ndarray  # of the true episodes
    delays: np.ndarray  # from each to the start of its first alarm; NaN if there is none
    false_alarms: np.ndarray

    @property
    def n_found(self) -> int:
        return int(np.sum(~np.isnan(self.delays)))


def true_episodes(truth: Labelled, background: int | None, merge: int = 0) -> dict[int, Spans]:
    """By class. Here and below, the truth's labels are class numbers."""
    codes = [code for code in np.unique(truth.labels).tolist() if code != background]
    return {code: truth.spans.take(truth.labels == code).merged(merge) for code in codes}


def longest_episode(truth: Labelled, background: int | None, merge: int = 0) -> int:
    episodes = true_episodes(truth, background, merge).values()
    return max((int(own.sizes.max()) for own in episodes), default=0)


def tally(
    timeline: Timeline, codes: np.ndarray, truth: Labelled, background: int, matching: Matching
) -> Tally:
    """For each window's predicted class. Alarms count only where the truth is known."""
    known = truth.spans.merged()
    parts = []
    for code in {*np.unique(truth.labels).tolist(), *np.flatnonzero(np.bincount(codes))}:
        is_event = code != background
        alarms, _, _ = timeline.spans.take(is_event & (codes == code)).merged().intersect(known)
        parts.append(match(truth.spans.take(is_event & (truth.labels == code)), alarms, matching))
    return Tally(*map(np.concatenate, zip(*parts, strict=True)))


def match(episodes: Spans, alarms: Spans, matching: Matching) -> Tally:
    """For one class."""
    episodes = episodes.merged(matching.merge).cut(matching.longest)
    alarms = alarms.merged(matching.merge).cut(matching.longest)
    widened = Spans(episodes.starts - matching.before, episodes.ends + matching.after)
    firsts, n_alarms = widened.touching(alarms)
    _, n_episodes = alarms.touching(widened)
    found = n_alarms > 0
    delays = np.full(len(found), np.nan)
    delays[found] = alarms.starts[firsts[found]] - episodes.starts[found]
    return Tally(episodes.starts, delays, alarms.starts[n_episodes == 0])
