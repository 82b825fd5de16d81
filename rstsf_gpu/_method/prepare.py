"""From series as given to series of one length, in units that suit float32."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.fft import prev_fast_len

from rstsf_gpu._backends.base import LIMIT, TINY, Array, Backend

from .batch import Batch
from .cached import PicklesFieldsOnly
from .familiar import Familiar, Finding, Survey
from .unmixing import Unmixing

OUTSIZED = 8  # times the median length
NEVER_OUTSIZED = 4096  # time steps
ROUNDED_FROM = 2048  # time steps
LEVEL_STEP = 2.0**-10  # of a series' range

# How series reach the common length. Only models of formats 1 and 2 "pad and squeeze": they pad
# with the centre, and resample a longer series.
Resizing: TypeAlias = Literal["stretch", "pad and crop", "pad and squeeze"]


@dataclass(frozen=True)
class Preparation(PicklesFieldsOnly):
    length: int
    resizing: Resizing
    ragged: bool  # the training series differed in length
    scale: np.ndarray  # (n_channels,) powers of two, so that dividing by them is exact
    centre: np.ndarray  # (n_channels,) in scaled units; 0 unless the series lie far from 0
    ranges: np.ndarray  # (n_channels,) in scaled units: of a typical series, as powers of two
    familiar: Familiar | None = None  # models of formats 1 and 2 lack it
    unmixing: Unmixing | None = None  # adds a prepared channel for each given one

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
        resizing: Resizing = "stretch" if stretch else "pad and crop"
        return Preparation(length, resizing, ragged, scale, centre, ranges, Familiar.learn(survey))

    @property
    def n_channels(self) -> int:
        return len(self.scale)

    @property
    def n_prepared(self) -> int:
        """The channels that features read: those given, and then the same unmixed."""
        return self.n_channels + (len(self.unmixing.fast) if self.unmixing else 0)

    def home(self, channels: Any) -> Any:
        """The given channels that prepared ones came from."""
        return channels % self.n_channels

    def only_for(self, channels: np.ndarray) -> "Preparation":
        """One that spends nothing on unmixed channels other than these prepared ones."""
        if not self.unmixing:
            return self
        is_read = np.isin(np.arange(self.n_channels, self.n_prepared), channels)
        fast = self.unmixing.fast * is_read[:, None] if is_read.any() else self.unmixing.fast[:0]
        return replace(self, unmixing=self.unmixing._replace(fast=fast))

    def per_prepared(self, values: np.ndarray) -> np.ndarray:
        """From an entry for each given channel. An unmixed one has its own channel's units."""
        return np.resize(values, self.n_prepared)

    @cached_property
    def centres(self) -> np.ndarray:
        """(n_prepared,). Unmixed channels have lost their level."""
        return np.pad(self.centre, (0, self.n_prepared - self.n_channels))

    def levels(self, survey: Survey) -> np.ndarray:
        """(n_channels,): the usual mean of a series, once scaled."""
        return np.median(_scaled(survey.means, self.scale), axis=0)

    def sizes(self, survey: Survey) -> np.ndarray:
        """(n_series, n_channels): how far each series gets from the usual level, once scaled."""
        lows, highs = _scaled(np.stack([survey.lows, survey.highs]), self.scale)
        levels = self.levels(survey)
        return np.maximum(highs - levels, levels - lows)

    @property
    def is_resampled(self) -> bool:
        """Whether the training series lost their own time scales."""
        return self.ragged and self.resizing == "stretch"

    def findings(self, survey: Survey) -> list[Finding]:
        """How new series are unlike those of the training."""
        if self.familiar is None:
            return []
        combines = self.n_prepared > self.n_channels
        return self.familiar.findings(survey, self.resizing == "pad and crop", combines)

    def apply(self, backend: Backend, given: Array, survey: Survey) -> Batch:
        """`given` is floats (n_series, n_channels, width) on the device; NaN is only padding."""
        lengths = survey.lengths
        values = scaled = backend.rescale(given, self.scale)
        if scaled.shape[2] != self.length or lengths.min() != self.length:
            values = backend.resize(scaled, self.kept(lengths), self.length, self._filler(survey))
        if self.unmixing and self.n_prepared > self.n_channels:
            is_resized = values is not scaled
            scaled = _with_unmixed(backend, scaled, self.unmixing)
            values = _with_unmixed(backend, values, self.unmixing) if is_resized else scaled
        centre = backend.xp.reshape(backend.constant(self.centres), (1, -1, 1))
        return Batch(backend, values, centre if self.centre.any() else None, lengths, scaled)

    def kept(self, lengths: Any) -> Any:
        """How many of their points series keep."""
        return np.minimum(lengths, self.length) if self.resizing == "pad and crop" else lengths

    def _filler(self, survey: Survey) -> np.ndarray | None:
        """(n_series, n_channels). A step to any level but its own would swamp a spectrum."""
        if self.resizing == "stretch":
            return None
        if self.resizing == "pad and squeeze":
            return np.tile(self.centre, (len(survey.lengths), 1))
        means, lows, highs = _scaled(
            np.stack([survey.means, survey.lows, survey.highs]), self.scale
        )
        # Rounded, since each backend sums a mean in its own order.
        step = LEVEL_STEP * _power_of_two(np.maximum(highs - lows, TINY))
        return np.clip(np.round(means / step) * step, lows, highs)

    def _span(self, length: int) -> int:
        """How many prepared points a series given with `length` points covers."""
        return self.length if self.resizing == "stretch" else min(length, self.length)

    def steps_covered(self, length: int) -> float:
        """How many of its own time steps such a series stands for, once prepared."""
        return self.kept(length) * self.length / self._span(length)

    def to_given(self, heat: np.ndarray, length: int) -> np.ndarray:
        """Move amounts from prepared time steps to a series of `length`, keeping their sum."""
        if length == self.length:
            return heat
        kept = self.kept(length)
        fewer = self.length - len(heat)  # points that the representation has less than the series
        covered = max(self._span(length) - fewer, 1)
        size = max(kept - fewer, 1)
        totals = np.cumulative_sum(heat[:covered], include_initial=True)
        moved = np.interp(np.linspace(0, covered, size + 1), np.arange(covered + 1), totals)
        spread = np.diff(moved) + heat[covered:].sum() / size  # padding tells only the length
        return np.pad(spread, (0, length - kept))


def _with_unmixed(backend: Backend, values: Array, unmixing: Unmixing) -> Array:
    unmixed = backend.mix_channels(values, unmixing.levels, unmixing.fast)
    return backend.xp.concat([values, unmixed], axis=1)


def is_outsized(lengths: np.ndarray) -> np.ndarray:
    """Which series are so long that the others should not be stretched to them."""
    return lengths > max(OUTSIZED * np.median(lengths), NEVER_OUTSIZED)


def _choose_scale(survey: Survey) -> np.ndarray:
    """Leaves room for the largest series, unless that would cost the typical one its precision."""
    peaks = np.maximum(-survey.lows, survey.highs)
    varies = survey.lows < survey.highs
    typical = np.ones(peaks.shape[1])
    for channel, own in enumerate(peaks.T):
        if varies[:, channel].any():  # a constant may be a fill value throughout
            own = own[varies[:, channel]]
        if own.any():
            typical[channel] = np.median(own[own > 0] / 2)
    roomy = 4 * (peaks.max(axis=0) / LIMIT)
    return _power_of_two(np.clip(roomy, typical, typical * LIMIT))


def _typical_ranges(survey: Survey, scale: np.ndarray) -> np.ndarray:
    ranges = _scaled(survey.highs, scale) - _scaled(survey.lows, scale)
    return _power_of_two(np.maximum(np.median(ranges, axis=0), 2.0**-53))


def _choose_centre(survey: Survey, scale: np.ndarray, step: np.ndarray) -> np.ndarray:
    low_mean, high_mean = np.quantile(_scaled(survey.means, scale), [0.1, 0.9], axis=0)
    nearest_to_zero = np.clip(0, low_mean, high_mean)
    # A round centre keeps whole numbers whole, and with them their ties.
    return np.trunc(nearest_to_zero / step) * step


def _scaled(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.clip(values / scale, -LIMIT, LIMIT)


def _power_of_two(values: np.ndarray) -> np.ndarray:
    """The greatest power of two that is no greater than each value."""
    _, exponents = np.frexp(values)
    return np.ldexp(0.5, exponents)
