"""The beats of a few bands, which lie in the vector lanes."""

import numpy as np
from numpy import float32, float64, int32

from rstsf_gpu._backends.bands import GAP, LOUD_PERCENT, PACE, RATE, TICKS

from .jit import helper
from .order import sort_rows
from .simd import (
    FEW,
    Lanes,
    cast,
    gather,
    greatest,
    lane_numbers,
    load,
    lowest_bit,
    mask_bits,
    maximum,
    minimum,
    splat,
    store,
    where,
)

TIMES, GAPS, JITTERS = range(3)  # of the scratch, int32 (3, n_frames + 2, FEW)
NEVER = 2**31 - 1  # sorts behind every gap
FRAMES_AT_ONCE = 64 // FEW  # whose beats are the bits of one word


@helper
def find_beats(levels: np.ndarray, in_order: np.ndarray, radius: int, beats: np.ndarray) -> Lanes:
    """Counts the beats, and leaves their gaps and the changes of those in `beats`, sorted."""
    lanes = lane_numbers(FEW)
    last = len(levels) - 1
    median = load(in_order, (last + 1) // 2, lanes)
    least = (median + load(in_order, (last * LOUD_PERCENT + 50) // 100, lanes)) >> 1
    # The gaps' and the jitters' room is not yet in use.
    times, ticks, n_found = beats[TIMES], beats[GAPS], beats[JITTERS]
    store(n_found, 0, lanes, splat(int32(0), lanes))
    for first in range(1, last, FRAMES_AT_ONCE):
        found = 0
        for i in range(min(FRAMES_AT_ONCE, last - first)):
            found |= mask_bits(_is_beat(levels, first + i, radius, least)) << (i * FEW)
            store(ticks, i, lanes, _time_in_ticks(levels, first + i))
        while found:
            bit = np.uint64(lowest_bit(found))
            row, lane = bit // np.uint64(FEW), bit % np.uint64(FEW)
            times[np.uint32(n_found[0, lane]), lane] = ticks[row, lane]
            n_found[0, lane] += 1
            found &= found - 1

    counts = load(n_found, 0, lanes)
    n_rows = greatest(counts) - 1
    for i in range(n_rows):
        gap = load(times, i + 1, lanes) - load(times, i, lanes)
        change = load(times, i + 2, lanes) - load(times, i + 1, lanes) - gap
        store(beats[GAPS], i, lanes, where(counts > i + 1, gap, NEVER))
        store(beats[JITTERS], i, lanes, where(counts > i + 2, maximum(change, 0 - change), NEVER))
    for which in range(GAPS, JITTERS + 1):
        sort_rows(beats[which], lanes, 0, n_rows, beats[which])
    return counts


@helper
def _is_beat(levels: np.ndarray, f: int, radius: int, least: Lanes) -> Lanes:
    lanes = lane_numbers(FEW)
    level = later = load(levels, f, lanes)
    earlier = least
    if radius <= f < len(levels) - radius:
        for distance in range(1, radius + 1):
            earlier = maximum(earlier, load(levels, f - distance, lanes))
            later = maximum(later, load(levels, f + distance, lanes))
    else:
        for distance in range(1, radius + 1):
            earlier = maximum(earlier, load(levels, max(f - distance, 0), lanes))
            later = maximum(later, load(levels, min(f + distance, len(levels) - 1), lanes))
    return (level > earlier) & (level >= later)


@helper
def _time_in_ticks(levels: np.ndarray, f: int) -> Lanes:
    """Of the top of a parabola through a frame and its neighbours, if it is the highest."""
    lanes = lane_numbers(FEW)
    before, after = load(levels, f - 1, lanes), load(levels, f + 1, lanes)
    bend = maximum(load(levels, f, lanes) * 2 - before - after, 1)
    offset = cast((after - before) * (TICKS // 2), float32) / cast(bend, float32)
    return cast(offset, int32) + TICKS * f


@helper
def of_beats(beats: np.ndarray, counts: Lanes, kind: int, percent: int, n_frames: int) -> Lanes:
    if kind == RATE:
        return cast(counts, float64) / n_frames
    median = _percentile(beats[GAPS], counts - 1, 50)
    if kind == PACE:
        result = TICKS / median
    elif kind == GAP:
        gap = _percentile(beats[GAPS], counts - 1, percent)
        result = minimum(gap, median) / maximum(gap, median)
    else:
        result = _percentile(beats[JITTERS], counts - 2, percent) / median
    return where(counts >= 3, result, 0)


@helper
def _percentile(in_order: np.ndarray, counts: Lanes, percent: int) -> Lanes:
    ranks = cast(cast(maximum(counts - 1, 0) * percent + 50, float64) / 100, int32)
    return cast(gather(in_order, 0, 0, ranks * FEW + lane_numbers(FEW)), float64)
