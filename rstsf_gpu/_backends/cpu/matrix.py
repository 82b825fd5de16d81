"""The forest's features, and the 16-bit quantised values on which its nodes weigh their splits.

The features are shuffled and stored in *strips*: the matrix is (n_strips, n_series, strip).
The quantised values have the same shape, so a strip of them is one cache line per series. They rise
evenly from a feature's least value to its greatest.
"""

from collections.abc import Callable

import numpy as np
from numpy import float32, int16, int32

from rstsf_gpu._backends.base import N_WITNESSES, QUANTISED_MAX

from .index import sort_keys
from .jit import helper, kernel
from .order import sort_rows
from .simd import (
    LANES,
    Lanes,
    aligned_empty,
    cast,
    gather,
    lane_numbers,
    load,
    maximum,
    minimum,
    prefetch,
    splat,
    store,
    transpose,
    where,
)

MAX_STRIP = 32
VALUE_BYTES = 6  # a value, and the same quantised
BLURRED = 0.03  # share of the series that may equal the next only once quantised
BLURRED_WITNESSES = 0.06  # the same among the witnesses, in the order of their values
MENDED_AT_ONCE = 2**18  # values


@kernel
def fill_matrix(
    features: np.ndarray, columns: np.ndarray, matrix: np.ndarray, first: int, tile: np.ndarray
) -> None:
    """Copy features `columns` of a block (n_features, n) to the matrix's series from `first` on."""
    n_strips, strip_width = columns.shape
    n_series = features.shape[1]
    for r in range(n_strips):
        for s in range(0, n_series, LANES):
            for lane in range(0, strip_width, LANES):
                for i in range(min(LANES, strip_width - lane)):
                    prefetch(features, columns[min(r + 1, n_strips - 1), lane + i], s)
                    store(tile, i, 0, load(features, columns[r, lane + i], s))
                transpose(tile)
                for i in range(min(LANES, n_series - s)):
                    store(matrix[r], first + s + i, lane, load(tile, i, 0))


@kernel
def read_matrix(
    matrix: np.ndarray, places: np.ndarray, series: np.ndarray, out: np.ndarray
) -> None:
    """Columns `places` of some series, as features (n_features, n). `series` is (1, n)."""
    strip_width = matrix.shape[2]
    for i in range(len(places)):
        strip, lane = divmod(places[i], strip_width)
        for s in range(0, series.shape[1], LANES):
            store(out, i, s, gather(matrix[strip], 0, lane, load(series, 0, s) * strip_width))


def empty_quantised(matrix: np.ndarray) -> np.ndarray:
    """With room behind it, since a node reads `MAX_STRIP` values however short a strip is."""
    return aligned_empty((matrix.size + MAX_STRIP,), int16)[: matrix.size].reshape(matrix.shape)


def quantise_on_host(
    matrix: np.ndarray, witnesses: np.ndarray, quantised: np.ndarray, n_blurred: np.ndarray
) -> None:
    ordered = aligned_empty((len(witnesses), LANES), float32)
    quantise_evenly(matrix, witnesses, ordered, quantised, n_blurred)


def quantise(
    matrix: np.ndarray, quantised: np.ndarray, evenly: Callable[..., None] = quantise_on_host
) -> None:
    """Fill `quantised`. Where outliers or far clusters blur a feature, its ranks count too."""
    n_strips, n_series, strip_width = matrix.shape
    witnesses = np.sort(np.random.default_rng(0).permutation(n_series)[:N_WITNESSES])
    n_blurred = np.empty((2, n_strips, strip_width), int32)
    evenly(matrix, witnesses, quantised, n_blurred)
    limits = np.array([BLURRED * n_series, BLURRED_WITNESSES * len(witnesses)])
    strips, lanes = np.nonzero(np.any(n_blurred > limits[:, None, None], axis=0))
    step = MENDED_AT_ONCE // n_series + 1
    for first in range(0, len(strips), step):
        own_strips, own_lanes = (
            strips[first : first + step].copy(),
            lanes[first : first + step].copy(),
        )
        values = matrix[own_strips, :, own_lanes]
        keys = np.empty(values.shape, np.int64)
        sort_keys(values, keys)
        keys.sort(axis=1)
        add_ranks(values, keys, own_strips, own_lanes, quantised)


@kernel
def quantise_evenly(
    matrix: np.ndarray,
    witnesses: np.ndarray,
    ordered: np.ndarray,
    quantised: np.ndarray,
    n_blurred: np.ndarray,
) -> None:
    """Counts the series that equal the next only once quantised. `ordered` is scratch.

    In the order of the rows that shows even a small class that is blurred. Among the `witnesses`,
    in the order of their values, it shows blurred series wherever they lie.
    """
    for r in range(len(matrix)):
        strip = matrix[r]
        for lane in range(0, strip.shape[1], LANES):
            low = high = load(strip, 0, lane)
            for s in range(len(strip)):
                low = minimum(low, load(strip, s, lane))
                high = maximum(high, load(strip, s, lane))
            gain = 1 / maximum(high - low, 1e-37)
            last_value = low
            count = last_own = splat(int32(0), lane)
            for s in range(len(strip)):
                prefetch(matrix[min(r + 1, len(matrix) - 1)], s, lane)
                value = load(strip, s, lane)
                own = _quantise_one(value, low, gain)
                store(quantised[r], s, lane, cast(own, int16))
                count = where((own == last_own) & (value != last_value), count + 1, count)
                last_value, last_own = value, own
            store(n_blurred[0], r, lane, count)

            for i in range(len(witnesses)):
                store(ordered, i, 0, load(strip, witnesses[i], lane))
            sort_rows(ordered, lane_numbers(LANES), 0, len(ordered), ordered)
            count = splat(int32(0), lane)
            for i in range(1, len(ordered)):
                lower, upper = load(ordered, i - 1, 0), load(ordered, i, 0)
                alike = _quantise_one(lower, low, gain) == _quantise_one(upper, low, gain)
                count = where(alike & (lower != upper), count + 1, count)
            store(n_blurred[1], r, lane, count)


@helper
def _quantise_one(value: Lanes, low: Lanes, gain: Lanes) -> Lanes:
    return cast((value - low) * gain * float32(2 * QUANTISED_MAX), int32) - QUANTISED_MAX


@kernel
def add_ranks(
    values: np.ndarray,
    keys: np.ndarray,
    strips: np.ndarray,
    lanes: np.ndarray,
    quantised: np.ndarray,
) -> None:
    """Quantise some features anew, so that up to 32,767 distinct values stay distinct.

    `values` is (n_features, n_series), and `keys` are their `sort_keys` in order.
    """
    n_series = values.shape[1]
    share = min(n_series, QUANTISED_MAX)  # of the 16-bit range; the rest still goes by value
    for f in range(len(keys)):
        own = quantised[strips[f], :, lanes[f]]
        rank, last = -1, -np.inf
        for key in keys[f]:
            s = np.uint32(key)
            rank += values[f, s] > last
            last = values[f, s]
            by_value = (own[s] + QUANTISED_MAX) * (2 * QUANTISED_MAX - share) // (2 * QUANTISED_MAX)
            own[s] = by_value + int(rank * share / n_series) - QUANTISED_MAX
