"""Frequency bands. A signal's bands lie in the vector lanes: `b` is the first of them."""

from typing import NamedTuple

import numpy as np
from numpy import float32, float64, int64

from rstsf_gpu._backends.bands import (
    CONTRAST,
    CORRELATION_STEP,
    N_PARTS,
    PART,
    PEAK,
    PULSE,
    QUIET,
    RADII,
    RATE,
    STEADY,
    STEPS_PER_DECIBEL,
    SWING,
)
from rstsf_gpu._backends.base import TINY

from .beats import find_beats, of_beats
from .jit import helper, kernel, reduction
from .order import sort_rows
from .simd import (
    LANES,
    Lanes,
    cast,
    lane_numbers,
    load,
    maximum,
    minimum,
    multiply_add,
    splat,
    sqrt,
    store,
    view,
)

LAGS_AT_ONCE = 32
ROUNDER = 1.5 * 2.0**52  # adding this and taking it away rounds to a whole number


class Scratch(NamedTuple):
    """Each has a row for every frame of the longest signal, or for every lag; and a few more."""

    envelopes: np.ndarray
    levels: np.ndarray
    contrasts: np.ndarray
    ordered: np.ndarray  # the levels and the contrasts, sorted
    centred: np.ndarray  # (2, n_rows): one envelope, and some of its covariances
    covariances: np.ndarray
    beats: np.ndarray


@kernel
def cut_frames(
    given: np.ndarray,
    lengths: np.ndarray,
    channels: np.ndarray,
    offsets: np.ndarray,
    taper: np.ndarray,
    frames: np.ndarray,
) -> None:
    window = len(taper)
    for signal in range(len(offsets) - 1):
        c, s = divmod(signal, len(lengths))
        n_points = min(window, lengths[s])
        for f in range(offsets[signal + 1] - offsets[signal]):
            points = given[s, channels[c], f * (window // 2) :]
            _taper_frame(points, n_points, taper, frames[offsets[signal] + f])


@helper
def _taper_frame(points: np.ndarray, n_points: int, taper: np.ndarray, frame: np.ndarray) -> None:
    first = points[0]
    for t in range(n_points):
        frame[t] = (points[t] - first) * taper[t]
    for t in range(n_points, len(frame)):
        frame[t] = (points[n_points - 1] - first) * taper[t]


@reduction
def sum_bands(spectra: np.ndarray, edges: np.ndarray, power: np.ndarray) -> None:
    """`spectra` has real and imaginary parts in turn."""
    for f in range(len(power)):
        spectra[f, 2] += spectra[f, 0] / 2  # takes out the frame's mean, which reaches only bin 1
        for b in range(power.shape[1]):
            total = 0.0
            for i in range(np.uint64(2 * edges[b]), np.uint64(2 * edges[b + 1])):
                total += spectra[f, i] * spectra[f, i]
            power[f, b] = total


@kernel
def summarise_bands(
    power: np.ndarray,
    offsets: np.ndarray,
    queries: np.ndarray,
    pulse_weights: np.ndarray,
    envelopes: np.ndarray,
    levels: np.ndarray,
    contrasts: np.ndarray,
    ordered: np.ndarray,
    centred: np.ndarray,
    covariances: np.ndarray,
    beats: np.ndarray,
    features: np.ndarray,
) -> None:
    """`features` is (n_signals, n_queries, n_bands)."""
    n_bands = power.shape[1]
    n_lags = pulse_weights.shape[1]
    for signal in range(len(features)):
        own = power[offsets[signal] : offsets[signal + 1]]
        n_frames = len(own)
        _find_levels(own, envelopes, levels, contrasts)
        for b in range(0, n_bands, LANES):
            for which in range(2):
                values = contrasts if which else levels
                sort_rows(values, lane_numbers(LANES) + b, 0, n_frames, ordered[which])
            for band in range(b, min(b + LANES, n_bands)):
                _find_covariances(envelopes[:n_frames], band, n_lags, centred, covariances)
            radius, n_beats = -1, splat(np.int32(0), b)
            for q in range(len(queries)):
                kind, first, second = queries[q, 0], queries[q, 1], queries[q, 2]
                if kind <= CONTRAST:
                    result = _percentile(ordered, kind, first, n_frames, n_bands)
                elif kind == PART:
                    result = _part(contrasts[:n_frames], b, first, second, n_bands)
                elif kind == PULSE:
                    result = _pulse(covariances, pulse_weights[q])
                elif kind >= RATE:
                    if radius != RADII[second]:
                        radius = RADII[second]
                        n_beats = find_beats(levels[:n_frames], ordered[0], b, radius, beats)
                    result = of_beats(beats, n_beats, kind, first, n_frames)
                else:
                    result = _correlation(covariances, first, second, kind == PEAK)
                store(features[signal], q, b, cast(result, float32))


@helper
def _decibels(x: Lanes) -> Lanes:
    """10 log10(x), to 13 digits."""
    bits = view(x, int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa in [0.71, 1.41)
    mantissa = view(bits - (exponent << 52), float64)
    z = (mantissa - 1) / (mantissa + 1)
    series = splat(0.0, z)
    for power in range(17, 0, -2):
        series = multiply_add(series, z * z, splat(2 / power, z))
    return (cast(cast(exponent, np.int32), float64) * np.log(2) + z * series) * (10 / np.log(10))


@helper
def _find_levels(
    power: np.ndarray, envelopes: np.ndarray, levels: np.ndarray, contrasts: np.ndarray
) -> None:
    n_frames, n_bands = power.shape
    loudest = 0.0
    for f in range(n_frames):
        for b in range(n_bands):
            loudest = max(loudest, power[f, b])
    floor = max(QUIET * np.sqrt(loudest), TINY)
    for f in range(n_frames):
        for b in range(0, n_bands, LANES):
            envelope = cast(sqrt(load(power, f, b)) + floor, float32)
            level = _decibels(cast(envelope, float64)) * (2 * STEPS_PER_DECIBEL)
            store(envelopes, f, b, envelope)
            store(levels, f, b, cast((level + ROUNDER) - ROUNDER, float32))
    for f in range(n_frames):
        total = float32(0)
        for b in range(n_bands):
            total += levels[f, b]
        for b in range(0, n_bands, LANES):
            store(contrasts, f, b, load(levels, f, b) * n_bands - total)


@helper
def _find_covariances(
    envelopes: np.ndarray, band: int, n_lags: int, centred: np.ndarray, covariances: np.ndarray
) -> None:
    """Of one envelope over its mean. Lags lie in the lanes, since a window may have few bands."""
    n_frames = len(envelopes)
    total = 0.0
    for f in range(n_frames):
        total += envelopes[f, band]
    mean = total / n_frames
    for f in range(n_frames + LAGS_AT_ONCE):
        centred[0, f] = envelopes[f, band] - mean if f < n_frames else 0.0
    gain = 1 / (mean * total)
    lanes = lane_numbers(LAGS_AT_ONCE)
    for first in range(0, n_lags, LAGS_AT_ONCE):
        sums = splat(0.0, lanes)
        for f in range(n_frames - first):
            later = load(centred, 0, lanes + (f + first))
            sums = multiply_add(splat(centred[0, f], lanes), later, sums)
        store(centred, 1, lanes, sums * gain)
        for i in range(min(LAGS_AT_ONCE, n_lags - first)):
            covariances[first + i, band % LANES] = centred[1, i]


@helper
def _percentile(ordered: np.ndarray, kind: int, percent: int, n_frames: int, n_bands: int) -> Lanes:
    rank = ((n_frames - 1) * percent + 50) // 100
    if kind == CONTRAST:
        return cast(load(ordered[1], rank, 0), float64) / (n_bands * STEPS_PER_DECIBEL)
    level = load(ordered[0], rank, 0)
    if kind == SWING:
        level -= load(ordered[0], n_frames // 2, 0)
    return cast(level, float64) / STEPS_PER_DECIBEL


@helper
def _part(contrasts: np.ndarray, b: int, first: int, second: int, n_bands: int) -> Lanes:
    start = first * len(contrasts) // N_PARTS
    end = -(-second * len(contrasts) // N_PARTS)
    total = splat(0.0, b)
    for f in range(start, end):
        total += cast(load(contrasts, f, b), float64)
    return total / ((end - start) * n_bands * STEPS_PER_DECIBEL)


@helper
def _pulse(covariances: np.ndarray, weights: np.ndarray) -> Lanes:
    total = splat(STEADY, 0)
    for lag in range(len(weights)):
        total += load(covariances, lag, 0) * weights[lag]
    return _decibels(total)


@helper
def _correlation(covariances: np.ndarray, first: int, second: int, peak: bool) -> Lanes:
    highest = lowest = load(covariances, first, 0)
    for lag in range(first + 1, second):
        highest = maximum(highest, load(covariances, lag, 0))
        lowest = minimum(lowest, load(covariances, lag, 0))
    found = (highest if peak else highest - lowest) / (load(covariances, 0, 0) + STEADY)
    return (found + ROUNDER * CORRELATION_STEP) - ROUNDER * CORRELATION_STEP
