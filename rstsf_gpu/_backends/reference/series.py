"""From series as given to the representations that need more than a line."""

from typing import Any

from rstsf_gpu._backends.base import LIMIT, SPECTRUM_STEP, VANISHED, Array

from .signals import power_of_two_above


def limited(xp: Any, values: Array) -> Array:
    # Not `clip`: on CuPy, array-api-compat's waits for the device.
    return xp.minimum(xp.maximum(values, -LIMIT), LIMIT)


def inspect(xp: Any, values: Array) -> Array:
    values = xp.astype(values, xp.float64)
    present = ~xp.isnan(values)
    steps = xp.arange(1, values.shape[2] + 1, dtype=xp.float64)
    counts = xp.sum(xp.astype(present, xp.float64), axis=2)
    shares = xp.where(xp.isfinite(values), values, 0.0) / xp.maximum(counts, 1.0)[:, :, None]
    return xp.stack(
        [
            xp.max(xp.where(present, steps, 0.0), axis=2),
            counts,
            xp.sum(shares, axis=2),
            xp.min(xp.where(present, values, xp.inf), axis=2),
            xp.max(xp.where(present, values, -xp.inf), axis=2),
        ]
    )


def resize(xp: Any, values: Array, lengths: Array, length: int, filler: Array | None) -> Array:
    last = xp.astype(lengths, xp.float64)[:, None, None] - 1
    steps = xp.arange(length, dtype=xp.float64)
    positions = steps * last / max(length - 1, 1)
    if filler is not None:
        positions = xp.minimum(xp.maximum(positions, steps), last)
    left = xp.floor(positions)
    right = xp.minimum(left + 1, last)
    before = xp.take_along_axis(values, xp.astype(left, xp.int64), axis=2)
    after = xp.take_along_axis(values, xp.astype(right, xp.int64), axis=2)
    resized = before + (positions - left) * (after - before)
    return resized if filler is None else xp.where(steps <= last, resized, filler[:, :, None])


def periodogram(xp: Any, series: Array) -> Array:
    length = series.shape[1]
    # An offset belongs to bin 0 alone; kept out of the FFT, it leaves no noise in the others.
    moved = series - series[:, :1]
    first = xp.sum(moved, axis=1, keepdims=True) + length * series[:, :1]
    others = xp.fft.rfft(moved, axis=1)[:, 1 : length // 2]
    magnitudes = xp.concat([xp.abs(first), xp.abs(others)], axis=1)
    # Each FFT has its own rounding noise, which must not become a feature.
    amplitudes = power_of_two_above(xp, xp.max(xp.abs(moved), axis=1, keepdims=True))
    grid = amplitudes * (SPECTRUM_STEP * length**0.5)
    return xp.round(magnitudes / grid) * grid


def burg(xp: Any, series: Array, order: int) -> Array:
    series = series - series[:, :1]  # a constant becomes exactly 0
    series = series - xp.mean(series, axis=1, keepdims=True)
    forward, backward = series[:, 1:], series[:, :-1]
    floor = VANISHED * xp.sum(forward**2 + backward**2, axis=1, keepdims=True)
    coefficients = series[:, :0]
    for _ in range(order):
        energy = xp.sum(forward**2 + backward**2, axis=1, keepdims=True)
        cross = xp.sum(forward * backward, axis=1, keepdims=True)
        reflection = 2 * cross / xp.where(energy > floor, energy, xp.inf)
        lower = coefficients - reflection * xp.flip(coefficients, axis=1)
        coefficients = xp.concat([lower, reflection], axis=1)
        forward, backward = (
            (forward - reflection * backward)[:, 1:],
            (backward - reflection * forward)[:, :-1],
        )
    return limited(xp, coefficients)


def fill_gaps(xp: Any, values: Array) -> Array:
    """Interpolate NaN along the last axis; before the first value and after the last, repeat it."""
    missing = xp.isnan(values)
    known_steps = xp.argsort(xp.astype(missing, xp.int8), axis=2, stable=True)
    n_seen = xp.cumulative_sum(xp.astype(~missing, xp.int64), axis=2)
    n_known = n_seen[:, :, -1:]
    left = xp.take_along_axis(known_steps, xp.maximum(n_seen - 1, 0), axis=2)
    right = xp.take_along_axis(known_steps, xp.minimum(n_seen, n_known - 1), axis=2)
    before = xp.take_along_axis(values, left, axis=2)
    after = xp.take_along_axis(values, right, axis=2)
    passed = xp.astype(xp.arange(values.shape[2]) - left, xp.float64)
    share = passed / xp.astype(xp.maximum(right - left, 1), xp.float64)
    half_rise = share * (after / 2 - before / 2)  # the whole rise could overflow
    return xp.where(missing, 2 * (before / 2 + half_rise), values)
