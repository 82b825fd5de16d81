"""Frequency bands, one signal at a time."""

from itertools import pairwise
from typing import Any

import numpy as np

from rstsf_gpu._backends import bands
from rstsf_gpu._backends.base import TINY, Array


def band_power(xp: Any, signal: Array, window: int, edges: np.ndarray) -> Array:
    """(length,) -> (n_frames, n_bands). Each frame loses its tapered mean."""
    length = signal.shape[0]
    starts = np.arange(bands.count_frames(length, window)) * (window // 2)
    steps = np.minimum(starts[:, None] + np.arange(window), length - 1)
    frames = xp.reshape(xp.take(signal, xp.asarray(steps.ravel())), steps.shape)
    # A constant becomes exactly 0. The taper hides the first point, so it is not the base.
    frames = frames - frames[:, 1:2]
    taper = xp.asarray(bands.taper(window))
    frames = frames - xp.sum(frames * taper, axis=1, keepdims=True) / xp.sum(taper)
    spectra = xp.fft.rfft(frames * taper, axis=1)
    power = xp.real(spectra) ** 2 + xp.imag(spectra) ** 2
    return xp.stack([xp.sum(power[:, a:b], axis=1) for a, b in pairwise(edges.tolist())], axis=1)


def summarise_bands(xp: Any, power: Array, queries: np.ndarray, weights: np.ndarray) -> Array:
    """(n_frames, n_bands) -> (n_queries, n_bands)."""
    n_frames, n_bands = power.shape
    n_lags = weights.shape[1]
    floor = xp.maximum(bands.QUIET * xp.sqrt(xp.max(power)), TINY)
    envelopes = xp.astype(xp.astype(xp.sqrt(power) + floor, xp.float32), xp.float64)
    levels = xp.round(20 * bands.STEPS_PER_DECIBEL * xp.log10(envelopes))
    contrasts = n_bands * levels - xp.sum(levels, axis=1, keepdims=True)
    levels_in_order = xp.sort(levels, axis=0)
    contrasts_in_order = xp.sort(contrasts, axis=0)

    mean = xp.mean(envelopes, axis=0)
    lagged = np.minimum(np.arange(n_lags)[:, None] + np.arange(n_frames), n_frames)
    padded = xp.concat([envelopes - mean, 0 * mean[None, :]])
    later = xp.reshape(xp.take(padded, xp.asarray(lagged.ravel()), axis=0), (*lagged.shape, -1))
    covariances = xp.mean(later * padded[:-1, :], axis=1) / mean**2
    correlations = covariances / (covariances[0, :] + bands.STEADY)
    pulses = xp.asarray(weights) @ covariances

    def answer(row: int, kind: int, first: int, second: int) -> Array:
        if kind >= bands.RATE:
            return xp.stack(
                [_of_beats(xp, levels[:, b], kind, first, second) for b in range(n_bands)]
            )
        match kind:
            case bands.LEVEL:
                return _percentile(levels_in_order, first) / bands.STEPS_PER_DECIBEL
            case bands.SWING:
                swing = _percentile(levels_in_order, first) - _percentile(levels_in_order, 50)
                return swing / bands.STEPS_PER_DECIBEL
            case bands.CONTRAST:
                return _percentile(contrasts_in_order, first) / (n_bands * bands.STEPS_PER_DECIBEL)
            case bands.PART:
                start = first * n_frames // bands.N_PARTS
                end = -(-second * n_frames // bands.N_PARTS)
                total = xp.sum(contrasts[start:end, :], axis=0)
                return total / ((end - start) * n_bands * bands.STEPS_PER_DECIBEL)
            case bands.PULSE:
                return 10 * xp.log10(pulses[row, :] + bands.STEADY)
        highest = xp.max(correlations[first:second, :], axis=0)
        lowest = xp.min(correlations[first:second, :], axis=0)
        found = highest if kind == bands.PEAK else highest - lowest
        return xp.round(found / bands.CORRELATION_STEP) * bands.CORRELATION_STEP

    return xp.stack([answer(row, *query) for row, query in enumerate(queries.tolist())])


def _percentile(ordered: Array, percent: int) -> Array:
    return ordered[((ordered.shape[0] - 1) * percent + 50) // 100, ...]


def _find_beats(xp: Any, level: Array, radius: int) -> Array:
    """Their times in ticks."""
    n_frames = level.shape[0]
    ordered = xp.sort(level)
    is_beat = 2 * level > _percentile(ordered, 50) + _percentile(ordered, bands.LOUD_PERCENT)
    steps = xp.arange(n_frames)
    for distance in range(1, radius + 1):
        # The first frame ties with itself, and so is no beat.
        is_beat &= level > xp.take(level, xp.maximum(steps - distance, 0))
        is_beat &= level >= xp.take(level, xp.minimum(steps + distance, n_frames - 1))
    (frames,) = xp.nonzero(is_beat & (steps < n_frames - 1))
    before, top, after = (xp.take(level, frames + shift) for shift in (-1, 0, 1))
    offsets = bands.TICKS / 2 * (after - before) / (2 * top - before - after)
    return bands.TICKS * xp.astype(frames, xp.float64) + xp.trunc(offsets)


def _of_beats(xp: Any, level: Array, kind: int, percent: int, radius_number: int) -> Array:
    times = _find_beats(xp, level, int(bands.RADII[radius_number]))
    if kind == bands.RATE:
        return xp.asarray(times.shape[0] / level.shape[0])
    if times.shape[0] < 3:
        return xp.asarray(0.0)
    gaps = xp.diff(times)
    median = _percentile(xp.sort(gaps), 50)
    if kind == bands.PACE:
        return bands.TICKS / median
    if kind == bands.JITTER:
        return _percentile(xp.sort(xp.abs(xp.diff(gaps))), percent) / median
    gap = _percentile(xp.sort(gaps), percent)
    return xp.minimum(gap, median) / xp.maximum(gap, median)
