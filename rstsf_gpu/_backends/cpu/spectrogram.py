"""The short-time Fourier transform, summed over bands. Frames lie in the vector lanes."""

import numpy as np

from .fourier import Tables, find_bin, transform
from .jit import helper, kernel
from .simd import FEW, lane_numbers, lane_of, load, multiply_add, splat, store


def find_frames(
    shape: tuple[int, ...],
    lengths: np.ndarray,
    channels: np.ndarray,
    offsets: np.ndarray,
    window: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Where each starts in the flat (n_series, n_channels, width), and how many points it has."""
    n_series, n_channels, width = shape
    n_frames = offsets[1:] - offsets[:-1]
    signal_starts = (np.arange(n_series) * n_channels + channels[:, None]).ravel() * width
    numbers = np.arange(offsets[-1]) - np.repeat(offsets[:-1], n_frames)
    counts = np.tile(np.minimum(lengths, window, dtype=np.int64), len(channels))
    return np.repeat(signal_starts, n_frames) + numbers * (window // 2), np.repeat(counts, n_frames)


@kernel
def band_power(
    values: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
    taper: np.ndarray,
    edges: np.ndarray,
    turns: np.ndarray,
    places: np.ndarray,
    points: np.ndarray,
    power: np.ndarray,
) -> None:
    """`starts` and `counts` are from `find_frames`. `points` is scratch, (window, FEW)."""
    tables = Tables(turns, places)
    lanes = lane_numbers(FEW)
    n_frames = len(power)
    for first in range(0, n_frames, FEW):
        n_lanes = min(FEW, n_frames - first)
        for lane in range(n_lanes):
            _cut_frame(values[starts[first + lane] :], counts[first + lane], points, lane)
        start = load(points, 1, lanes)  # see the reference
        for t in range(len(points)):
            store(points, t, lanes, (load(points, t, lanes) - start) * taper[t])
        transform(points, turns)
        _sum_bands(points, edges, tables, power[first : first + n_lanes])


@helper
def _cut_frame(values: np.ndarray, count: int, points: np.ndarray, lane: int) -> None:
    for t in range(count):
        points[t, lane] = values[t]
    for t in range(count, len(points)):
        points[t, lane] = values[count - 1]


@helper
def _sum_bands(points: np.ndarray, edges: np.ndarray, tables: Tables, power: np.ndarray) -> None:
    lanes = lane_numbers(FEW)
    level = load(points, 0, lanes) + load(points, 1, lanes)  # bin 0
    for band in range(power.shape[1]):
        total = splat(0.0, lanes)
        for k in range(edges[band], edges[band + 1]):
            real, imaginary = find_bin(points, k, 1, tables)
            if k == 1:  # takes out the frame's mean, which reaches no other bin
                real += level * 0.5
            total = multiply_add(real, real, multiply_add(imaginary, imaginary, total))
        for lane in range(len(power)):
            power[lane, band] = lane_of(total, lane)
