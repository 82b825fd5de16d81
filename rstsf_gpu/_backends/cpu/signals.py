"""Shapes and runs. Series lie in the vector lanes: `s` is the first of them."""

import numpy as np
from numpy import float32, float64, int32, int64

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
from .simd import LANES, Lanes, cast, load, maximum, multiply_add, splat, sqrt, store, where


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
    """`values` is scratch, (width,)."""
    for k in range(len(sums)):
        for s in range(len(given)):
            a, b = given[s, channels[k, 0]], given[s, channels[k, 1]]
            length = lengths[s]
            peak = 0.0
            for t in range(length):
                values[t] = (a[t] - a[0]) * weights[k, 0] + (b[t] - b[0]) * weights[k, 1]
                peak = max(peak, abs(values[t]))
            units[k, s] = power_of_two_above(peak) * finest[s]
            gain = 1 / units[k, s]
            total = 0.0
            for t in range(length):
                values[t] = np.rint(values[t] * gain)
                total += values[t]
            mean = np.rint(total / length)
            sums[k, 0, s] = total = 0.0
            for t in range(len(values)):
                total += values[t] - mean if t < length else 0.0
                sums[k, t + 1, s] = total


@helper
def _longest(lengths: np.ndarray, s: int) -> int:
    longest = 0
    for i in range(s, min(s + LANES, lengths.shape[1])):
        longest = max(longest, lengths[0, i])
    return longest


@kernel
def count_shapes(
    sums: np.ndarray,
    lengths: np.ndarray,
    jobs: np.ndarray,
    totals: np.ndarray,
    words: np.ndarray,
    features: np.ndarray,
) -> None:
    """`lengths` is (1, n_series). Scratch: `totals` (N_WORDS + 1, LANES), `words` (1, LANES)."""
    for s in range(0, lengths.shape[1], LANES):
        n_lanes = min(LANES, lengths.shape[1] - s)
        for j in range(len(jobs)):
            signal, order, lag, step = jobs[j, 0], jobs[j, 1], jobs[j, 2], jobs[j, 3]
            reach = N_MEANS * lag + order
            whole = splat(0.0, s)
            for word in range(N_WORDS):
                store(totals, word, 0, whole)
            for t in range(0, _longest(lengths, s) - reach + 1, step):
                found, weight = _find_word(sums[signal], s, t, lag, order)
                weight = where(load(lengths, 0, s) >= t + reach, weight, 0)
                whole += weight
                store(words, 0, 0, found)
                store(totals, N_WORDS, 0, weight)
                for lane in range(n_lanes):
                    totals[np.uint32(words[0, lane]), lane] += totals[N_WORDS, lane]
            for word in range(N_WORDS):
                share = load(totals, word, 0) / maximum(whole, 1)
                store(features, j * N_WORDS + word, s, cast(sqrt(share), float32))


@helper
def _edge(sums: np.ndarray, s: int, t: int, order: int) -> Lanes:
    """The running sum of the signal, or that of its first difference."""
    return load(sums, t + 1, s) - load(sums, t, s) if order else load(sums, t, s)


@helper
def _find_word(sums: np.ndarray, s: int, t: int, lag: int, order: int) -> tuple[Lanes, Lanes]:
    """Each cosine is even or odd about the middle, so the means enter in mirrored pairs."""
    zero = splat(0.0, s)
    even = odd = (zero, zero, zero, zero)
    left = _edge(sums, s, t, order)
    right = _edge(sums, s, t + N_MEANS * lag, order)
    for i in range(1, N_MEANS // 2 + 1):
        next_left = _edge(sums, s, t + i * lag, order)
        next_right = _edge(sums, s, t + (N_MEANS - i) * lag, order)
        early, late = next_left - left, right - next_right
        even = (even[1], even[2], even[3], early + late)
        odd = (odd[1], odd[2], odd[3], early - late)
        left, right = next_left, next_right
    word = splat(int32(0), s)
    weight = zero
    for bit in range(N_BITS):
        a, b, c, d = even if bit % 2 else odd
        coefficient = multiply_add(b, splat(COSINES[bit, 1], s), a * COSINES[bit, 0])
        coefficient = multiply_add(c, splat(COSINES[bit, 2], s), coefficient)
        coefficient = multiply_add(d, splat(COSINES[bit, 3], s), coefficient)
        word = where(coefficient > 0, word + (1 << bit), word)
        weight += maximum(coefficient, 0 - coefficient)
    return word, weight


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
    """`lengths` is (1, n_series). `exact` and `changes` are scratch, (n_positions, LANES)."""
    for s in range(0, lengths.shape[1], LANES):
        for j in range(len(jobs)):
            signal, order, lag, step = jobs[j, 0], jobs[j, 1], jobs[j, 2], jobs[j, 3]
            reach = (order + 1) * lag
            n_positions = max((_longest(lengths, s) - reach) // step + 1, 0)
            count = total = splat(0.0, s)
            for i in range(n_positions):
                inside = load(lengths, 0, s) >= i * step + reach
                change = where(inside, _change(sums[signal], s, i * step, lag, order), 0)
                store(exact, i, 0, change)
                count = where(inside, count + 1, count)
                total += maximum(change, 0 - change)
            count = maximum(count, 1)
            gain = RESOLUTION * count / maximum(total, 1)
            for i in range(n_positions):
                store(changes, i, 0, cast(load(exact, i, 0) * gain, int32))
            first = j * N_RUN_FEATURES
            for k in range(len(LEVELS)):
                rows = features[first + k * N_RUN_STATISTICS :]
                _summarise_runs(changes[:n_positions], LEVELS[k], count, rows, s)
            size = total / count * load(units, signal, s) / lag
            store(
                features, first + N_RUN_FEATURES - 1, s, cast(where(size < TINY, 0, size), float32)
            )


@helper
def _change(sums: np.ndarray, s: int, t: int, lag: int, order: int) -> Lanes:
    """The sums over `lag` points, differenced `order` times."""
    change = splat(0.0, s)
    for i in range(order + 2):
        change = multiply_add(load(sums, t + i * lag, s), splat(BINOMIALS[order, i], s), change)
    return change


@helper
def _summarise_runs(
    changes: np.ndarray, level: int, count: Lanes, features: np.ndarray, s: int
) -> None:
    zero = n_running = n_runs = run = longest = excess = splat(int32(0), s)
    positions = splat(int64(0), s)
    for i in range(len(changes)):
        change = load(changes, i, 0)
        beyond = change - level if level >= 0 else level - change
        running = beyond > 0
        n_running = where(running, n_running + 1, n_running)
        positions = where(running, positions + i, positions)
        excess = where(running, excess + beyond, excess)
        run = where(running, run + 1, zero)
        n_runs = where(run == 1, n_runs + 1, n_runs)
        longest = maximum(longest, run)
    n_inside = cast(n_running, float64)
    centre = cast(positions, float64) / maximum(n_inside, 1) / count
    store(features, SHARE, s, cast(n_inside / count, float32))
    store(features, POSITION, s, cast(where(n_inside > 0, centre, 0.5), float32))
    store(features, LONGEST, s, cast(cast(longest, float64) / count, float32))
    store(features, COUNT, s, cast(cast(n_runs, float64) / count, float32))
    store(features, EXCESS, s, cast(cast(excess, float64) / (RESOLUTION * count), float32))
