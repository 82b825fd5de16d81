"""Passes over whole series, each of which would take NumPy several."""

import numpy as np
from numpy import float32, float64

from rstsf_gpu._backends.base import END, HIGH, LIMIT, LOW, MEAN_VALUE, N_PRESENT, TINY

from .jit import helper, kernel
from .simd import (
    LANES,
    cast,
    greatest,
    lane_numbers,
    least,
    load,
    maximum,
    minimum,
    splat,
    store,
    total,
    where,
)

SHRINK = 2.0**-24  # so that no sum overflows


@kernel
def inspect(rows: np.ndarray, facts: np.ndarray) -> None:
    """`rows` is (n_rows, width), and `facts` (5, n_rows)."""
    width = rows.shape[1]
    for r in range(len(rows)):
        count = ends = splat(np.int32(0), 0)
        sums = splat(0.0, 0)
        low = splat(np.inf, 0)
        high = splat(-np.inf, 0)
        for t in range(0, width, LANES):
            steps = lane_numbers(LANES) + t
            value = cast(load(rows, r, t), float64)
            present = (value >= -np.inf) & (steps < width)
            count = where(present, count + 1, count)
            ends = where(present, steps + 1, ends)
            sums = where(present, sums + value * SHRINK, sums)
            low = where(present, minimum(low, value), low)
            high = where(present, maximum(high, value), high)
        facts[END, r] = greatest(ends)
        facts[N_PRESENT, r] = total(count)
        facts[MEAN_VALUE, r] = total(sums) / max(total(count), 1) / SHRINK
        facts[LOW, r] = least(low)
        facts[HIGH, r] = greatest(high)


@kernel
def fill_gaps(rows: np.ndarray) -> None:
    """In place. Each row has a value."""
    width = rows.shape[1]
    for r in range(len(rows)):
        row, left = rows[r], -1
        for right in range(width + 1):
            if right < width and np.isnan(row[right]):
                continue
            if right > left + 1:
                before = row[left if left >= 0 else right] / 2  # the whole rise could overflow
                after = row[right if right < width else left] / 2
                for t in range(left + 1, right):
                    row[t] = 2 * (before + (t - left) / (right - left) * (after - before))
            left = right


@kernel
def rescale(rows: np.ndarray, scale: np.ndarray, out: np.ndarray) -> None:
    """`rows` is (n_series * n_channels, width). Padding becomes 0."""
    for r in range(len(rows)):
        for t in range(0, out.shape[1], LANES):
            value = cast(load(rows, r, t), float64) / scale[r % len(scale)]
            store(out, r, t, where(value >= -np.inf, minimum(maximum(value, -LIMIT), LIMIT), 0))


@kernel
def resize(values: np.ndarray, lengths: np.ndarray, filler: np.ndarray, out: np.ndarray) -> None:
    """With no `filler`, shorter series are stretched."""
    n_series, n_channels, length = out.shape
    for s in range(n_series):
        last = lengths[s] - 1
        for c in range(n_channels):
            source, target = values[s, c], out[s, c]
            if len(filler) and last < length:
                for t in range(length):
                    target[t] = source[t] if t <= last else filler[s, c]
                continue
            for t in range(length):  # apart from the loads, so that it takes vectors
                target[t] = float64(t) * last / max(length - 1, 1)
            for t in range(length):
                left = np.int64(target[t])
                before, after = source[np.uint64(left)], source[np.uint64(min(left + 1, last))]
                target[t] = before + (target[t] - left) * (after - before)


@helper
def power_of_two_above(value: float) -> float:
    """Rump's method, as in the reference."""
    value = max(value, 1e-200)
    large = value * 2.0**53
    next_power = (large + value) - large
    return next_power if next_power > 0 else value


@kernel
def move_to_start(series: np.ndarray, moved: np.ndarray, amplitudes: np.ndarray) -> None:
    for s in range(len(series)):
        peak = splat(0.0, 0)
        for t in range(0, series.shape[1], LANES):
            inside = lane_numbers(LANES) < series.shape[1] - t
            value = where(inside, load(series, s, t) - series[s, 0], 0)
            store(moved, s, t, value)
            peak = maximum(peak, maximum(value, 0 - value))
        amplitudes[s] = power_of_two_above(greatest(peak))


@kernel
def round_magnitudes(spectra: np.ndarray, grids: np.ndarray, out: np.ndarray) -> None:
    """`spectra` has real and imaginary parts in turn."""
    for s in range(len(out)):
        parts, magnitudes, grid = spectra[s], out[s], grids[s]
        for i in range(len(magnitudes)):
            real, imaginary = parts[2 * i], parts[2 * i + 1]
            magnitudes[i] = np.rint(np.sqrt(real * real + imaginary * imaginary) / grid) * grid


@kernel
def place_points(points: np.ndarray, rows: np.ndarray, first: int) -> None:
    for s in range(len(points)):
        source, target = points[s], rows[s, first:]
        for t in range(len(source)):
            value = float32(source[t])
            target[t] = float32(0) if abs(value) < float32(TINY) else value


@kernel
def copy_rows(source: np.ndarray, rows: np.ndarray, target: np.ndarray, places: np.ndarray) -> None:
    for i in range(len(rows)):
        for first in range(0, target.shape[1], LANES):
            store(target, places[i], first, load(source, rows[i], first))
