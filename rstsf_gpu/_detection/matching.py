"""Alarms against true episodes, by any overlap, as seizure detection scores them."""

from typing import NamedTuple

import numpy as np

from .spans import Spans
from .timeline import Labelled, Timeline

LONGEST_ALARM = 3  # by default: so many usual episodes, or windows if those are longer


class Matching(NamedTuple):
    """All in time steps."""

    longest: int = 0  # anything longer counts as several; with 0, only a long alarm does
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


def true_episodes(truth: Labelled, background: int | None, window: int) -> Labelled:
    """Here and below, the truth's labels are class numbers.

    An episode goes on across unlabelled time that is shorter than a window.
    """
    spans, codes = truth
    is_first = np.ones(len(codes), bool)
    is_first[1:] = (codes[1:] != codes[:-1]) | (spans.starts[1:] - spans.ends[:-1] >= window)
    joined = Spans(spans.starts[is_first], spans.ends[np.roll(is_first, -1)])
    is_event = codes[is_first] != background
    return Labelled(joined.take(is_event), codes[is_first][is_event])


def tally(
    timeline: Timeline, codes: np.ndarray, truth: Labelled, background: int, matching: Matching
) -> Tally:
    """For each window's predicted class. An alarm in unlabelled time is not false."""
    episodes, kinds = true_episodes(truth, background, timeline.length)
    usual = max(int(np.median(episodes.sizes)) if len(kinds) else 0, timeline.length)
    parts = []
    for code in {*np.unique(truth.labels).tolist(), *np.flatnonzero(np.bincount(codes))}:
        own = episodes.take(kinds == code).merged(matching.merge)
        alarms = timeline.spans.take((codes == code) & (code != background)).merged(matching.merge)
        own = own.cut(matching.longest) if matching.longest else own
        alarms = alarms.cut(matching.longest or LONGEST_ALARM * usual)
        parts.append(_match(own, alarms, truth.spans, matching))
    return Tally(*map(np.concatenate, zip(*parts, strict=True)))


def _match(episodes: Spans, alarms: Spans, known: Spans, matching: Matching) -> Tally:
    """For one class."""
    widened = Spans(episodes.starts - matching.before, episodes.ends + matching.after)
    firsts, n_alarms = widened.touching(alarms)
    found = n_alarms > 0
    delays = np.full(len(found), np.nan)
    delays[found] = alarms.starts[firsts[found]] - episodes.starts[found]
    is_false = (alarms.touching(widened)[1] == 0) & (alarms.touching(known)[1] > 0)
    return Tally(episodes.starts, delays, alarms.starts[is_false])
