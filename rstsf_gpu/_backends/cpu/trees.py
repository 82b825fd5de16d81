"""Algorithm 3 in numba: extremely randomised trees, 16 candidate features at a time.

The features are shuffled and stored in *runs*: the matrix is (n_runs, n_series, run), so a run
is one cache line per series. A node draws its candidates as whole runs, and weighs the splits
of a run in the lanes of one vector.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32, uint32, uint64

from .jit import helper, kernel
from .simd import (
    LANES,
    Lanes,
    cast,
    gather,
    lane_numbers,
    load,
    maximum,
    minimum,
    prefetch,
    splat,
    store,
    view,
    where,
)

MAX_RUN = LANES
COLUMN, CHILD, START, END = range(4)  # a node's row of links
THRESHOLD, WEIGHT, ENTROPY = range(3)  # and its row of numbers


class Nodes(NamedTuple):
    """Some trees. The arrays from `column` on are (n_nodes,)."""

    roots: np.ndarray
    order: np.ndarray  # for each tree in turn, the series in the order of its leaves
    column: np.ndarray  # of the matrix, counted over its runs; -1 at a leaf
    child: np.ndarray  # the left one; at a leaf its class, or -1 if it is mixed
    start: np.ndarray  # of the node's series in `order`
    end: np.ndarray
    threshold: np.ndarray
    weight: np.ndarray
    entropy: np.ndarray  # times the weight


def grow(
    matrix: np.ndarray, codes: np.ndarray, weights: np.ndarray, n_candidates: int, seeds: np.ndarray
) -> Nodes:
    """Grow a tree per seed until it is pure. Series are sorted by class."""
    roots, order, links, numbers = grow_trees(matrix, codes, weights, n_candidates, seeds.copy())
    return Nodes(roots, order, *links.T, *numbers.T)


@kernel
def fill_matrix(features: np.ndarray, columns: np.ndarray, matrix: np.ndarray, first: int) -> None:
    """Copy features `columns` of a block (n_features, n) to the matrix's series from `first` on."""
    for r in range(len(columns)):
        offsets = cast(load(columns, r, 0), np.int64) * features.shape[1]
        for s in range(features.shape[1]):
            store(matrix[r], first + s, 0, gather(features, 0, s, offsets))


@helper
def _next(state: np.ndarray) -> np.int64:
    """31 random bits (SplitMix64)."""
    state[0] += uint64(0x9E3779B97F4A7C15)
    z = (state[0] ^ (state[0] >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return np.int64(z >> uint64(33))


@helper
def _below(count: int, state: np.ndarray) -> int:
    """A random number from 0 to before `count`."""
    return (_next(state) * count) >> 31


@helper
def _uniform(state: np.ndarray) -> Lanes:
    """A number in [0, 1) for each lane."""
    z = view(lane_numbers(LANES), uint32) * 0x9E3779B9 + _next(state)
    z = (z ^ (z >> 16)) * 0x7FEB352D
    z = (z ^ (z >> 15)) * 0x846CA68B
    return cast(view(z >> 8, int32), float32) * 2.0**-24


@helper
def x_log_x(x: Lanes) -> Lanes:
    """x ln x to float32 accuracy, and 0 at 0."""
    bits = view(x, int32)
    exponent = (bits - 0x3F3504F3) >> 23  # leaves a mantissa in [0.71, 1.41)
    mantissa = view(bits - (exponent << 23), float32)
    z = (mantissa - 1) / (mantissa + 1)
    zz = z * z
    logarithm = z * (2 + zz * (2 / 3 + zz * (2 / 5 + zz * (2 / 7))))
    return x * (cast(exponent, float32) * 0.6931471805599453 + logarithm)


@helper
def _weigh_run(
    run: np.ndarray,
    upcoming: np.ndarray,
    rows: np.ndarray,
    class_ends: np.ndarray,
    weights: np.ndarray,
    chance: Lanes,
) -> tuple[Lanes, Lanes]:
    """A random threshold per candidate, and the weighted entropy left; infinite if constant."""
    low = high = load(run, rows[0], 0)
    for i in range(1, len(rows)):
        value = load(run, rows[i], 0)
        low = minimum(low, value)
        high = maximum(high, value)
    threshold = low + chance * (high - low)
    threshold = where(threshold < high, threshold, low)

    zero = cost = left = right = splat(float32(0), chance)
    start = 0
    for end in class_ends:
        class_left = zero
        class_total = float32(0)
        for i in range(start, end):
            row = uint64(rows[i])
            prefetch(upcoming, row, 0)
            class_total += weights[row]
            class_left = where(
                load(run, row, 0) <= threshold, class_left + weights[row], class_left
            )
        cost = cost - (x_log_x(class_left) + x_log_x(class_total - class_left))
        left = left + class_left
        right = right + (class_total - class_left)
        start = end
    return threshold, where(low < high, cost + (x_log_x(left) + x_log_x(right)), np.inf)


@helper
def _draw_run(runs: np.ndarray, drawn: int, state: np.ndarray) -> int:
    """The next run of a draw without replacement."""
    other = drawn + _below(len(runs) - drawn, state)
    runs[drawn], runs[other] = runs[other], runs[drawn]
    return runs[drawn]


@helper
def _find_split(
    matrix: np.ndarray,
    rows: np.ndarray,
    class_ends: np.ndarray,
    weights: np.ndarray,
    n_candidates: int,
    noise: float,
    runs: np.ndarray,
    state: np.ndarray,
    scratch: np.ndarray,
) -> tuple[int, float32]:
    """The best candidate's column and threshold; column -1 if no feature varies.

    Costs that differ by less than `noise`, their rounding error, are ties.
    """
    run_length = matrix.shape[2]
    upcoming = _draw_run(runs, 0, state)
    best = -1
    best_cost = float32(np.inf)
    best_threshold = float32(0)
    n_ties = 0
    for drawn in range(len(runs)):
        run, missing = upcoming, n_candidates - drawn * run_length
        if missing <= 0 and best >= 0:  # goes on past the quota only while all are constant
            break
        upcoming = _draw_run(runs, drawn + 1, state) if drawn + 1 < len(runs) else run
        ahead = matrix[upcoming if missing > run_length else run]
        thresholds, costs = _weigh_run(
            matrix[run], ahead, rows, class_ends, weights, _uniform(state)
        )
        store(scratch, 0, 0, thresholds)
        store(scratch, 1, 0, costs)
        for lane in range(run_length):
            cost = scratch[1, lane]
            if cost <= best_cost + noise and cost < np.inf:
                if lane >= missing and best >= 0:
                    break
                # Ties go by lot, or the first features of each run would win them all.
                n_ties = n_ties + 1 if cost >= best_cost - noise else 1
                best_cost = min(best_cost, cost)
                if n_ties == 1 or _below(n_ties, state) == 0:
                    best, best_threshold = run * run_length + lane, scratch[0, lane]
    return best, best_threshold


@helper
def _describe_node(
    rows: np.ndarray, codes: np.ndarray, weights: np.ndarray, class_ends: np.ndarray
) -> tuple[int, float, float]:
    """How many classes `rows` holds, their weight, and their entropy times that weight."""
    n_classes = 0
    total = 0.0
    class_total = 0.0
    terms = 0.0
    for i in range(len(rows)):
        class_total += weights[rows[i]]
        if i + 1 == len(rows) or codes[rows[i + 1]] != codes[rows[i]]:
            class_ends[n_classes] = i + 1
            n_classes += 1
            total += class_total
            terms += class_total * np.log(class_total)
            class_total = 0.0
    return n_classes, total, total * np.log(total) - terms


@helper
def _partition(
    rows: np.ndarray, run: np.ndarray, lane: int, threshold: float, spare: np.ndarray
) -> int:
    """Put the left child's rows first and count them. Stable, so both stay sorted by class."""
    n_left = 0
    for i in range(len(rows)):
        rows[n_left] = spare[i - n_left] = row = rows[i]
        n_left += run[row, lane] <= threshold
    for i in range(n_left, len(rows)):
        rows[i] = spare[i - n_left]
    return n_left


@kernel
def grow_trees(
    matrix: np.ndarray, codes: np.ndarray, weights: np.ndarray, n_candidates: int, seeds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The parts of `Nodes`. The seeds are used up."""
    n_runs, n_series, run_length = matrix.shape
    roots = np.empty(len(seeds), int32)
    order = np.empty(len(seeds) * n_series, np.int64)
    links = np.empty((2 * len(order), 4), np.int64)
    numbers = np.empty((2 * len(order), 3))
    runs = np.empty(n_runs, np.int64)
    spare = np.empty(n_series, np.int64)
    scratch = np.empty((2, LANES), float32)
    n_nodes = 0
    for tree in range(len(seeds)):
        state = seeds[tree : tree + 1]
        first = tree * n_series
        for r in range(n_runs):
            runs[r] = r
        for i in range(n_series):
            order[first + i] = i
        roots[tree] = node = n_nodes
        links[node, START], links[node, END] = first, first + n_series
        n_nodes += 1
        while node < n_nodes:
            start, end = links[node, START], links[node, END]
            rows = order[start:end]
            n_classes, weight, entropy = _describe_node(rows, codes, weights, spare)
            numbers[node, WEIGHT], numbers[node, ENTROPY] = weight, entropy
            links[node, CHILD] = codes[rows[0]] if n_classes == 1 else -1
            column = -1
            threshold = float32(0)
            if n_classes > 1:
                noise = 1e-6 * weight * (1 + abs(np.log(weight)))
                class_ends = spare[:n_classes]
                column, threshold = _find_split(
                    matrix, rows, class_ends, weights, n_candidates, noise, runs, state, scratch
                )
            links[node, COLUMN], numbers[node, THRESHOLD] = column, threshold
            if column >= 0:
                run, lane = divmod(column, run_length)
                middle = start + _partition(rows, matrix[run], lane, threshold, spare)
                links[node, CHILD] = n_nodes
                links[n_nodes, START], links[n_nodes, END] = start, middle
                links[n_nodes + 1, START], links[n_nodes + 1, END] = middle, end
                n_nodes += 2
            node += 1
    return roots, order, links[:n_nodes], numbers[:n_nodes]
