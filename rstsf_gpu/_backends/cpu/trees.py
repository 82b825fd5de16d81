"""Algorithm 3 in numba: extremely randomised trees. `matrix.py` describes its input."""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32, uint32

from rstsf_gpu._backends.base import QUANTISED_MAX

from .jit import helper, kernel
from .simd import LANES, load, prefetch, store
from .splits import TERM, TOTAL, below, find_split, x_log_x

COLUMN, CHILD, START, END = range(4)  # rows of the nodes' links
THRESHOLD, WEIGHT, GAIN = range(3)  # and of their numbers
LEAST_SAMPLED = 16  # series of each class
N_BINS = 8  # of a node's targets. Counting each bin's series is cheaper than adding their targets
LEAST_SPLIT = 4  # series, in a regression: going on doubles the model and gains nothing
AHEAD = 16  # series that a partition asks the memory for in advance


class Nodes(NamedTuple):
    """Some trees. The arrays from `column` on are (n_nodes,)."""

    roots: np.ndarray
    order: np.ndarray  # for each tree in turn, the series in the order of its leaves
    column: np.ndarray  # of the matrix, counted over its strips; -1 at a leaf
    child: np.ndarray  # the left one; at a leaf its class, or -1 if it is mixed
    start: np.ndarray  # of the node's series in `order`
    end: np.ndarray
    threshold: np.ndarray
    weight: np.ndarray
    gain: np.ndarray  # the entropy or the variance that the split removes, times the weight


def grow(
    matrix: np.ndarray,
    quantised: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray,
    n_candidates: int,
    seeds: np.ndarray,
    sample_size: int,
    targets: np.ndarray | None = None,
) -> Nodes:
    """Grow a tree per seed until it is pure. Series are sorted by class.

    A node with more than `sample_size` series chooses its split on about so many. Given
    ascending `targets`, splits lower their variance, and each node makes classes of its own.
    """
    n_strips, n_series, _ = matrix.shape
    roots = np.empty(len(seeds), int32)
    order = np.empty(len(seeds) * n_series, int32)
    links = np.empty((4, 2 * len(order)), int32)
    numbers = np.empty((3, 2 * len(order)), float32)
    scratch = (
        np.empty(n_strips, int32),
        np.empty((3, n_series), int32),
        np.empty(n_series, float32),
        np.empty((2, max(codes[-1] + 1, N_BINS) + LANES), float32),
    )
    data = (
        matrix,
        quantised,
        codes.astype(int32),
        np.empty(0) if targets is None else targets,
        weights,
    )
    n_nodes = grow_trees(
        *data, n_candidates, sample_size, seeds.copy(), *scratch, roots, order, links, numbers
    )
    return Nodes(roots, order, *links[:, :n_nodes], *numbers[:, :n_nodes])


@helper
def _find_classes(
    rows: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray,
    picked_weights: np.ndarray,
    class_ends: np.ndarray,
    classes: np.ndarray,
) -> tuple[int, float]:
    """Each row's weight, and each class's end and weight. Returns their number and the total."""
    n_classes = 0
    weight = 0.0
    class_weight = 0.0
    code = codes[rows[0]]
    for i in range(len(rows)):
        row = uint32(rows[i])
        if codes[row] != code:
            class_ends[n_classes], classes[TOTAL, n_classes] = i, class_weight
            n_classes += 1
            code, class_weight = codes[row], 0.0
        picked_weights[i] = weights[row]
        class_weight += weights[row]
        weight += weights[row]
    class_ends[n_classes], classes[TOTAL, n_classes] = len(rows), class_weight
    return n_classes + 1, weight


@helper
def _find_bins(
    rows: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    picked_weights: np.ndarray,
    class_ends: np.ndarray,
    classes: np.ndarray,
) -> tuple[int, float]:
    """The same for equal ranges of the targets, and their centred means, as shares of all."""
    low = targets[rows[0]]
    span = max(targets[rows[-1]] - low, 1e-300)
    n_bins = 0
    weight = total = bin_weight = bin_total = 0.0
    for i in range(len(rows)):
        place = (targets[rows[i]] - low) / span
        picked_weights[i] = weights[rows[i]]
        bin_weight += picked_weights[i]
        bin_total += picked_weights[i] * place
        is_last = i + 1 == len(rows)
        if is_last or _bin_of((targets[rows[i + 1]] - low) / span) > _bin_of(place):
            class_ends[n_bins] = i + 1
            classes[TOTAL, n_bins], classes[TERM, n_bins] = bin_weight, bin_total / bin_weight
            n_bins += 1
            weight, total = weight + bin_weight, total + bin_total
            bin_weight = bin_total = 0.0
    for c in range(n_bins):
        classes[TERM, c] -= total / weight
    return n_bins, weight


@helper
def _typical_weight(weights: np.ndarray, total: float) -> float:
    """The weighted mean of the weights. Lighter series get no leaves of their own."""
    typical = 0.0
    for weight in weights:
        typical += weight * (weight / total)
    return typical


@helper
def _bin_of(place: float) -> int:
    return min(int(place * N_BINS), N_BINS - 1)


@helper
def _variance(classes: np.ndarray, n_bins: int) -> float:
    """Between the bins, times their weight."""
    total = 0.0
    for c in range(n_bins):
        total += classes[TOTAL, c] * classes[TERM, c] ** 2
    return total


@helper
def _sample(
    rows: np.ndarray,
    quota: int,
    state: np.ndarray,
    picked: np.ndarray,
    picked_weights: np.ndarray,
    class_ends: np.ndarray,
    classes: np.ndarray,
) -> int:
    """Keep up to `quota` of each class's rows, with the class's whole weight; and count them."""
    n_picked = start = 0
    for c in range(len(class_ends)):
        size = class_ends[c] - start
        count = min(size, quota)
        offset = below(size, state)
        sampled = 0.0
        for i in range(count):
            place = start + (i * size + offset) // count
            picked[n_picked + i] = rows[place]
            picked_weights[n_picked + i] = picked_weights[place]
            sampled += picked_weights[place]
        gain = float32(classes[TOTAL, c] / sampled)
        for i in range(n_picked, n_picked + count):
            picked_weights[i] *= gain
        start += size
        class_ends[c] = n_picked = n_picked + count
    return n_picked


@helper
def _entropy(classes: np.ndarray, n_classes: int, weight: float) -> tuple[float, float]:
    """The node's entropy times its weight, and the rounding error of that. Fills in the terms."""
    classes[TOTAL, n_classes] = weight
    for c in range(0, n_classes + 1, LANES):
        store(classes, TERM, c, x_log_x(load(classes, TOTAL, c)))
    entropy = whole = classes[TERM, n_classes]
    for c in range(n_classes):
        entropy -= classes[TERM, c]
    return entropy, 1e-6 * (weight + abs(whole))


@helper
def _place_threshold(
    rows: np.ndarray,
    strip: np.ndarray,
    strip_quantised: np.ndarray,
    lane: int,
    limit: int,
    state: np.ndarray,
    own: np.ndarray,
) -> float32:
    """Anywhere between the nearest values on either side. `own` gets the quantised ones."""
    under, over = -QUANTISED_MAX, QUANTISED_MAX
    for i in range(len(rows)):
        prefetch(strip_quantised, rows[min(i + AHEAD, len(rows) - 1)], 0)
        own[i] = value = strip_quantised[uint32(rows[i]), lane]
        under = max(under, value if value <= limit else -QUANTISED_MAX)
        over = min(over, value if value > limit else QUANTISED_MAX)
    low, high = float32(-np.inf), float32(np.inf)
    for i in range(len(rows)):
        if own[i] == under:
            low = max(low, strip[uint32(rows[i]), lane])
        if own[i] == over:
            high = min(high, strip[uint32(rows[i]), lane])
    threshold = float32(low + below(2**24, state) * 2.0**-24 * (high - low))
    return threshold if threshold < high else low


@helper
def _partition(rows: np.ndarray, own: np.ndarray, limit: int, spare: np.ndarray) -> int:
    """Put the left child's rows first and count them. Stable, so both stay sorted by class."""
    n_left = 0
    for i in range(len(rows)):
        rows[uint32(n_left)] = spare[uint32(i - n_left)] = rows[i]
        n_left += own[i] <= limit
    for i in range(n_left, len(rows)):
        rows[i] = spare[i - n_left]
    return n_left


@kernel
def grow_trees(
    matrix: np.ndarray,
    quantised: np.ndarray,
    codes: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    n_candidates: int,
    sample_size: int,
    seeds: np.ndarray,
    strips: np.ndarray,
    lists: np.ndarray,
    picked_weights: np.ndarray,
    classes: np.ndarray,
    roots: np.ndarray,
    order: np.ndarray,
    links: np.ndarray,
    numbers: np.ndarray,
) -> int:
    """Fills the last four arrays, and returns the number of nodes. The seeds are used up."""
    _, n_series, strip_width = matrix.shape
    picked, class_ends, spare = lists[0], lists[1], lists[2]
    by_variance = len(targets) > 0
    n_nodes = 0
    for tree in range(len(seeds)):
        state = seeds[tree : tree + 1]
        first = tree * n_series
        for r in range(len(strips)):
            strips[r] = r
        for i in range(n_series):
            order[first + i] = i
        roots[tree] = node = n_nodes
        links[START, node], links[END, node] = first, first + n_series
        n_nodes += 1
        may_sample = True
        while node < n_nodes:
            start, end = links[START, node], links[END, node]
            rows = order[start:end]
            if by_variance:
                n_classes, weight = _find_bins(
                    rows, targets, weights, picked_weights, class_ends, classes
                )
            else:
                n_classes, weight = _find_classes(
                    rows, codes, weights, picked_weights, class_ends, classes
                )
            column, limit = -1, 0
            gain = float32(0)
            typical = _typical_weight(picked_weights[: len(rows)], weight) if by_variance else 0.0
            if n_classes > 1 and weight > (LEAST_SPLIT - 0.5) * typical:
                ends, weighed = class_ends[:n_classes], rows
                sampling = may_sample and len(rows) > sample_size
                if sampling:
                    quota = max(sample_size // n_classes, LEAST_SAMPLED)
                    n_picked = _sample(rows, quota, state, picked, picked_weights, ends, classes)
                    weighed = picked[:n_picked]
                if by_variance:
                    before, perfect = 0.0, -_variance(classes, n_classes)
                    noise = -1e-5 * perfect
                    unit = (targets[rows[-1]] - targets[rows[0]]) ** 2
                else:
                    before, noise = _entropy(classes, n_classes, weight)
                    # A split tells one bit at most.
                    perfect = max(before - weight * 0.6931471805599453, 0.0)
                    unit = 1.0
                column, limit, cost = find_split(
                    quantised,
                    weighed,
                    picked_weights,
                    spare,
                    ends,
                    classes,
                    by_variance,
                    typical / 2,
                    n_candidates,
                    perfect,
                    noise,
                    strips,
                    state,
                )
                may_sample = column >= 0 or not sampling
                if not may_sample:  # the sample's series are all alike, but others may differ
                    continue
                gain = float32(unit * max(before - cost, 0.0))
            links[COLUMN, node] = column
            links[CHILD, node] = -1 if n_classes > 1 else codes[rows[0]]
            numbers[THRESHOLD, node] = 0
            numbers[WEIGHT, node] = weight
            numbers[GAIN, node] = gain
            if column >= 0:
                strip, lane = divmod(column, strip_width)
                numbers[THRESHOLD, node] = _place_threshold(
                    rows, matrix[strip], quantised[strip], lane, limit, state, spare
                )
                middle = start + _partition(rows, spare, limit, picked)
                links[CHILD, node] = n_nodes
                links[START, n_nodes], links[END, n_nodes] = start, middle
                links[START, n_nodes + 1], links[END, n_nodes + 1] = middle, end
                n_nodes += 2
            node += 1
    return n_nodes
