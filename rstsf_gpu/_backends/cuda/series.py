"""Launches the kernels that prepare series and make their representations."""

import numpy as np
from numpy import int32, int64

from rstsf_gpu._backends.base import LONG_FOR_BURG, SPECTRUM_STEP, Array

from .launch import BLOCK, WARP, Launcher, in_steps
from .source import BURG_TILE


class SeriesOperations(Launcher):
    def inspect(self, values: Array) -> np.ndarray:
        rows = self._doubles(values).reshape(-1, values.shape[2])
        facts = self.empty((5, *values.shape[:2]), np.float64)
        self._launch_per_row("inspect", rows, rows, int64(len(rows)), int32(rows.shape[1]), facts)
        return self.to_host(facts)

    def fill_gaps(self, values: Array) -> Array:
        rows = self._doubles(values).reshape(-1, values.shape[2])
        filled = self.empty(values.shape, np.float64)
        self._launch_per_row("fill_gaps", rows, rows, int32(rows.shape[1]), filled)
        return filled

    def rescale(self, values: Array, scale: np.ndarray) -> Array:
        out = self.empty(values.shape, np.float64)
        sizes = int64(out.size), *map(int32, out.shape[1:])
        self._launch("rescale", out.size, self._doubles(values), self.constant(scale), *sizes, out)
        return out

    def resize(
        self, values: Array, lengths: np.ndarray, length: int, filler: np.ndarray | None
    ) -> Array:
        out = self.empty((*values.shape[:2], length), np.float64)
        padding = self.empty((0,), np.float64) if filler is None else self.constant(filler)
        sizes = int64(out.size), *map(int32, (*values.shape[1:], length, filler is not None))
        args = values, self._lengths(lengths), padding, *sizes
        self._launch("resize", out.size, *args, out)
        return out

    def take_channels(self, values: Array, channels: np.ndarray) -> Array:
        n, n_channels, width = values.shape
        out = self.empty((n, len(channels), width), np.float64)
        sizes = int64(out.size), int32(n_channels), int32(len(channels)), int32(width)
        self._launch("take_channels", out.size, values, self.constant(channels), *sizes, out)
        return out

    def mix_channels(self, values: Array, levels: np.ndarray, weights: np.ndarray) -> Array:
        out = self.empty(values.shape, np.float64)
        sizes = int64(out.size), *map(int32, out.shape[1:])
        args = self._doubles(values), self.constant(levels), self.constant(weights), *sizes
        self._launch("mix_channels", out.size, *args, out)
        return out

    def part_means(self, given: Array, lengths: np.ndarray, n_parts: int) -> Array:
        means = self.empty((*given.shape[:2], n_parts), np.float64)
        sizes = int64(means.size), *map(int32, (*given.shape[1:], n_parts))
        args = self._doubles(given), self._lengths(lengths), *sizes
        self._launch("part_means", means.size * WARP, *args, means)
        return means

    def covariances(self, given: Array, lengths: np.ndarray, means: Array) -> Array:
        n, n_channels, width = given.shape
        out = self.empty((n, n_channels, n_channels), np.float64)
        sizes = int64(out.size), *map(int32, (n_channels, width, means.shape[2]))
        args = self._doubles(given), self._lengths(lengths), self._doubles(means), *sizes
        self._launch("covariances", out.size * WARP, *args, out)
        return out

    def _lengths(self, lengths: np.ndarray) -> Array:
        if lengths.min() < lengths.max():
            return self.to_device(lengths.astype(int32))
        with self.activate():  # nothing need go up
            return self.cupy.full(len(lengths), lengths[0], int32)

    def periodogram(self, series: Array) -> Array:
        n, length = series.shape
        moved = self.empty((n, length), np.float64)
        amplitudes = self.empty((n,), np.float64)
        self._launch_per_row("move_to_start", series, series, int32(length), moved, amplitudes)
        spectra = self._rfft(moved)
        out = self.empty((n, length // 2), np.float64)
        sizes = int64(out.size), int32(length), np.float64(SPECTRUM_STEP * length**0.5)
        self._launch("round_magnitudes", out.size, spectra, series, amplitudes, *sizes, out)
        return out

    def burg(self, series: Array, order: int) -> Array:
        n, length = series.shape
        demeaned = self.empty((n, length), np.float64)
        self._launch_per_row("demean", series, series, int32(length), demeaned)
        n_tiles = -(-length // BURG_TILE) if length >= LONG_FOR_BURG else 0
        sizes = int32(length), int32(order), int32(n_tiles)
        products = self.empty((n, n_tiles, order + 1), np.float64)
        self._launch("lagged_products", n * n_tiles * BLOCK, demeaned, *sizes, products)
        taps = self.empty((n, order + 1), np.float64)
        solved = self.empty((n,), int32)
        block = (order // WARP + 1) * WARP
        args = demeaned, products, *sizes, taps, solved
        self._launch("burg_from_products", n * block, *args, block=block)
        state = self.empty((n, 4, length), np.float64), self.empty((n,), np.float64), taps
        coefficients = self.empty((n, order), np.float64)
        for lags in in_steps(order, length):
            given = demeaned, solved, *sizes[:2], *lags
            self._launch_per_row("burg_from_errors", series, *given, *state, coefficients)
        return coefficients

    def place_points(self, points: Array, rows: Array, first: int) -> None:
        sizes = int64(points.size), int32(points.shape[1]), int32(first), int32(rows.shape[1])
        self._launch("place_points", points.size, self._doubles(points), *sizes, rows)
