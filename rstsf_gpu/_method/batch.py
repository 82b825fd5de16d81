"""Some series, prepared and on a backend's device: what every representation starts from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._backends.reference.signals import power_of_two_above

Result = TypeVar("Result")

LIMIT = 2.0**30  # scaled values stay within this, so that sums of their squares fit in float32


@dataclass
class Batch:
    backend: Backend
    values: Array  # (n_series, n_channels, length) float64
    centre: Array  # (n_channels, 1): the base level of each channel
    lengths: np.ndarray  # (n_series,) as given
    given: Array = None  # (n_series, n_channels, width): scaled, but each on its own time scale
    # Steps that several representations share.
    cache: dict[Any, Any] = field(default_factory=dict, init=False)

    def select(self, channels: tuple[int, ...], with_given: bool = False) -> "Batch":
        """The same series with only these channels, and a cache of their own."""
        if len(channels) == self.values.shape[1]:
            return replace(self)
        xp = self.backend.xp
        chosen = self.backend.to_device(np.array(channels))
        values = xp.take(self.values, chosen, axis=1)
        centre = xp.take(self.centre, chosen, axis=0)
        given = self.given[:, list(channels)] if with_given else None
        return replace(self, values=values, centre=centre, given=given)

    def standardized(self, mean: np.ndarray, gain: np.ndarray) -> "Batch":
        """Each time step moved and scaled by its entry in two (n_channels, length) arrays."""
        deviations = self.values - self.centre - self.backend.to_device(mean)
        values = limited(self.backend.xp, deviations * self.backend.to_device(gain))
        return replace(self, values=values, centre=0 * self.centre)


def once_per_batch(compute: Callable[[Batch], Result]) -> Callable[[Batch], Result]:
    @wraps(compute)
    def remembered(batch: Batch) -> Result:
        if compute not in batch.cache:
            batch.cache[compute] = compute(batch)
        return batch.cache[compute]

    return remembered


@once_per_batch
def from_start(batch: Batch) -> Array:
    """The series less their first values: free of an offset, and exactly 0 if constant."""
    return batch.values - batch.values[:, :, :1]


@once_per_batch
def amplitude(batch: Batch) -> Array:
    """(n_series, n_channels, 1): a power of two that `from_start` does not exceed."""
    xp = batch.backend.xp
    return power_of_two_above(xp, xp.max(xp.abs(from_start(batch)), axis=2, keepdims=True))


def limited(xp: Any, values: Array) -> Array:
    # Not `clip`: on CuPy, array-api-compat's waits for the device.
    return xp.minimum(xp.maximum(values, -LIMIT), LIMIT)
