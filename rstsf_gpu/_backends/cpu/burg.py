"""Burg's recursion, one series at a time."""

import numpy as np

from rstsf_gpu._backends.base import LIMIT, LONG_FOR_BURG, VANISHED, WELL_CONDITIONED

from .jit import helper, reduction
from .simd import lane_numbers, load, multiply_add, splat, store, total, where

STRIDE = 16  # points at a time
TILE = 2048  # points that stay in the nearest cache while all lags pass over them


@reduction
def burg(
    series: np.ndarray, errors: np.ndarray, small: np.ndarray, coefficients: np.ndarray
) -> None:
    """Scratch: `errors` is (2, length + order + 2 * STRIDE), and `small` (2, order + 2)."""
    length = series.shape[1]
    for s in range(len(series)):
        points, demeaned, own = series[s], errors[0], coefficients[s]
        mean = 0.0
        for t in range(length):
            mean += points[t] - points[0]
        mean /= length
        for t in range(length):
            demeaned[t] = points[t] - points[0]
        for t in range(len(demeaned)):
            demeaned[t] = demeaned[t] - mean if t < length else 0.0
        if length < LONG_FOR_BURG or not _from_products(errors, length, small, own):
            _from_errors(errors, length, own)
        for i in range(len(own)):
            own[i] = min(max(own[i], -LIMIT), LIMIT)


@helper
def _add_reflection(coefficients: np.ndarray, lag: int, reflection: float) -> None:
    for i in range((lag + 1) // 2):
        near, far = coefficients[i], coefficients[lag - 1 - i]
        coefficients[i] = near - reflection * far
        coefficients[lag - 1 - i] = far - reflection * near
    coefficients[lag] = reflection


@helper
def _from_errors(errors: np.ndarray, length: int, coefficients: np.ndarray) -> None:
    """The usual way: a pass over the forward and backward errors for each lag."""
    for t in range(length):
        errors[1, t] = errors[0, t]
    reflection = floor = 0.0
    for lag in range(len(coefficients)):
        cross, energy = _reflect(errors, length - lag - 1, reflection)
        if lag == 0:
            floor = VANISHED * energy
        reflection = 2 * cross / energy if energy > floor else 0.0
        _add_reflection(coefficients, lag, reflection)


@helper
def _reflect(errors: np.ndarray, count: int, reflection: float) -> tuple[float, float]:
    """Apply a reflection to the forward and backward errors, and slide the former a step ahead.

    Returns the cross product and the energy of the `count` pairs that remain.
    """
    lanes = lane_numbers(STRIDE)
    factor = splat(-reflection, lanes)
    crosses = energies = splat(0.0, lanes)
    for first in range(0, count, STRIDE):
        t = lanes + first
        ahead = multiply_add(factor, load(errors, 1, t + 1), load(errors, 0, t + 1))
        behind = multiply_add(factor, load(errors, 0, t), load(errors, 1, t))
        if first + STRIDE > count:
            ahead = where(t < count, ahead, 0)
            behind = where(t < count, behind, 0)
        store(errors, 0, t, ahead)
        store(errors, 1, t, behind)
        crosses = multiply_add(ahead, behind, crosses)
        energies = multiply_add(ahead, ahead, multiply_add(behind, behind, energies))
    return total(crosses), total(energies)


@helper
def _from_products(
    errors: np.ndarray, length: int, small: np.ndarray, coefficients: np.ndarray
) -> bool:
    """The same sums from the series' lagged products; False if too much of them would cancel.

    With zeros beyond its ends, the sums over all errors follow from those products alone. The
    errors that reach past an end, which Burg leaves out, are then worked out and taken away.
    """
    x, products, taps = errors[0], small[0], small[1]
    _find_products(errors, length, products[: len(coefficients) + 1])
    for lag in range(len(coefficients)):
        taps[0] = gain = 1.0
        for i in range(lag):
            taps[i + 1] = -coefficients[i]
            gain += abs(coefficients[i])
        cross = energy = 0.0
        for j in range(lag + 1):
            same = mirrored = first_ahead = first_behind = last_ahead = last_behind = 0.0
            for i in range(lag + 1):
                same += taps[i] * products[np.uint64(abs(j - i))]
                mirrored += taps[i] * products[np.uint64(abs(lag + 1 - j - i))]
            for i in range(j + 1):
                first_ahead += taps[i] * x[j - i]
                last_behind += taps[i] * x[length - 1 - j + i]
            for i in range(j):
                first_behind += taps[lag - i] * x[j - 1 - i]
                last_ahead += taps[lag - i] * x[length - j + i]
            cross += taps[j] * mirrored - first_ahead * first_behind - last_ahead * last_behind
            energy += 2 * taps[j] * same - first_ahead * first_ahead - first_behind * first_behind
            energy -= last_ahead * last_ahead + last_behind * last_behind
        if not energy > WELL_CONDITIONED * products[0] * gain * gain:
            return False
        _add_reflection(coefficients, lag, 2 * cross / energy)
    return True


@helper
def _find_products(errors: np.ndarray, length: int, products: np.ndarray) -> None:
    lanes = lane_numbers(STRIDE)
    for lag in range(len(products)):
        products[lag] = 0
    for first in range(0, length, TILE):
        for lag in range(len(products)):
            sums = splat(0.0, lanes)
            for t in range(first, min(first + TILE, length), STRIDE):
                now, later = load(errors, 0, lanes + t), load(errors, 0, lanes + (t + lag))
                sums = multiply_add(now, later, sums)
            products[lag] += total(sums)
