"""Summaries of frequency bands. A few of a signal's bands lie in the vector lanes, from `b` on.

Lanes past the last band read on into the next frame, and their results are dropped.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, float64, int32, int64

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
from .fourier import Tables, find_bin, transform
from .jit import helper, kernel
from .order import sort_rows
from .simd import (
    FEW,
    LANES,
    Lanes,
    aligned_empty,
    cast,
    greatest,
    lane_numbers,
    load,
    maximum,
    minimum,
    multiply_add,
    nearest_whole,
    splat,
    sqrt,
    store,
    store_some,
    view,
    where,
)

LEVELS, CONTRASTS = range(2)


class Scratch(NamedTuple):
    """With room for the longest signal."""

    envelopes: np.ndarray  # (1, n_frames * n_bands), and a vector more
    all_levels: np.ndarray  # the same
    totals: np.ndarray  # (n_frames,): of the levels of all bands
    levels: np.ndarray  # (2, n_frames, FEW): of the bands in hand, and their contrasts
    ordered: np.ndarray  # the same, sorted
    points: np.ndarray  # (2, size, FEW): for the Fourier transforms
    covariances: np.ndarray  # (n_lags, FEW)
    beats: np.ndarray


def make_scratch(n_frames: int, n_bands: int, n_lags: int) -> Scratch:
    flat = 1, n_frames * n_bands + LANES
    size = max(2 ** (n_frames + min(n_lags, n_frames) - 1).bit_length(), 4)
    return Scratch(
        envelopes=np.ones(flat, float32),
        all_levels=np.zeros(flat, int32),
        totals=np.empty(n_frames, int32),
        levels=aligned_empty((2, n_frames, FEW), int32),
        ordered=aligned_empty((2, n_frames, FEW), int32),
        points=aligned_empty((2, size, FEW), float64),
        covariances=aligned_empty((n_lags, FEW), float64),
        beats=aligned_empty((3, n_frames + 2, FEW), int32),
    )


@kernel
def summarise_bands(
    power: np.ndarray,
    offsets: np.ndarray,
    queries: np.ndarray,
    pulse_weights: np.ndarray,
    turns: np.ndarray,
    places: np.ndarray,
    envelopes: np.ndarray,
    all_levels: np.ndarray,
    totals: np.ndarray,
    levels: np.ndarray,
    ordered: np.ndarray,
    points: np.ndarray,
    covariances: np.ndarray,
    beats: np.ndarray,
    features: np.ndarray,
) -> None:
    """`power` is flat, (1, n_frames * n_bands). `features` is (n_signals, n_queries, n_bands)."""
    n_bands = features.shape[2]
    lanes = lane_numbers(FEW)
    tables = Tables(turns, places)
    for signal in range(len(features)):
        n_frames = offsets[signal + 1] - offsets[signal]
        _find_levels(power, offsets[signal] * n_bands, n_frames * n_bands, envelopes, all_levels)
        _add_levels(all_levels[0], n_bands, totals[:n_frames])
        for b in range(0, n_bands, FEW):
            for f in range(n_frames):
                level = load(all_levels, 0, lanes + (f * n_bands + b))
                store(levels[LEVELS], f, lanes, level)
                store(levels[CONTRASTS], f, lanes, level * n_bands - totals[f])
            for which in range(2):
                sort_rows(levels[which], lanes, 0, n_frames, ordered[which])
            if len(covariances) > 1:  # or no query reads them
                _find_covariances(envelopes, b, n_frames, n_bands, tables, points, covariances)
            radius, n_beats = -1, lanes
            for q in range(len(queries)):
                kind, first, second = queries[q, 0], queries[q, 1], queries[q, 2]
                if kind <= CONTRAST:
                    result = _percentile(ordered, kind, first, n_frames, n_bands)
                elif kind == PART:
                    result = _part(levels[CONTRASTS, :n_frames], first, second, n_bands)
                elif kind == PULSE:
                    result = _pulse(covariances, pulse_weights[q])
                elif kind >= RATE:
                    if radius != RADII[second]:
                        radius = RADII[second]
                        own = levels[LEVELS, :n_frames]
                        n_beats = find_beats(own, ordered[LEVELS], radius, beats)
                    result = of_beats(beats, n_beats, kind, first, n_frames)
                else:
                    result = _correlation(covariances, first, second, kind == PEAK)
                store_some(features[signal], q, lanes + b, cast(result, float32))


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
    power: np.ndarray, first: int, count: int, envelopes: np.ndarray, levels: np.ndarray
) -> None:
    """Of `count` powers from `first` on."""
    lanes = lane_numbers(LANES)
    loudest = splat(0.0, lanes)
    for i in range(0, count, LANES):
        loudest = maximum(loudest, where(lanes < count - i, load(power, 0, first + i), 0))
    floor = max(QUIET * np.sqrt(greatest(loudest)), TINY)
    for i in range(0, count, LANES):
        envelope = cast(sqrt(load(power, 0, first + i)) + floor, float32)
        level = _decibels(cast(envelope, float64)) * (2 * STEPS_PER_DECIBEL)
        store(envelopes, 0, lanes + i, envelope)
        store(levels, 0, lanes + i, cast(nearest_whole(level), int32))


@helper
def _add_levels(levels: np.ndarray, n_bands: int, totals: np.ndarray) -> None:
    for f in range(len(totals)):
        total = 0
        for i in range(np.uint64(f * n_bands), np.uint64((f + 1) * n_bands)):
            total += levels[i]
        totals[f] = total


@helper
def _find_covariances(
    envelopes: np.ndarray,
    b: int,
    n_frames: int,
    n_bands: int,
    tables: Tables,
    points: np.ndarray,
    covariances: np.ndarray,
) -> None:
    """Of the envelopes over their means: the transform of their power spectra."""
    lanes = lane_numbers(FEW)
    zero = total = splat(0.0, lanes)
    n_lags = min(len(covariances), n_frames)
    size = 4
    while size < n_frames + n_lags:  # so that no lag wraps round
        size *= 2
    stride = len(tables.turns) // size
    centred, spectrum = points[0, :size], points[1, :size]

    for f in range(n_frames):
        envelope = cast(load(envelopes, 0, lanes + (f * n_bands + b)), float64)
        store(centred, f, lanes, envelope)
        total += envelope
    mean = total / n_frames
    for f in range(size):
        store(centred, f, lanes, load(centred, f, lanes) - mean if f < n_frames else zero)
    transform(centred, tables.turns)
    for k in range(size // 2 + 1):
        real, imaginary = find_bin(centred, k, stride, tables)
        power = multiply_add(real, real, imaginary * imaginary)
        store(spectrum, k, lanes, power)
        store(spectrum, -k & (size - 1), lanes, power)
    transform(spectrum, tables.turns)
    gain = 1 / (mean * total * size)
    for lag in range(len(covariances)):
        found = find_bin(spectrum, lag, stride, tables)[0] * gain if lag < n_lags else zero
        store(covariances, lag, lanes, found)


@helper
def _percentile(ordered: np.ndarray, kind: int, percent: int, n_frames: int, n_bands: int) -> Lanes:
    lanes = lane_numbers(FEW)
    rank = ((n_frames - 1) * percent + 50) // 100
    if kind == CONTRAST:
        return cast(load(ordered[CONTRASTS], rank, lanes), float64) / (n_bands * STEPS_PER_DECIBEL)
    level = load(ordered[LEVELS], rank, lanes)
    if kind == SWING:
        level -= load(ordered[LEVELS], n_frames // 2, lanes)
    return cast(level, float64) / STEPS_PER_DECIBEL


@helper
def _part(contrasts: np.ndarray, first: int, second: int, n_bands: int) -> Lanes:
    lanes = lane_numbers(FEW)
    start = first * len(contrasts) // N_PARTS
    end = -(-second * len(contrasts) // N_PARTS)
    total = splat(0.0, lanes)
    for f in range(start, end):
        total += cast(load(contrasts, f, lanes), float64)
    return total / ((end - start) * n_bands * STEPS_PER_DECIBEL)


@helper
def _pulse(covariances: np.ndarray, weights: np.ndarray) -> Lanes:
    lanes = lane_numbers(FEW)
    total = splat(STEADY, lanes)
    for lag in range(len(weights)):
        total += load(covariances, lag, lanes) * weights[lag]
    return _decibels(total)


@helper
def _correlation(covariances: np.ndarray, first: int, second: int, peak: bool) -> Lanes:
    lanes = lane_numbers(FEW)
    highest = lowest = load(covariances, first, lanes)
    for lag in range(first + 1, second):
        highest = maximum(highest, load(covariances, lag, lanes))
        lowest = minimum(lowest, load(covariances, lag, lanes))
    found = (highest if peak else highest - lowest) / (load(covariances, 0, lanes) + STEADY)
    return nearest_whole(found / CORRELATION_STEP) * CORRELATION_STEP
