"""What the ways to an order statistic share, and a sorting network for narrow intervals."""

from typing import Any

import numpy as np
from numpy import float32, int32

from rstsf_gpu._backends.base import MIDDLE

from .jit import helper
from .simd import Lanes, cast, gather, lane_of, load, maximum, minimum, popcount, store


@helper
def sort_rows(values: np.ndarray, s: Lanes, start: int, end: int, window: np.ndarray) -> None:
    """Batcher's merge exchange."""
    width = end - start
    lanes = s - lane_of(s, 0)
    for t in range(width):
        store(window, t, lanes, load(values, start + t, s))
    top = 1
    while 2 * top < width:
        top *= 2
    bit = top
    while bit:
        span = top
        wanted = 0
        distance = bit
        while distance:
            for first in range(wanted, wanted + bit):
                t = first
                while t < width - distance:
                    a = load(window, t, lanes)
                    b = load(window, t + distance, lanes)
                    store(window, t, lanes, minimum(a, b))
                    store(window, t + distance, lanes, maximum(a, b))
                    t += 2 * bit
            span, wanted, distance = span >> 1, bit, span - bit
        bit >>= 1


@helper
def take(rows: np.ndarray, s: Lanes, columns: Lanes) -> Lanes:
    """`rows[s, columns]`. Lanes past the last series repeat it."""
    first = lane_of(s, 0)
    return gather(rows, first, 0, (minimum(s, len(rows) - 1) - first) * rows.shape[1] + columns)


@helper
def ones_before(word: Lanes, positions: Lanes) -> Lanes:
    """From the counted word that holds each position."""
    earlier_bits = (1 << (positions & 31)) - 1
    return cast(word >> 32, int32) + popcount(cast(word, int32) & earlier_bits)


@helper
def combine(operation: int, lower: Any, upper: Any) -> Any:
    return (lower + upper) * float32(0.5) if operation == MIDDLE else upper - lower
