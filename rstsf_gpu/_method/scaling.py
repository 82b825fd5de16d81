"""Features as *terms*, `clip((feature - knot) * gain, 0, 1)`, which no outlier can bend."""

import math
from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Linear

N_WITNESSES = 64  # series whose values set a feature's fences
NOISE = 3e-4  # of a feature's mean: in a smaller spread, its last bits would count


class Scaling(NamedTuple):
    """Both are float32 (n_features,). A feature that does not vary has no gain."""

    knot: np.ndarray
    gain: np.ndarray

    def take(self, rows: np.ndarray) -> "Scaling":
        return Scaling(self.knot[rows], self.gain[rows])


def learn_scaling(values: np.ndarray, shares: np.ndarray, widths: np.ndarray) -> Scaling:
    """From float32 values (n_features, n_series), and the series' shares of the weight.

    A term rises about its feature's mean, over `widths` standard deviations.
    """
    low, high = _fences(values)
    fenced = np.maximum(values, low)
    np.minimum(fenced, high, out=fenced)  # `clip` is slow with arrays for limits
    mean = fenced @ shares
    fenced -= mean[:, None]
    # Squares would overflow, or vanish.
    size = np.maximum(np.abs(fenced).max(axis=1), 1e-30)
    fenced /= size[:, None]
    spread = size * np.sqrt(np.square(fenced, out=fenced) @ shares)
    varies = spread > np.maximum(NOISE * np.abs(mean), 1e-30)
    return Scaling(mean - spread * widths / 2, varies / (widths * np.maximum(spread, 1e-30)))


def _fences(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(n_features, 1) each: as far beyond the middle 90% of the values as that is wide."""
    step = -(-values.shape[1] // N_WITNESSES)
    ordered = np.sort(values[:, ::step], axis=1)
    n_outside = math.ceil(0.04 * ordered.shape[1]) if ordered.shape[1] > 4 else 0
    low, high = ordered[:, n_outside], ordered[:, -1 - n_outside]
    width = np.where(high > low, high - low, np.inf)  # a rare event is no outlier
    return (low - width)[:, None], (high + width)[:, None]


def to_terms(values: np.ndarray, scaling: Scaling | Linear) -> np.ndarray:
    """Turn float32 (n_terms, n_series) into terms, in place."""
    with np.errstate(over="ignore"):
        values -= scaling.knot[:, None]
        values *= scaling.gain[:, None]
    return values.clip(0, 1, out=values)
