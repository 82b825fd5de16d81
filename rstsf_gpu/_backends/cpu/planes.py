"""Order statistics from *bit planes*, for the series `s` at once.

Plane `b` holds bit `b` of each point's rank, 32 points to a word. The planes are
(n_words, n_levels + 1, n_series), and the last is all zeros. Unlike a wavelet matrix they keep the
points in order of time, so that every series reads the same words and nothing is gathered. The
price is a cost that grows with the interval's width.
"""

import numpy as np
from numpy import int32

from .jit import helper
from .order import take
from .simd import (
    LANES,
    Lanes,
    lane_of,
    load,
    mask_bits,
    minimum,
    popcount_bytes,
    splat,
    store,
    where,
)

WORDS_AT_ONCE = 7  # so that their count fits in a byte


@helper
def fill_planes(ranks: np.ndarray, planes: np.ndarray, series: int) -> None:
    """From one series' `ranks[0]`, which is padded to whole words."""
    for w in range(len(planes)):
        early = load(ranks, 0, 32 * w)
        late = load(ranks, 0, 32 * w + LANES)
        for bit in range(planes.shape[1]):
            low_half = mask_bits((early & (1 << bit)) != 0)
            high_half = mask_bits((late & (1 << bit)) != 0)
            planes[w, bit, series] = low_half | (high_half << LANES)


@helper
def select(
    planes: np.ndarray,
    ordered: np.ndarray,
    s: Lanes,
    start: int,
    end: int,
    rank: int,
    candidates: np.ndarray,
) -> Lanes:
    """Settles the answer's bits from the top. `candidates` marks the points that still match."""
    lanes = s - lane_of(s, 0)
    first = start >> 5
    n_words = ((end - 1) >> 5) - first + 1
    for w in range(n_words):
        before = max(start - 32 * (first + w), 0)
        through = min(end - 32 * (first + w), 32)
        store(candidates, w, lanes, splat(int32((1 << through) - (1 << before)), s))
    wanted = splat(int32(rank), s)
    found = splat(int32(0), s)
    flip = found - 1  # turns the last plane into a mask of the points that matched in it
    for bit in range(planes.shape[1] - 2, -1, -1):
        n_low = splat(int32(0), s)
        for early in range(0, n_words, WORDS_AT_ONCE):
            counts = splat(int32(0), s)
            for w in range(early, min(early + WORDS_AT_ONCE, n_words)):
                word = planes[first + w]
                matching = load(candidates, w, lanes) & (load(word, bit + 1, s) ^ flip)
                store(candidates, w, lanes, matching)
                counts += popcount_bytes(matching & (load(word, bit, s) ^ -1))
            n_low += ((counts * 0x01010101) >> 24) & 255  # adds up the bytes
        high = wanted >= n_low
        wanted = where(high, wanted - n_low, wanted)
        flip = where(high, 0, splat(int32(-1), s))
        found = found + found + flip + 1
    # Lanes past the last series have found nonsense.
    return take(ordered, s, minimum(found, ordered.shape[1] - 1))
