"""The beats of a signal's bands, which lie in the vector lanes: `b` is the first of them."""

import numpy as np
from numpy import float64, int32

from rstsf_gpu._backends.bands import GAP, LOUD_PERCENT, PACE, RATE, TICKS

from .jit import helper
from .order import sort_rows
from .simd import (
    LANES,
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

TIMES, GAPS, JITTERS = range(3)  # of the scratch, int32 (3, n_frames, LANES)
NEVER = 2**31 - 1  # sorts behind every gap


@helper
def find_beats(
    levels: np.ndarray, in_order: np.ndarray, b: int, radius: int, beats: np.ndarray
) -> Lanes:
    """Counts the beats, and leaves their gaps and the changes of those in `beats`, sorted."""
    last = len(levels) - 1
    median = load(in_order, (last + 1) // 2, 0)
    least = (median + load(in_order, (last * LOUD_PERCENT + 50) // 100, 0)) * 0.5
    times = beats[TIMES]
    lanes = lane_numbers(LANES)
    counts = splat(int32(0), lanes)
    for f in range(1, last):
        level = load(levels, f, b)
        before = load(levels, f - 1, b)
        after = load(levels, f + 1, b)
        earlier, later = maximum(least, before), after
        for distance in range(2, radius + 1):
            earlier = maximum(earlier, load(levels, max(f - distance, 0), b))
            later = maximum(later, load(levels, min(f + distance, last), b))
        is_beat = (level > earlier) & (level >= later)
        found = mask_bits(is_beat)
        if not found:
            continue
        offset = (after - before) * (TICKS / 2) / maximum(level + level - before - after, 1)
        # Lanes are picked out of memory, and the gaps' is not yet in use.
        store(beats[GAPS], 0, 0, cast(offset, int32) + TICKS * f)
        store(beats[GAPS], 1, 0, counts)
        while found:
            lane = lowest_bit(found)
            times[beats[GAPS, 1, lane], lane] = beats[GAPS, 0, lane]
            found &= found - 1
        counts = where(is_beat, counts + 1, counts)

    n_rows = greatest(counts) - 1
    for i in range(n_rows):
        gap = load(times, i + 1, 0) - load(times, i, 0)
        change = load(times, i + 2, 0) - load(times, i + 1, 0) - gap
        store(beats[GAPS], i, 0, where(counts > i + 1, gap, NEVER))
        store(beats[JITTERS], i, 0, where(counts > i + 2, maximum(change, 0 - change), NEVER))
    for which in range(GAPS, JITTERS + 1):
        sort_rows(beats[which], lanes, 0, n_rows, beats[which])
    return counts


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
    return cast(gather(in_order, 0, 0, ranks * LANES + lane_numbers(LANES)), float64)
