"""Fourier transforms, by cuFFT plans of our own."""

import threading
from importlib import import_module
from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Array

MOST_PLANS = 16  # more than a block needs; series of unequal length bring new shapes with each


class Plans(threading.local):
    """A plan holds a work area on the device, so each thread has its own.

    Left to itself, CuPy would keep ours in the user's cache, or hand the transform to nvmath.
    """

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._by_shape: dict[tuple[int, int], Any] = {}

    def rfft(self, rows: Array) -> Array:
        """float64 (n, m) -> (n, 2 * (m // 2 + 1)): each bin's real part, then its imaginary one."""
        if rows.shape not in self._by_shape:
            if len(self._by_shape) == MOST_PLANS:
                self.clear()
            make_plan = import_module("cupyx.scipy.fftpack").get_fft_plan
            self._by_shape[rows.shape] = make_plan(rows, axes=1, value_type="R2C")
        with self._by_shape[rows.shape]:
            return self._cupy.fft.rfft(rows).view(np.float64)

    def clear(self) -> None:
        self._by_shape.clear()
