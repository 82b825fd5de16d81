"""Burg's recursion, one series at a time."""

import numpy as np

from ..._jit import reduction
from ..base import VANISHED


@reduction
def burg(series: np.ndarray, order: int) -> np.ndarray:
    n_series, length = series.shape
    coefficients = np.zeros((n_series, order))
    errors = np.empty((2, length))
    for s in range(n_series):
        for t in range(length):
            errors[0, t] = errors[1, t] = series[s, t]
        reflection = floor = 0.0
        for lag in range(order):
            # Apply the last reflection; the forward errors then slide one step ahead.
            forward, backward = errors[0, lag:], errors[1]
            for t in range(length - lag):
                ahead, behind = forward[t], backward[t]
                forward[t] = ahead - reflection * behind
                backward[t] = behind - reflection * ahead
            forward = forward[1:]
            cross = energy = 0.0
            for t in range(length - lag - 1):
                cross += forward[t] * backward[t]
                energy += forward[t] * forward[t] + backward[t] * backward[t]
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
