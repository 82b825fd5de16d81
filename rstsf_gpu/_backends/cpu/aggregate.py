"""Answers interval queries from the index, for many series at once: `s` holds their numbers."""

from typing import Any

import numpy as np
from numpy import float32, float64

from rstsf_gpu._backends.base import CAM, CMC, MAX, MIDDLE, MIN, SLOPE, STD, TINY
from rstsf_gpu._backends.index import BASE, HIGHEST, LOWEST, SQUARES, TREND

from .index import PLANES, UNRANKED, WAVELET, WIDE, Index, count_lanes
from .jit import helper, kernel
from .network import SORT_WIDTH, sort_narrow
from .order import combine, ones_before, sort_rows
from .planes import select
from .simd import (
    LANES,
    Lanes,
    aligned_empty,
    cast,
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
from .wavelet import answer_wide, count_room

# Up to each of these widths, an interval is cheapest that way.
PLANE_WIDTH = 12 * 32  # selected from the planes, not from the wavelet matrix
SCAN_WIDTH = 1024  # counted point by point, not in the wavelet matrix
UNRANKED_WIDTH = 1024  # the widest interval that an index without ranks sorts
LONG = 3072  # points of a representation, beyond which a search gains from the wavelet matrix


def answer(index: Index, queries: np.ndarray, features: np.ndarray) -> None:
    scan_width = SCAN_WIDTH if index.words.size else len(index.values)
    window, candidates = make_scratch(index)
    aggregate, order = KERNELS[window.shape[1]]
    if aggregate(*index[:4], queries, scan_width, features):
        order(index.values, index.planes, index.ordered, queries, window, candidates, features)
    if index.words.size:
        room = count_room(len(queries))
        scratch = np.empty((4, room), np.int32), np.empty((1, room), float32)
        answer_wide(
            index.ordered, index.words, queries, PLANE_WIDTH, SCAN_WIDTH, *scratch, features
        )


def make_scratch(index: Index) -> tuple[np.ndarray, np.ndarray]:
    """For the sorting network and for the planes. Their sizes tell the kernel which to use."""
    n_series, n_ranks = index.ordered.shape
    n_lanes = count_lanes(n_series)
    n_sorted = SORT_WIDTH if n_ranks else UNRANKED_WIDTH
    n_words = -(-(PLANE_WIDTH if index.words.size else n_ranks) // 32) + 1
    return aligned_empty((n_sorted, n_lanes), float32), aligned_empty((n_words, n_lanes), np.int32)


def ranking_for_search(longest_segment: int) -> int:
    return WAVELET if longest_segment > LONG else PLANES


@kernel
def cheapest_ranking(queries: np.ndarray, n_series: int, n_points: int) -> int:
    """By rough counts of cycles, for building the index and for the queries that it affects."""
    n_vectors = (n_series + LANES - 1) // LANES
    n_levels = np.log2(n_points)
    unranked = 0.0
    planes = 18.0 * n_series * n_points
    wavelet = planes + n_series * n_points * n_levels / 2
    descent = 8 * n_series * n_levels
    for q in range(len(queries)):
        width = queries[q, 2] - queries[q, 1]
        if queries[q, 0] == CAM and width > SCAN_WIDTH:
            wavelet += 2 * descent - 1.5 * n_vectors * width
        elif queries[q, 0] >= MIDDLE and width > SORT_WIDTH:
            n_ranks = 1 + (queries[q, 3] != queries[q, 4])
            selection = n_vectors * n_levels * (width / 4 + 8)
            sorting = n_vectors * width * np.sqrt(width) * 2.4
            unranked += sorting if width <= UNRANKED_WIDTH else np.inf
            planes += n_ranks * selection
            wavelet += n_ranks * (descent if width > PLANE_WIDTH else selection)
    if unranked <= min(planes, wavelet):
        return UNRANKED
    return PLANES if planes <= wavelet else WAVELET


def _kernels_for(n_lanes: int) -> tuple[Any, Any]:
    """Each width has kernels of its own, so that only those in use are compiled."""

    def aggregate(
        values: np.ndarray,
        sums: np.ndarray,
        summaries: np.ndarray,
        crossings: np.ndarray,
        queries: np.ndarray,
        scan_width: int,
        features: np.ndarray,
    ) -> bool:
        """All but the order statistics. Returns whether any of those were asked for.

        A count over more than `scan_width` points gets only its limit.
        """
        has_others = False
        for first in range(0, values.shape[1], n_lanes):
            s = lane_numbers(n_lanes) + first
            for q in range(len(queries)):
                operation = queries[q, 0]
                start = np.int64(queries[q, 1])
                end = np.int64(queries[q, 2])
                if operation >= MIDDLE:
                    has_others = True
                    continue
                if operation == SLOPE:
                    result = _slope(values, sums, summaries[TREND], s, start, end)
                elif operation == MIN or operation == MAX:  # noqa: SIM109 (`in` compiles slowly)
                    extremes = summaries[LOWEST if operation == MIN else HIGHEST]
                    result = _extreme(values, extremes, s, start, end, operation == MIN)
                elif operation == CMC:
                    result = _crossings(crossings, s, start, end)
                else:
                    mean = _mean(values, sums, s, start, end)
                    result = cast(mean, float32)
                    if operation == STD:
                        result = _std(values, sums, summaries[SQUARES], s, start, end, mean)
                    elif operation == CAM:
                        result = _round_down(mean)
                        if end - start <= scan_width:
                            result = _scan_above(values, s, start, end, result)
                store_some(features, q, s, result)
        return has_others

    def order(
        values: np.ndarray,
        planes: np.ndarray,
        ordered: np.ndarray,
        queries: np.ndarray,
        window: np.ndarray,
        candidates: np.ndarray,
        features: np.ndarray,
    ) -> None:
        """The order statistics that one of the scratch arrays (rows, lanes) has room for."""
        lanes = lane_numbers(n_lanes)
        for first in range(0, values.shape[1], n_lanes):
            s = lanes + first
            for q in range(len(queries)):
                operation = queries[q, 0]
                start = np.int64(queries[q, 1])
                end = np.int64(queries[q, 2])
                if operation < MIDDLE:
                    continue
                if end - start <= len(window):
                    if end - start <= SORT_WIDTH:
                        sort_narrow(values, s, start, end, window)
                    else:
                        sort_rows(values, s, start, end, window)
                    lower = load(window, queries[q, 3], lanes)
                    upper = load(window, queries[q, 4], lanes)
                elif end - start <= 32 * (len(candidates) - 1):
                    lower = upper = splat(float32(0), s)
                    for which in range(1 + (queries[q, 3] != queries[q, 4])):
                        rank = queries[q, 3 + which]
                        upper = select(planes, ordered, s, start, end, rank, candidates)
                        lower = upper if which == 0 else lower
                else:
                    continue
                store_some(features, q, s, combine(operation, lower, upper))

    for function in (aggregate, order):
        function.__name__ = function.__qualname__ = f"{function.__name__}_{n_lanes}"
    return kernel(aggregate), kernel(order)


KERNELS = {n_lanes: _kernels_for(n_lanes) for n_lanes in (1, LANES, WIDE)}


@helper
def _crossings(words: np.ndarray, s: Lanes, start: int, end: int) -> Lanes:
    through = ones_before(load(words, (end - 1) >> 5, s), splat(np.int32(end - 1), s))
    before = ones_before(load(words, start >> 5, s), splat(np.int32(start), s))
    return cast(through - before, float32)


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
