"""From series as given to series of one length, with no gaps, in units that suit float32."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._data.series import Block, Collection

from .families.intervals import LIMIT, Batch, limited

SURVEY_BYTES = 32 << 20  # per block


class Survey(NamedTuple):
    """What one pass over the training series finds. The last three are (n_series, n_channels)."""

    lengths: np.ndarray
    means: np.ndarray
    lows: np.ndarray
    highs: np.ndarray

    @staticmethod
    def join(parts: "list[Survey]") -> "Survey":
        return Survey(*map(np.concatenate, zip(*parts, strict=True)))


def survey(series: Collection, rows: np.ndarray, memory: int) -> Survey:
    home, xp, parts = series.home, series.home.xp, []
    points = (min(SURVEY_BYTES, memory) if home.on_host else home.free_memory()) // 128
    step = max(1, points // (series.n_channels * series.width))
    for start in range(0, len(rows), step):
        block = series.take(rows[start : start + step])
        with home.activate():
            values = xp.astype(block.values, xp.float64, copy=False)
            if not block.complete:
                values = fill_gaps(xp, values)
            means = xp.sum(values / values.shape[2], axis=2)
            figures = means, xp.min(values, axis=2), xp.max(values, axis=2)
            parts.append(Survey(block.lengths, *map(home.to_host, figures)))
    return Survey.join(parts)


@dataclass(frozen=True)
class Preparation:
    length: int
    stretch: bool  # shorter series are stretched, not padded; longer ones are always squeezed
    ragged: bool  # the training series differed in length
    scale: np.ndarray  # (n_channels,) powers of two, so that dividing by them is exact
    centre: np.ndarray  # (n_channels,) in scaled units; 0 unless the series lie far from 0

    @staticmethod
    def learn(found: Survey, stretch: bool) -> "Preparation":
        peaks = np.maximum(-found.lows, found.highs)
        typical = np.array([np.median(p[p > 0] / 2) if p.any() else 1.0 for p in peaks.T])
        # Leave room for the largest series, unless that would cost the typical one its precision.
        with np.errstate(over="ignore"):
            scale = _power_of_two(np.clip(4 * (peaks.max(0) / LIMIT), typical, typical * LIMIT))
            means, lows, highs = (np.clip(a / scale, -LIMIT, LIMIT) for a in found[1:])
        offset = np.clip(0, *np.quantile(means, [0.1, 0.9], axis=0))
        # A round centre keeps whole numbers whole, and with them their ties.
        step = _power_of_two(np.maximum(2 * np.median(highs - lows, axis=0), 2.0**-52))
        length = int(found.lengths.max())
        ragged = bool(found.lengths.min() < length)
        return Preparation(length, stretch, ragged, scale, np.trunc(offset / step) * step)

    def apply(self, block: Block, home: Backend, backend: Backend) -> Batch:
        xp = backend.xp
        given = block.values if home is backend else backend.to_device(home.to_host(block.values))
        scale = backend.to_device(self.scale[:, None])
        with np.errstate(over="ignore"):
            values = limited(xp, xp.astype(given, xp.float64, copy=False) / scale)
        centre = backend.to_device(self.centre[:, None])
        if not block.complete:
            values = fill_gaps(xp, values)
        if values.shape[2] != self.length or np.any(block.lengths != self.length):
            values = self._resize(xp, values, backend.to_device(block.lengths), centre)
        return Batch(backend, values, centre, block.lengths)

    def _resize(self, xp: Any, values: Array, lengths: Array, centre: Array) -> Array:
        last = xp.astype(lengths, xp.float64)[:, None, None] - 1
        steps = xp.arange(self.length, dtype=xp.float64)
        positions = steps * last / max(self.length - 1, 1)
        if not self.stretch:
            positions = xp.minimum(xp.maximum(positions, steps), last)
        whole = xp.floor(positions)
        before, after = (
            xp.take_along_axis(values, xp.astype(at, xp.int64), axis=2)
            for at in (whole, xp.minimum(whole + 1, last))
        )
        resized = before + (positions - whole) * (after - before)
        return resized if self.stretch else xp.where(steps <= last, resized, centre)

    def span(self, length: int) -> int:
        """How many prepared points a series given with `length` points covers."""
        return self.length if self.stretch else min(length, self.length)


def fill_gaps(xp: Any, values: Array) -> Array:
    """Interpolate NaN along the last axis; before the first value and after the last, repeat it."""
    missing = xp.isnan(values)
    known = xp.argsort(xp.astype(missing, xp.int8), axis=2, stable=True)
    seen = xp.cumulative_sum(xp.astype(~missing, xp.int64), axis=2)
    left = xp.take_along_axis(known, xp.maximum(seen - 1, 0), axis=2)
    right = xp.take_along_axis(known, xp.minimum(seen, seen[:, :, -1:] - 1), axis=2)
    before, after = (xp.take_along_axis(values, at, axis=2) for at in (left, right))
    passed = xp.astype(xp.arange(values.shape[2]) - left, xp.float64)
    share = passed / xp.astype(xp.maximum(right - left, 1), xp.float64)
    return xp.where(missing, before + share * (after - before), values)


def _power_of_two(values: np.ndarray) -> np.ndarray:
    return np.ldexp(0.5, np.frexp(values)[1])
