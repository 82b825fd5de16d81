"""The best of a node's random splits, on the quantised values that `matrix.py` describes.

A node draws its candidates as whole strips, and weighs the splits of a strip in one vector's lanes.
"""

import numpy as np
from numpy import float32, int16, int32, uint32, uint64

from rstsf_gpu._backends.base import QUANTISED_MAX

from .jit import helper
from .matrix import MAX_STRIP
from .simd import (
    Lanes,
    cast,
    lane_numbers,
    least,
    load_past_end,
    lowest_bit,
    mask_bits,
    maximum,
    minimum,
    multiply_add,
    popcount,
    prefetch,
    splat,
    view,
    where,
)

# Rows of a node's `classes`: each one's weight; and w ln w, or its mean target.
TOTAL, TERM = range(2)
# ln(1 + t) / t, for a mantissa 1 + t in [0.71, 1.41).
_NODES = np.polynomial.Chebyshev.interpolate(lambda t: np.log1p(t) / t, 7, (-0.293, 0.415))
_LOGARITHM = _NODES.convert(kind=np.polynomial.Polynomial).coef[::-1].astype(float32)


@helper
def _next(state: np.ndarray) -> np.int64:
    """31 random bits (SplitMix64)."""
    state[0] += uint64(0x9E3779B97F4A7C15)
    z = (state[0] ^ (state[0] >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return np.int64(z >> uint64(33))


@helper
def below(count: int, state: np.ndarray) -> int:
    """A random number from 0 to before `count`."""
    return (_next(state) * count) >> 31


@helper
def _between(low: Lanes, high: Lanes, state: np.ndarray) -> Lanes:
    """For each lane, a random value from `low` to before `high`."""
    z = view(lane_numbers(MAX_STRIP), uint32) * 0x9E3779B9 + _next(state)
    z = (z ^ (z >> 16)) * 0x7FEB352D
    z = (z ^ (z >> 15)) * 0x846CA68B
    count = view(cast(high, int32) - cast(low, int32), uint32)
    return low + cast(((z >> 16) * count) >> 16, int16)


@helper
def x_log_x(x: Lanes) -> Lanes:
    """x ln x to float32 accuracy, and 0 at 0."""
    bits = view(x, int32)
    exponent = (bits - 0x3F3504F3) >> 23
    t = view(bits - (exponent << 23), float32) - 1
    series = splat(_LOGARITHM[0], x)
    for i in range(1, len(_LOGARITHM)):
        series = multiply_add(series, t, splat(_LOGARITHM[i], x))
    return x * multiply_add(series, t, cast(exponent, float32) * 0.6931471805599453)


@helper
def _find_stretches(weights: np.ndarray, class_ends: np.ndarray, ends: np.ndarray) -> None:
    """Where a stretch of one class and weight begins, note its end."""
    first = 0
    for end in class_ends:
        for i in range(first + 1, end):
            if weights[i] != weights[first] or i - first == QUANTISED_MAX:
                ends[first], first = i, i
        ends[first], first = end, end


@helper
def _weigh_strip(
    strip: np.ndarray,
    upcoming: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    stretch_ends: np.ndarray,
    class_ends: np.ndarray,
    classes: np.ndarray,
    by_variance: bool,
    least_side: float,
    state: np.ndarray,
) -> tuple[Lanes, Lanes]:
    """A random threshold per candidate, and its cost; infinite if the feature is constant.

    The cost is the weighted entropy left, or the negative of the variance removed. In the
    latter case, a split that leaves a side less weight than `least_side` costs infinitely much.
    """
    lanes = lane_numbers(MAX_STRIP)
    low = high = load_past_end(strip, rows[0], lanes)
    for i in range(1, len(rows)):
        value = load_past_end(strip, rows[i], lanes)
        low = minimum(low, value)
        high = maximum(high, value)
    threshold = _between(low, high, state)

    zero = cost = left = right = left_sum = right_sum = splat(float32(0), lanes)
    start = uint64(0)
    for c in range(len(class_ends)):
        end = uint64(class_ends[c])
        class_left = class_right = zero
        # Series of one weight are counted in 16 bits, which is cheaper than adding their weights.
        first = start
        while first < end:
            last = uint64(stretch_ends[first])
            n_right = splat(int16(0), lanes)
            for i in range(first, last):
                prefetch(upcoming, rows[i], 0)
                value = load_past_end(strip, rows[i], lanes)
                n_right -= where(value > threshold, -1, splat(int16(0), lanes))
            class_right += cast(n_right, float32) * weights[first]
            class_left += (float32(last - first) - cast(n_right, float32)) * weights[first]
            first = last
        if by_variance:
            left_sum += class_left * classes[TERM, c]
            right_sum += class_right * classes[TERM, c]
        elif end - start > 1:
            cost -= x_log_x(class_left) + x_log_x(class_right)
        else:  # it goes whole to one side
            cost -= classes[TERM, c]
        left += class_left
        right += class_right
        start = end
    varies = (low < high) & (lanes < strip.shape[1])
    if by_variance:
        cost -= left_sum * (left_sum / left) + right_sum * (right_sum / right)
        varies &= minimum(left, right) >= least_side
    else:
        cost += x_log_x(left) + x_log_x(right)
    return threshold, where(varies, cost, np.inf)


@helper
def _draw_strip(strips: np.ndarray, drawn: int, state: np.ndarray) -> int:
    """The next strip of a draw without replacement."""
    other = drawn + below(len(strips) - drawn, state)
    strips[drawn], strips[other] = strips[other], strips[drawn]
    return strips[drawn]


@helper
def _nth_lane(bits: int, n: int) -> int:
    for _ in range(n):
        bits &= bits - 1
    return lowest_bit(bits)


@helper
def find_split(
    quantised: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    stretch_ends: np.ndarray,
    class_ends: np.ndarray,
    classes: np.ndarray,
    by_variance: bool,
    least_side: float,
    n_candidates: int,
    perfect: float,
    noise: float,
    strips: np.ndarray,
    state: np.ndarray,
) -> tuple[int, int, float32]:
    """The best candidate's column, threshold and cost; column -1 if no feature varies.

    Costs that differ by less than `noise`, their rounding error, are ties. None can be below
    `perfect`, so the draw ends at one that reaches it.
    """
    strip_width = quantised.shape[2]
    lanes = lane_numbers(MAX_STRIP)
    _find_stretches(weights, class_ends, stretch_ends)
    upcoming = _draw_strip(strips, 0, state)
    best = -1
    best_cost = float32(np.inf)
    best_threshold = 0
    n_ties = 0
    for drawn in range(len(strips)):
        strip, missing = upcoming, n_candidates - drawn * strip_width
        # It goes on past the quota only while all are constant.
        if (missing <= 0 and best >= 0) or best_cost <= perfect + noise:
            break
        upcoming = _draw_strip(strips, drawn + 1, state) if drawn + 1 < len(strips) else strip
        ahead = quantised[upcoming if missing > strip_width else strip]
        thresholds, costs = _weigh_strip(
            quantised[strip],
            ahead,
            rows,
            weights,
            stretch_ends,
            class_ends,
            classes,
            by_variance,
            least_side,
            state,
        )
        varying = mask_bits(costs < np.inf)
        if best < 0 and varying:
            missing = max(missing, _nth_lane(varying, 0) + 1)
        costs = where(lanes < missing, costs, np.inf)
        cost = least(costs)
        if cost <= best_cost + noise and cost < np.inf:
            # Ties go by lot, or the first features of each strip would win them all.
            n_ties *= cost >= best_cost - noise
            best_cost = min(best_cost, cost)
            ties = mask_bits(costs <= best_cost + noise) | mask_bits(costs <= cost)
            n_ties += popcount(ties)
            lot = below(n_ties, state)
            if lot < popcount(ties):
                lane = _nth_lane(ties, lot)
                best = strip * strip_width + lane
                best_threshold = least(where(lanes == lane, thresholds, QUANTISED_MAX))
    return best, best_threshold, best_cost
