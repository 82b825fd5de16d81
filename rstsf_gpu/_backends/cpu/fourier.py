"""The Fourier transform of a few real signals at once, for sizes that are powers of two.

Signals lie in the lanes: an array of points is (size, FEW). With its ends fused into the callers,
this takes about half the time of SciPy's transform.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .jit import helper, shared_helper
from .simd import FEW, Lanes, lane_numbers, load, multiply_add, splat, store

Complex = tuple[Lanes, Lanes]


class Tables(NamedTuple):
    """They serve every smaller size too."""

    turns: np.ndarray  # (size, 2): the real and imaginary part of exp(-2 pi i k / size)
    places: np.ndarray  # (size / 2,): each number with its bits reversed


@lru_cache(maxsize=16)
def make_tables(size: int) -> Tables:
    angles = 2 * np.pi * np.arange(size) / size
    places = np.zeros(1, np.uint32)
    while len(places) < size // 2:
        places = np.concatenate([2 * places, 2 * places + 1])
    return Tables(np.stack([np.cos(angles), -np.sin(angles)], axis=1), places)


@shared_helper
def transform(points: np.ndarray, turns: np.ndarray) -> None:
    """In place, with each two points as one complex number. `find_bin` reads the result."""
    count = span = len(points) // 2
    while span >= 4:
        quarter = span // 4
        stride = len(turns) // span
        for first in range(0, count, span):
            for j in range(quarter):
                _butterfly(points, first + j, quarter, turns, j * stride)
        span = quarter
    if span == 2:
        for j in range(0, count, 2):
            plus, minus = _plus_and_minus(_get(points, j), _get(points, j + 1))
            _put(points, j, plus)
            _put(points, j + 1, minus)


@helper
def _butterfly(points: np.ndarray, j: int, quarter: int, turns: np.ndarray, turn: int) -> None:
    """Two rounds of decimation in frequency."""
    a, b = _plus_and_minus(_get(points, j), _get(points, j + 2 * quarter))
    c, d = _plus_and_minus(_get(points, j + quarter), _get(points, j + 3 * quarter))
    plus, minus = _plus_and_minus(a, c)
    _put(points, j, plus)
    _put(points, j + quarter, _turned(minus, turns, 2 * turn))
    _put(points, j + 2 * quarter, _turned((b[0] + d[1], b[1] - d[0]), turns, turn))
    _put(points, j + 3 * quarter, _turned((b[0] - d[1], b[1] + d[0]), turns, 3 * turn))


@helper
def find_bin(points: np.ndarray, k: int, stride: int, tables: Tables) -> Complex:
    """Bin k, up to half the size. The tables are for a size `stride` times as large."""
    last = len(points) // 2 - 1
    own = _get(points, tables.places[np.uint64((k & last) * stride)])
    mirrored = _get(points, tables.places[np.uint64((-k & last) * stride)])
    plus, minus = _plus_and_minus(own, mirrored)
    odd = _turned((plus[1], 0 - minus[0]), tables.turns, k * stride)
    return (plus[0] + odd[0]) * 0.5, (minus[1] + odd[1]) * 0.5


@helper
def _get(points: np.ndarray, j: int) -> Complex:
    return load(points, 2 * j, lane_numbers(FEW)), load(points, 2 * j + 1, lane_numbers(FEW))


@helper
def _put(points: np.ndarray, j: int, value: Complex) -> None:
    store(points, 2 * j, lane_numbers(FEW), value[0])
    store(points, 2 * j + 1, lane_numbers(FEW), value[1])


@helper
def _plus_and_minus(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@helper
def _turned(value: Complex, turns: np.ndarray, turn: int) -> Complex:
    real, imaginary = value
    cosine, sine = turns[np.uint64(turn), 0], turns[np.uint64(turn), 1]
    return (
        multiply_add(real, splat(cosine, real), imaginary * -sine),
        multiply_add(real, splat(sine, real), imaginary * cosine),
    )
