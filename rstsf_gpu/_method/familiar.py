"""What the training series were like, so that a prediction can tell when others are not."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .cached import PicklesFieldsOnly

FAR = 3  # times beyond all training series
CROPPED = 1.25  # times the longest: a model that crops then loses much of a series
ROUNDING = 1e-7  # share by which the means of one constant may differ
OFTEN_DEAD = 0.02  # share of the training series, from which a constant channel is no news
MOSTLY = 0.5  # share of a channel's values, from which gaps are a fault
# Channels that cancel each other no longer do where one is filled in.
SCATTERED = 0.01  # share of the steps

DEAD, SPARSE = "is dead: it never changes", "is mostly gaps"


class Survey(NamedTuple):
    """What one pass over some series finds."""

    lengths: np.ndarray  # (n_series,)
    means: np.ndarray  # (n_series, n_channels), as are the next three
    lows: np.ndarray
    highs: np.ndarray
    gaps: np.ndarray  # the share of the values that were missing
    scattered: np.ndarray  # (n_series,): the share of the steps that only some channels lack
    # uint64 (n_series,), if asked for: equal for equal series, and seldom for others.
    fingerprints: np.ndarray = np.empty(0, np.uint64)
    hashes: np.ndarray = np.empty(0, np.uint64)  # the same, and different for sparse series too

    @staticmethod
    def join(parts: "list[Survey]") -> "Survey":
        return Survey(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]

    def amplitudes(self) -> np.ndarray:
        """Half of each range, which cannot overflow."""
        return self.highs / 2 - self.lows / 2

    def contents(self) -> np.ndarray:
        """(n_series,): equal for copies of one series. Flat series are equal, yet no copies."""
        own = np.arange(len(self.lengths), dtype=np.uint64)
        return np.where(self.amplitudes().any(axis=1), self.hashes, own)

    def with_fingerprints(self, samples: np.ndarray) -> "Survey":
        """`samples` is (n_series, k): some of each series' values."""
        amplitudes = self.amplitudes()
        # Rounded, since each backend sums a mean in its own order.
        places = (self.means / 2 - self.lows / 2) / np.where(amplitudes > 0, amplitudes, np.inf)
        facts = [samples, self.lows, self.highs, np.round(places * 2**24), self.lengths[:, None]]
        words = (np.hstack(facts, dtype=np.float64) + 0.0).view(np.uint64)  # adding turns -0 into 0
        factors = np.random.SeedSequence(0).generate_state(words.shape[1], np.uint64) | np.uint64(1)
        return self._replace(fingerprints=(words ^ (words >> 32)) @ factors)


class Finding(NamedTuple):
    """One way in which some series are unfamiliar."""

    channel: int | None
    kind: str  # words to follow the channel's name, if there is one
    series: np.ndarray  # bool (n_series,)
    in_first: str = ""  # the same, with the figures of the first of those series


def find_broken(findings: list[Finding], n_series: int) -> np.ndarray:
    """Which series come from a sensor that is out of order, and not from an unusual person."""
    broken = np.zeros(n_series, bool)
    for finding in findings:
        if finding.kind in (DEAD, SPARSE):
            broken |= finding.series
    return broken


@dataclass(frozen=True)
class Familiar(PicklesFieldsOnly):
    """The first three are (2, ...): the least and the greatest, in the user's units."""

    lengths: np.ndarray  # (2,) int64
    amplitudes: np.ndarray  # (2, n_channels), of the series that vary
    levels: np.ndarray  # (2, n_channels): the series' means
    often_dead: np.ndarray  # (n_channels,) bool
    gaps: np.ndarray  # (2,): as much as is often missing in a channel, and scattered
    fingerprints: np.ndarray  # sorted

    @staticmethod
    def learn(survey: Survey) -> "Familiar":
        amplitudes = survey.amplitudes()
        greatest = amplitudes.max(axis=0)
        least = np.where(amplitudes > 0, amplitudes, greatest).min(axis=0)
        return Familiar(
            lengths=np.array([survey.lengths.min(), survey.lengths.max()], np.int64),
            amplitudes=np.stack([least, greatest]),
            levels=np.stack([survey.means.min(axis=0), survey.means.max(axis=0)]),
            often_dead=np.mean(amplitudes == 0, axis=0) >= OFTEN_DEAD,
            gaps=np.quantile([survey.gaps.max(axis=1), survey.scattered], 1 - OFTEN_DEAD, axis=1),
            fingerprints=np.unique(survey.fingerprints),
        )

    def widened(self, survey: Survey) -> "Familiar":
        """To take in some more series. What was a gap or a dead channel remains so."""
        more = Familiar.learn(survey)
        amplitudes = np.where(more.amplitudes > 0, more.amplitudes, self.amplitudes)
        return replace(
            self,
            amplitudes=_span(self.amplitudes, amplitudes),
            levels=_span(self.levels, more.levels),
            fingerprints=np.union1d(self.fingerprints, more.fingerprints),
        )

    @cached_property
    def _limits(self) -> tuple[np.ndarray, ...]:
        """The least and greatest amplitude and level that pass."""
        (least, greatest), (lowest, highest) = self.amplitudes, self.levels
        with np.errstate(over="ignore"):
            margin = FAR * np.maximum(greatest, highest / 2 - lowest / 2)
            margin = np.maximum(margin, ROUNDING * np.abs(highest))
            return least / FAR, greatest * FAR, lowest - margin, highest + margin

    def findings(self, survey: Survey, crops: bool, combines: bool) -> list[Finding]:
        """The commonest first."""
        least, greatest, lowest, highest = self._limits
        shortest, longest = self.lengths.tolist()
        amplitudes = survey.amplitudes()
        quiet, loud = amplitudes < least, amplitudes > greatest
        moved = (survey.means < lowest) | (survey.means > highest)
        odd_lengths = (survey.lengths * FAR < shortest) | (
            survey.lengths > longest * (CROPPED if crops else FAR)
        )
        sparse = survey.gaps > max(MOSTLY, self.gaps[0])
        scattered = combines & (survey.scattered > max(SCATTERED, FAR * self.gaps[1]))
        is_odd = quiet | loud | moved | sparse
        if not (is_odd.any() or (odd_lengths | scattered).any()):
            return []

        found = []
        if odd_lengths.any():
            length = survey.lengths[odd_lengths][0]
            cause = f"the length is {length:,}, against {shortest:,} to {longest:,} in training"
            found.append(Finding(None, "the length is unfamiliar", odd_lengths, cause))
        if (scattered := scattered & ~sparse.any(axis=1)).any():
            kind = "some steps lack only some of the channels, which the model combines"
            found.append(Finding(None, kind, scattered))
        dead = amplitudes == 0
        for channel in np.flatnonzero(is_odd.any(axis=0)).tolist():
            own_dead = (quiet & dead)[:, channel] & ~self.often_dead[channel]
            resized = ((quiet & ~dead) | loud)[:, channel]
            own_moved = moved[:, channel] & ~resized & ~own_dead
            if (own_sparse := sparse[:, channel]).any():
                cause = f"{SPARSE}: {survey.gaps[own_sparse, channel][0]:.0%} is missing"
                found.append(Finding(channel, SPARSE, own_sparse, cause))
            if own_dead.any():
                found.append(Finding(channel, DEAD, own_dead))
            if resized.any():
                cause = _compare(
                    "a range", amplitudes[resized, channel], self.amplitudes[:, channel], 2
                )
                found.append(Finding(channel, "has an unfamiliar range", resized, cause))
            if own_moved.any():
                cause = _compare(
                    "a mean", survey.means[own_moved, channel], self.levels[:, channel], 1
                )
                found.append(Finding(channel, "has an unfamiliar mean", own_moved, cause))
        return sorted(found, key=lambda finding: -finding.series.sum())

    def has_seen(self, survey: Survey) -> np.ndarray:
        """Which series were among those of the training."""
        return np.isin(survey.fingerprints, self.fingerprints)


def _compare(noun: str, values: np.ndarray, known: np.ndarray, factor: float) -> str:
    value, least, greatest = (factor * float(one) for one in (values[0], *known))
    return f"has {noun} of {value:.3g}, against {least:.3g} to {greatest:.3g} in training"


def _span(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.stack([np.minimum(a[0], b[0]), np.maximum(a[1], b[1])])
