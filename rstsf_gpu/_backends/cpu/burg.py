"""Burg's recursion, one series at a time."""

import numpy as np

from rstsf_gpu._backends.base import VANISHED

from .jit import helper, reduction
from .simd import lane_numbers, load, multiply_add, splat, store, where

STRIDE = 32  # points at a time


@reduction
def burg(series: np.ndarray, order: int, errors: np.ndarray) -> np.ndarray:
    """`errors` is scratch: (2, length + STRIDE or more)."""
    n_series, length = series.shape
    coefficients = np.zeros((n_series, order))
    sums = np.empty((2, STRIDE))
    for s in range(n_series):
        for t in range(length):
            errors[0, t] = errors[1, t] = series[s, t]
        reflection = floor = 0.0
        for lag in range(order):
            _reflect(errors, length - lag - 1, reflection, sums)
            cross = energy = 0.0
            for lane in range(STRIDE):
                cross, energy = cross + sums[0, lane], energy + sums[1, lane]
            if lag == 0:
                floor = VANISHED * energy
            if energy <= floor:
                break
            reflection = 2 * cross / energy
            for i in range((lag + 1) // 2):
                near, far = coefficients[s, i], coefficients[s, lag - 1 - i]
                coefficients[s, i] = near - reflection * far
                coefficients[s, lag - 1 - i] = far - reflection * near
            coefficients[s, lag] = reflection
    return coefficients


@helper
def _reflect(errors: np.ndarray, count: int, reflection: float, sums: np.ndarray) -> None:
    """Apply a reflection to the forward and backward errors, and slide the former a step ahead.

    `sums` gets, lane by lane, the cross product and the energy of the `count` pairs that remain.
    """
    lanes = lane_numbers(STRIDE)
    factor = splat(-reflection, lanes)
    crosses = energies = splat(0.0, lanes)
    for first in range(0, count, STRIDE):
        t = lanes + first
        ahead = multiply_add(factor, load(errors, 1, t + 1), load(errors, 0, t + 1))
        behind = multiply_add(factor, load(errors, 0, t), load(errors, 1, t))
        ahead = where(t < count, ahead, 0)
        behind = where(t < count, behind, 0)
        store(errors, 0, t, ahead)
        store(errors, 1, t, behind)
        crosses = multiply_add(ahead, behind, crosses)
        energies = multiply_add(ahead, ahead, multiply_add(behind, behind, energies))
    store(sums, 0, lanes, crosses)
    store(sums, 1, lanes, energies)
