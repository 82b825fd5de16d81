"""From series as given to series of one length, in units that suit float32."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import prev_fast_len

from rstsf_gpu._backends.base import LIMIT, Array, Backend

from .batch import Batch

OUTSIZED = 8  # times the median length
NEVER_OUTSIZED = 4096  # time steps
ROUNDED_FROM = 2048  # time steps


class Survey(NamedTuple):
    """What one pass over the training series finds. The last three are (n_series, n_channels)."""

    lengths: np.ndarray
    means: np.ndarray
    lows: np.ndarray
    highs: np.ndarray

    @staticmethod
    def join(parts: "list[Survey]") -> "Survey":
        return Survey(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Preparation:
    length: int
    stretch: bool  # shorter series are stretched, not padded; longer ones are always squeezed
    ragged: bool  # the training series differed in length
    scale: np.ndarray  # (n_channels,) powers of two, so that dividing by them is exact
    centre: np.ndarray  # (n_channels,) in scaled units; 0 unless the series lie far from 0
    ranges: np.ndarray  # (n_channels,) in scaled units: of a typical series, as powers of two

    @staticmethod
    def learn(survey: Survey, stretch: bool) -> "Preparation":
        length = int(survey.lengths[~is_outsized(survey.lengths)].max())
        ragged = bool(survey.lengths.min() < survey.lengths.max())
        if ragged and stretch and length > ROUNDED_FROM:
            length = prev_fast_len(length)  # a large prime factor slows the FFT tenfold
        with np.errstate(over="ignore"):
            scale = _choose_scale(survey)
            ranges = _typical_ranges(survey, scale)
            centre = _choose_centre(survey, scale, step=2 * ranges)
        return Preparation(length, stretch, ragged, scale, centre, ranges)

    @property
    def n_channels(self) -> int:
        return len(self.scale)

    def apply(self, backend: Backend, given: Array, lengths: np.ndarray) -> Batch:
        """`given` is floats (n_series, n_channels, width) on the device; NaN is only padding."""
        values = scaled = backend.rescale(given, self.scale)
        if scaled.shape[2] != self.length or lengths.min() != self.length:
            values = backend.resize(
                scaled, lengths, self.length, None if self.stretch else self.centre
            )
        centre = backend.xp.reshape(backend.constant(self.centre), (1, -1, 1))
        return Batch(backend, values, centre if self.centre.any() else None, lengths, scaled)

    def span(self, length: int) -> int:
        """How many prepared points a series given with `length` points covers."""
        return self.length if self.stretch else min(length, self.length)

    def to_given(self, heat: np.ndarray, length: int) -> np.ndarray:
        """Move amounts from prepared time steps to a series of `length`, keeping their sum."""
        if length == self.length:
            return heat
        fewer = self.length - len(heat)  # points that the representation has less than the series
        covered = max(self.span(length) - fewer, 1)
        size = max(length - fewer, 1)
        totals = np.cumulative_sum(heat[:covered], include_initial=True)
        moved = np.interp(np.linspace(0, covered, size + 1), np.arange(covered + 1), totals)
        return np.diff(moved) + heat[covered:].sum() / size  # padding tells only the length


def is_outsized(lengths: np.ndarray) -> np.ndarray:
    """Which series are so long that the others should not be stretched to them."""
    return lengths > max(OUTSIZED * np.median(lengths), NEVER_OUTSIZED)


def _choose_scale(survey: Survey) -> np.ndarray:
    """Leaves room for the largest series, unless that would cost the typical one its precision."""
    peaks = np.maximum(-survey.lows, survey.highs)
    typical = np.ones(peaks.shape[1])
    for channel, own in enumerate(peaks.T):
        if own.any():
            typical[channel] = np.median(own[own > 0] / 2)
    roomy = 4 * (peaks.max(axis=0) / LIMIT)
    return _power_of_two(np.clip(roomy, typical, typical * LIMIT))


def _typical_ranges(survey: Survey, scale: np.ndarray) -> np.ndarray:
    lows = np.clip(survey.lows / scale, -LIMIT, LIMIT)
    highs = np.clip(survey.highs / scale, -LIMIT, LIMIT)
    return _power_of_two(np.maximum(np.median(highs - lows, axis=0), 2.0**-53))


def _choose_centre(survey: Survey, scale: np.ndarray, step: np.ndarray) -> np.ndarray:
    means = np.clip(survey.means / scale, -LIMIT, LIMIT)
    low_mean, high_mean = np.quantile(means, [0.1, 0.9], axis=0)
    nearest_to_zero = np.clip(0, low_mean, high_mean)
    # A round centre keeps whole numbers whole, and with them their ties.
    return np.trunc(nearest_to_zero / step) * step


def _power_of_two(values: np.ndarray) -> np.ndarray:
    """The greatest power of two that is no greater than each value."""
    _, exponents = np.frexp(values)
    return np.ldexp(0.5, exponents)
