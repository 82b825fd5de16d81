"""Features as *terms*: standardised and clipped, so that no outlier can bend a linear model."""

import math
from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array, Backend

N_WITNESSES = 64  # series whose values set a feature's fences
NOISE = 3e-4  # of a feature's mean: in a smaller spread, its last bits would count


class Scaling(NamedTuple):
    """A term is `clip((feature - knot) * gain, 0, 1)`. A feature that does not vary has no gain."""

    knot: Array  # float32 (n_features,), as is the next
    gain: Array


def learn_scaling(backend: Backend, values: Array, shares: Array, widths: Array) -> Scaling:
    """From float32 values (n_features, n_series), and the series' shares of the weight.

    A term rises about its feature's mean, over `widths` standard deviations.
    """
    xp = backend.xp
    low, high = _fences(backend, values)
    fenced = xp.minimum(xp.maximum(values, low), high)  # `clip` is slow with arrays for limits
    mean = backend.matmul(fenced, shares)
    fenced -= mean[:, None]
    # Squares would overflow, or vanish.
    size = xp.max(xp.abs(fenced), axis=1) + 1e-30
    fenced /= size[:, None]
    fenced *= fenced
    spread = size * xp.sqrt(backend.matmul(fenced, shares))
    varies = xp.astype(spread > NOISE * xp.abs(mean) + 1e-30, xp.float32)
    return Scaling(mean - spread * widths / 2, varies / (widths * spread + 1e-30))


def _fences(backend: Backend, values: Array) -> tuple[Array, Array]:
    """(n_features, 1) each: as far beyond the middle 90% of the values as that is wide."""
    xp = backend.xp
    step = -(-values.shape[1] // N_WITNESSES)
    ordered = xp.sort(values[:, ::step], axis=1, stable=False)
    n_outside = math.ceil(0.04 * ordered.shape[1]) if ordered.shape[1] > 4 else 0
    low, high = ordered[:, n_outside], ordered[:, -1 - n_outside]
    width = xp.where(high > low, high - low, math.inf)  # a rare event is no outlier
    return (low - width)[:, None], (high + width)[:, None]


def to_terms(backend: Backend, values: Array, knot: Array, gain: Array) -> Array:
    """Turn float32 (n_features, n_series) into terms, in place."""
    with np.errstate(over="ignore"):
        values -= backend.to_device(knot)[:, None]
        values *= backend.to_device(gain)[:, None]
    backend.clip_to_unit(values)
    return values
