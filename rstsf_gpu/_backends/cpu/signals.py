"""Shapes and runs. A *pack* of up to `FEW` series lies in the vector lanes.

`sums` is (n_signals, n_packs, width + 1, pack size), with room for a vector behind it. `lengths` is
(n_packs, FEW), and 0 in lanes without a series; what those read counts for nothing.
"""

import numpy as np
from numpy import float32, float64, int32

from rstsf_gpu._backends.base import TINY
from rstsf_gpu._backends.signals import (
    BINOMIALS,
    COSINES,
    COUNT,
    EXCESS,
    LEVELS,
    LONGEST,
    N_BITS,
    N_MEANS,
    N_RUN_FEATURES,
    N_RUN_STATISTICS,
    N_WORDS,
    POSITION,
    RESOLUTION,
    SHARE,
)

from .jit import helper, kernel
from .series import power_of_two_above
from .simd import (
    FEW,
    LANES,
    Lanes,
    absolute,
    cast,
    greatest,
    lane_numbers,
    lane_of,
    load,
    load_past_end,
    maximum,
    multiply_add,
    nearest_whole,
    splat,
    sqrt,
    store,
    store_some,
    total,
    where,
)

WORDS_AT_ONCE = 64
STRETCH = 2**15  # positions, whose numbers add up within 32 bits


@kernel
def sum_signals(
    given: np.ndarray,
    lengths: np.ndarray,
    finest: np.ndarray,
    channels: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    units: np.ndarray,
    values: np.ndarray,
) -> None:
    """`values` is scratch, (1, width)."""
    row = values[0]
    for k in range(len(sums)):
        for s in range(len(given)):
            pack, lane = divmod(s, FEW)
            length = lengths[pack, lane]
            _mix(given[s, channels[k, 0]], given[s, channels[k, 1]], weights[k], row[:length])
            units[k, s] = power_of_two_above(_peak(values, length)) * finest[s]
            mean = np.int64(np.rint(_round_and_add(values, length, 1 / units[k, s]) / length))
            own = sums[k, pack]
            own[0, lane] = running = np.int64(0)
            for t in range(len(row)):
                running += np.int64(row[t]) - mean if t < length else 0
                own[t + 1, lane] = running


@helper
def _mix(a: np.ndarray, b: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    a_first, b_first, a_weight, b_weight = a[0], b[0], weights[0], weights[1]
    for t in range(len(out)):
        out[t] = (a[t] - a_first) * a_weight + (b[t] - b_first) * b_weight


@helper
def _peak(values: np.ndarray, length: int) -> float:
    peak = splat(0.0, 0)
    for t in range(0, length, LANES):
        inside = lane_numbers(LANES) < length - t
        peak = maximum(peak, where(inside, absolute(load(values, 0, t)), 0))
    return greatest(peak)


@helper
def _round_and_add(values: np.ndarray, length: int, gain: float) -> float:
    sums = splat(0.0, 0)
    for t in range(0, length, LANES):
        whole = nearest_whole(load(values, 0, t) * gain)
        store(values, 0, t, whole)
        sums += where(lane_numbers(LANES) < length - t, whole, 0)
    return total(sums)


@kernel
def count_shapes(
    sums: np.ndarray,
    lengths: np.ndarray,
    jobs: np.ndarray,
    totals: np.ndarray,
    words: np.ndarray,
    weights: np.ndarray,
    features: np.ndarray,
) -> None:
    """Scratch: `totals` is (N_WORDS, FEW); `words` and `weights` are (WORDS_AT_ONCE, FEW)."""
    lanes = lane_numbers(FEW)
    for pack in range(len(lengths)):
        s = lanes + pack * FEW
        for j in range(len(jobs)):
            signal, order, lag, step = jobs[j, 0], jobs[j, 1], jobs[j, 2], jobs[j, 3]
            own = sums[signal, pack]
            lasts = load(lengths, pack, lanes) - (N_MEANS * lag + order)
            n_positions = greatest(lasts) // step + 1
            whole = splat(0.0, lanes)
            for word in range(N_WORDS):
                store(totals, word, lanes, whole)
            for first in range(0, n_positions, len(words)):
                count = min(len(words), n_positions - first)
                for i in range(count):
                    t = (first + i) * step
                    word_of_each, weight = _find_word(own, t, lag, order)
                    weight = where(lasts >= t, weight, 0)
                    whole += weight
                    store(words, i, lanes, word_of_each)
                    store(weights, i, lanes, weight)
                _tally(words[:count], weights, totals)
            for word in range(N_WORDS):
                share = load(totals, word, lanes) / maximum(whole, 1)
                store_some(features, j * N_WORDS + word, s, cast(sqrt(share), float32))


@helper
def _tally(words: np.ndarray, weights: np.ndarray, totals: np.ndarray) -> None:
    """Apart from finding the words, whose loads would wait to learn where these stores go."""
    lanes = lane_numbers(FEW)
    for i in range(len(words)):
        places = load(words, i, lanes) * FEW + lanes
        for lane in range(FEW):
            totals.flat[np.uint32(lane_of(places, lane))] += weights[i, lane]


@helper
def _edge(sums: np.ndarray, t: int, order: int) -> Lanes:
    """The running sum of the signal, or that of its first difference."""
    lanes = lane_numbers(FEW)
    here = load_past_end(sums, t, lanes)
    return load_past_end(sums, t + 1, lanes) - here if order else here


@helper
def _find_word(sums: np.ndarray, t: int, lag: int, order: int) -> tuple[Lanes, Lanes]:
    """Each cosine is even or odd about the middle, so the means enter in mirrored pairs."""
    word = weight = zero = splat(0.0, lane_numbers(FEW))
    even = odd = (zero, zero, zero, zero)
    left = _edge(sums, t, order)
    right = _edge(sums, t + N_MEANS * lag, order)
    for i in range(1, N_MEANS // 2 + 1):
        next_left = _edge(sums, t + i * lag, order)
        next_right = _edge(sums, t + (N_MEANS - i) * lag, order)
        early, late = next_left - left, right - next_right
        even = (even[1], even[2], even[3], early + late)
        odd = (odd[1], odd[2], odd[3], early - late)
        left, right = next_left, next_right
    for bit in range(N_BITS):
        a, b, c, d = even if bit % 2 else odd
        coefficient = multiply_add(b, splat(COSINES[bit, 1], b), a * COSINES[bit, 0])
        coefficient = multiply_add(c, splat(COSINES[bit, 2], c), coefficient)
        coefficient = multiply_add(d, splat(COSINES[bit, 3], d), coefficient)
        word += where(coefficient > 0, splat(float64(1 << bit), word), 0)
        weight += absolute(coefficient)
    return cast(word, int32), weight


@kernel
def count_runs(
    sums: np.ndarray,
    units: np.ndarray,
    lengths: np.ndarray,
    jobs: np.ndarray,
    exact: np.ndarray,
    changes: np.ndarray,
    features: np.ndarray,
) -> None:
    """`exact` and `changes` are scratch, (n_positions, FEW)."""
    lanes = lane_numbers(FEW)
    for pack in range(len(lengths)):
        s = lanes + pack * FEW
        for j in range(len(jobs)):
            signal, order, lag, step = jobs[j, 0], jobs[j, 1], jobs[j, 2], jobs[j, 3]
            own = sums[signal, pack]
            lasts = load(lengths, pack, lanes) - (order + 1) * lag
            counts = cast(cast(maximum(lasts + step, 0), float64) / step, int32)
            n_positions = greatest(counts)
            sizes = splat(0.0, lanes)
            for i in range(n_positions):
                change = where(counts > i, _change(own, i * step, lag, order), 0)
                store(exact, i, lanes, change)
                sizes += absolute(change)
            count = cast(maximum(counts, 1), float64)
            gain = RESOLUTION * count / maximum(sizes, 1)
            for i in range(n_positions):
                store(changes, i, lanes, cast(load(exact, i, lanes) * gain, int32))
            first = j * N_RUN_FEATURES
            for k in range(len(LEVELS)):
                rows = features[first + k * N_RUN_STATISTICS :]
                _summarise_runs(changes[:n_positions], LEVELS[k], count, rows, s)
            size = sizes / count * load(units, signal, s) / lag
            size = cast(where(size < TINY, 0, size), float32)
            store_some(features, first + N_RUN_FEATURES - 1, s, size)


@helper
def _change(sums: np.ndarray, t: int, lag: int, order: int) -> Lanes:
    """The sums over `lag` points, differenced `order` times."""
    lanes = lane_numbers(FEW)
    change = load_past_end(sums, t + (order + 1) * lag, lanes)
    for i in range(order + 1):
        term = load_past_end(sums, t + i * lag, lanes)
        change = multiply_add(term, splat(BINOMIALS[order, i], lanes), change)
    return change


@helper
def _summarise_runs(
    changes: np.ndarray, level: int, count: Lanes, features: np.ndarray, s: Lanes
) -> None:
    lanes = lane_numbers(FEW)
    zero = n_running = n_runs = run = longest = excess = splat(int32(0), lanes)
    positions = splat(0.0, lanes)
    for first in range(0, len(changes), STRETCH):
        n_before, offsets = n_running, zero
        for i in range(min(STRETCH, len(changes) - first)):
            change = load(changes, first + i, lanes)
            beyond = maximum(change - level if level >= 0 else level - change, 0)
            running = beyond > 0
            n_running = where(running, n_running + 1, n_running)
            offsets += where(running, splat(int32(i), lanes), 0)
            excess += beyond
            run = where(running, run + 1, zero)
            n_runs = where(run == 1, n_runs + 1, n_runs)
            longest = maximum(longest, run)
        positions += cast(offsets, float64) + cast(n_running - n_before, float64) * first
    n_inside = cast(n_running, float64)
    centre = positions / maximum(n_inside, 1) / count
    store_some(features, SHARE, s, cast(n_inside / count, float32))
    store_some(features, POSITION, s, cast(where(n_inside > 0, centre, 0.5), float32))
    store_some(features, LONGEST, s, cast(cast(longest, float64) / count, float32))
    store_some(features, COUNT, s, cast(cast(n_runs, float64) / count, float32))
    store_some(features, EXCESS, s, cast(cast(excess, float64) / (RESOLUTION * count), float32))
