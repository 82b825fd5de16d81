"""Per-class sums, and Fisher scores from them."""

import numpy as np

from rstsf_gpu._backends.base import BETWEEN_NOISE, NO_VARIANCE, WITHIN_NOISE

from .jit import kernel, reduction


@reduction
def add_class_sums(
    sums: np.ndarray, features: np.ndarray, weights: np.ndarray, class_offsets: np.ndarray
) -> None:
    for f in range(len(features)):
        for c in range(len(sums)):
            total = squares = 0.0
            for s in range(np.uint64(class_offsets[c]), np.uint64(class_offsets[c + 1])):
                weighted = weights[s] * features[f, s]
                total += weighted
                squares += weighted * features[f, s]
            sums[c, 0, f] += total
            sums[c, 1, f] += squares


@kernel
def fisher_scores(sums: np.ndarray, class_totals: np.ndarray) -> np.ndarray:
    scores = np.empty(sums.shape[2])
    for f in range(len(scores)):
        weight = total = squares = between = within = 0.0
        for c in range(len(sums)):
            weight += class_totals[c]
            total += sums[c, 0, f]
            squares += sums[c, 1, f]
        for c in range(len(sums)):
            mean = sums[c, 0, f] / class_totals[c]
            gap = mean - total / weight
            between += class_totals[c] * gap * gap
            within += sums[c, 1, f] - sums[c, 0, f] * mean
        between = between if between > BETWEEN_NOISE * squares else 0.0
        scores[f] = between / (within if within > WITHIN_NOISE * squares else NO_VARIANCE)
    return scores
