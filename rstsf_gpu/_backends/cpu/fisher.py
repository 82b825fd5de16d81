"""Per-class sums, and Fisher scores from them."""

import numpy as np

from rstsf_gpu._backends.base import BETWEEN_NOISE, NO_VARIANCE, WITHIN_NOISE

from .jit import kernel
from .simd import LANES, cast, load, multiply_add, splat, store, transpose, where


@kernel
def add_class_sums(
    sums: np.ndarray,
    features: np.ndarray,
    weights: np.ndarray,
    class_offsets: np.ndarray,
    tile: np.ndarray,
) -> None:
    """Features lie in the lanes, so that small classes cost no more than large ones."""
    for f in range(0, len(features), LANES):
        for c in range(len(sums)):
            total = squares = splat(0.0, f)
            for s in range(class_offsets[c], class_offsets[c + 1]):
                if s % LANES == 0:
                    for i in range(LANES):
                        store(tile, i, 0, load(features, min(f + i, len(features) - 1), s))
                    transpose(tile)
                value = cast(load(tile, s % LANES, 0), np.float64)
                weighted = value * weights[s]
                total += weighted
                squares = multiply_add(weighted, value, squares)
            store(sums[c], 0, f, load(sums[c], 0, f) + total)
            store(sums[c], 1, f, load(sums[c], 1, f) + squares)


@kernel
def fisher_scores(sums: np.ndarray, class_totals: np.ndarray, scores: np.ndarray) -> None:
    """`scores` is (1, n_features)."""
    for f in range(0, sums.shape[2], LANES):
        weight = 0.0
        total = squares = between = within = splat(0.0, f)
        for c in range(len(sums)):
            weight += class_totals[c]
            total += load(sums[c], 0, f)
            squares += load(sums[c], 1, f)
        for c in range(len(sums)):
            mean = load(sums[c], 0, f) / class_totals[c]
            gap = mean - total / weight
            between += gap * class_totals[c] * gap
            within += load(sums[c], 1, f) - load(sums[c], 0, f) * mean
        between = where(between > squares * BETWEEN_NOISE, between, 0)
        store(scores, 0, f, between / where(within > squares * WITHIN_NOISE, within, NO_VARIANCE))
