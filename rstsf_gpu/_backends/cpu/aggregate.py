"""Answers interval queries from the index, for many series at once: `s` holds their numbers."""

from typing import Any

import numpy as np
from numpy import float32, float64

from rstsf_gpu._backends.base import CAM, CMC, MAX, MEAN, MIDDLE, MIN, SLOPE, STD, TINY
from rstsf_gpu._backends.index import BASE, HIGHEST, LOWEST, SQUARES, TREND

from .index import WIDE
from .jit import helper, kernel
from .order import combine, count_above, count_ones, sort_rows
from .simd import (
    LANES,
    Lanes,
    cast,
    first_lane,
    lane_numbers,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store_some,
    view,
    where,
)

SCAN_WIDTH = 512  # up to here, counting the points themselves beats the wavelet matrix
UNRANKED_WIDTH = 2048  # the widest interval that an index without ranks sorts


def sort_width(n_series: int) -> int:
    """Up to this width, sorting beats the wavelet matrix. Its cost is shared among the series."""
    return int(12 * min(n_series, WIDE) ** 0.5)


@kernel
def ranks_pay(queries: np.ndarray, n_series: int, n_points: int, narrow: int) -> bool:
    """Whether a wavelet matrix costs less than sorting or scanning the wide intervals.

    Those up to `narrow` are sorted either way.
    """
    steps = 0.0
    sorted_start = 0
    sorted_end = 0
    for q in range(len(queries)):
        operation = queries[q, 0]
        start = queries[q, 1]
        end = queries[q, 2]
        if operation == CAM and end - start > SCAN_WIDTH:
            steps += (end - start) / 2
        elif operation >= MIDDLE and end - start > UNRANKED_WIDTH:
            return True
        elif operation >= MIDDLE and (start != sorted_start or end != sorted_end):
            sorted_start, sorted_end = start, end
            if end - start > narrow:
                steps += (end - start) * np.log2(end - start) ** 2 / 4
    return steps * np.ceil(n_series / LANES) > 1.5 * n_series * n_points * np.log2(n_points)


def _kernel_for(lanes: int) -> Any:
    """Each width is a kernel of its own, so that only those in use are compiled."""

    def aggregate(
        values: np.ndarray,
        sums: np.ndarray,
        summaries: np.ndarray,
        ordered: np.ndarray,
        words: np.ndarray,
        queries: np.ndarray,
        window: np.ndarray,
        features: np.ndarray,
    ) -> None:
        """All but the order statistics of intervals too wide to sort in `window` (rows, lanes)."""
        index = values, sums, summaries, ordered, words
        for first in range(0, values.shape[1], lanes):
            _answer(index, queries, lane_numbers(lanes) + first, window, features)

    aggregate.__name__ = aggregate.__qualname__ = f"aggregate_{lanes}"
    return kernel(aggregate)


KERNELS = {lanes: _kernel_for(lanes) for lanes in (1, LANES, WIDE)}


@helper
def _answer(
    index: tuple[np.ndarray, ...],
    queries: np.ndarray,
    s: Lanes,
    window: np.ndarray,
    features: np.ndarray,
) -> None:
    values, sums, summaries, ordered, words = index
    scan_width = SCAN_WIDTH if len(words) > 1 else len(values)
    sorted_start = sorted_end = np.int64(0)
    lanes = s - first_lane(s)
    for q in range(len(queries)):
        operation = queries[q, 0]
        start = np.int64(queries[q, 1])
        end = np.int64(queries[q, 2])
        if operation in (MEAN, STD, CAM):
            mean = _mean(values, sums, s, start, end)
            if operation == MEAN:
                result = cast(mean, float32)
            elif operation == STD:
                result = _std(values, sums, summaries[SQUARES], s, start, end, mean)
            elif end - start <= scan_width:
                result = _scan_above(values, s, start, end, _round_down(mean))
            else:
                result = count_above(ordered, words, s, start, end, _round_down(mean))
        elif operation == SLOPE:
            result = _slope(values, sums, summaries[TREND], s, start, end)
        elif operation in (MIN, MAX):
            extremes = summaries[LOWEST if operation == MIN else HIGHEST]
            result = _extreme(values, extremes, s, start, end, operation == MIN)
        elif operation == CMC:
            crossings = words[len(words) - 1]
            last = splat(np.int32(end - 1), s)
            first = splat(np.int32(start), s)
            result = cast(count_ones(crossings, s, last) - count_ones(crossings, s, first), float32)
        elif end - start <= len(window):
            if start != sorted_start or end != sorted_end:
                sort_rows(values, s, start, end, window)
                sorted_start, sorted_end = start, end
            lower = load(window, queries[q, 3], lanes)
            upper = load(window, queries[q, 4], lanes)
            result = combine(operation, lower, upper)
        else:
            continue
        store_some(features, q, s, result)


@helper
def _piece(start: int, end: int) -> tuple[int, int]:
    """The size and node of the largest block at `start` that stops by `end`; 1 for a point."""
    if start & (BASE - 1) or end - start < BASE:
        return 1, 0
    size = BASE
    while not (start & size) and start + 2 * size <= end:
        size *= 2
    return size, (2 * start + size) // BASE - 1


@helper
def _mean(values: np.ndarray, sums: np.ndarray, s: Lanes, start: int, end: int) -> Lanes:
    total = splat(0.0, s)
    t = start
    while t < end:
        size, node = _piece(t, end)
        total += cast(load(values, t, s), float64) if size == 1 else load(sums, node, s)
        t += size
    return total / (end - start)


@helper
def _std(
    values: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
    s: Lanes,
    start: int,
    end: int,
    mean: Lanes,
) -> Lanes:
    total = splat(0.0, s)
    t = start
    while t < end:
        size, node = _piece(t, end)
        if size == 1:
            deviation = cast(load(values, t, s), float64) - mean
            total += deviation * deviation
        else:
            deviation = load(sums, node, s) * (1 / size) - mean
            total += cast(load(squares, node, s), float64) + deviation * deviation * size
        t += size
    return sqrt(_flush(cast(total * (1 / (end - start)), float32)))


@helper
def _slope(
    values: np.ndarray, sums: np.ndarray, trends: np.ndarray, s: Lanes, start: int, end: int
) -> Lanes:
    # Heights are taken from the first point, so a flat interval sums exact zeros.
    total = splat(0.0, s)
    t = start
    first = cast(load(values, start, s), float64)
    while t < end:
        size, node = _piece(t, end)
        time = t + (size - start - end) * 0.5
        if size == 1:
            total += (cast(load(values, t, s), float64) - first) * time
        else:
            height = load(sums, node, s) - first * size
            total += cast(load(trends, node, s), float64) + height * time
        t += size
    width = float64(end - start)
    return _flush(cast(total * (12 / (width * (width * width - 1))), float32))


@helper
def _flush(values: Lanes) -> Lanes:
    return where(maximum(values, 0 - values) < TINY**2, 0, values)


@helper
def _extreme(
    values: np.ndarray, extremes: np.ndarray, s: Lanes, start: int, end: int, lowest: bool
) -> Lanes:
    best = load(values, start, s)
    t = start
    while t < end:
        size, node = _piece(t, end)
        other = load(values, t, s) if size == 1 else load(extremes, node, s)
        best = minimum(best, other) if lowest else maximum(best, other)
        t += size
    return best


@helper
def _round_down(mean: Lanes) -> Lanes:
    """A float32 is above `mean` just if it is above this float32."""
    nearest = cast(mean, float32)
    bits = view(nearest, np.int32)
    below = view(where(bits < 0, bits + 1, bits - 1), float32)
    return where(cast(nearest, float64) > mean, below, nearest)


@helper
def _scan_above(values: np.ndarray, s: Lanes, start: int, end: int, limit: Lanes) -> Lanes:
    count = splat(np.int32(0), s)
    for t in range(start, end):
        count = where(load(values, t, s) > limit, count + 1, count)
    return cast(count, float32)
