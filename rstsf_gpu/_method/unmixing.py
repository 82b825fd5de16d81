"""Channels less what they share with the others.

Sensors on one head or one machine all record the same few loud sources. What tells the classes
apart is often what is left without them. The weights need no labels.
"""

from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import TINY, Array

from .batch import Batch

MOST_CHANNELS = 512  # that are combined
N_PARTS = 16  # of a series, whose means are its *course*
LEAST_PART = 32  # time steps in a part whose mean is taken out of a covariance
FLOOR = 1e-3  # added to the correlations' diagonal, since they may be singular


class Unmixing(NamedTuple):
    """Each matrix is (n_channels, n_channels), with 1 on its diagonal."""

    levels: np.ndarray  # (n_channels,): taken from the channels first
    fast: np.ndarray  # gives the unmixed channels; see `Preparation.only_for` for fewer
    slow: np.ndarray  # does the same for their courses


def covariances(batch: Batch, given: Array, length: int) -> Array:
    """(n_series, k, k), of some of the batch's channels, without their slowest frequencies."""
    backend = batch.backend
    n_parts = min(max(length // LEAST_PART, 1), N_PARTS)
    return backend.covariances(
        given, batch.lengths, backend.part_means(given, batch.lengths, n_parts)
    )


def measure_channels(levels: np.ndarray, batch: Batch) -> Array:
    """(2 k k, n_series): the covariances of the channels and of their courses, at one size."""
    backend = batch.backend
    xp = backend.xp
    n_series, n_channels, length = batch.values.shape
    fast = covariances(batch, batch.given, length)
    courses = (
        backend.part_means(batch.given, batch.lengths, N_PARTS) - backend.constant(levels)[:, None]
    )
    no_means = xp.zeros((n_series, n_channels, 1), dtype=xp.float64)
    slow = backend.covariances(courses, np.full(n_series, N_PARTS), no_means)
    parts = []
    for one in (fast, slow):
        flat = xp.reshape(one, (n_series, -1))
        # A running sum, since `sum` orders its terms by the batch's shape.
        size = xp.cumulative_sum(flat[:, :: n_channels + 1], axis=1)[:, -1:]
        parts.append(flat / xp.maximum(size, TINY**2))
    return xp.astype(xp.concat(parts, axis=1).T, xp.float32)


def learn_unmixing(levels: np.ndarray, means: np.ndarray) -> Unmixing:
    """From the means of `measure_channels`."""
    fast, slow = map(_whitening, means.reshape(2, len(levels), len(levels)))
    return Unmixing(levels, fast, slow)


def _whitening(covariance: np.ndarray) -> np.ndarray:
    """ZCA, which leaves each new channel as near to its own as any whitening can."""
    sizes = np.sqrt(np.diag(covariance))
    gains = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-15)
    strengths, directions = np.linalg.eigh(covariance * gains * gains[:, None])
    weights = directions / np.sqrt(np.maximum(strengths, 0) + FLOOR) @ directions.T
    weights *= sizes[:, None] * gains / np.diag(weights)[:, None]
    np.fill_diagonal(weights, 1)  # a dead channel stays as it is
    # Rounded, so that the last bits of a sum cannot change the model.
    return weights.astype(np.float32).astype(np.float64)
