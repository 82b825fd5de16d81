"""Some series, prepared and on a backend's device: what every representation starts from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._backends.reference.series import limited


@dataclass
class Batch:
    backend: Backend
    values: Array  # (n_series, n_channels, length) float64
    centre: Array  # (1, n_channels, 1): the base level of each channel; None if all are 0
    lengths: np.ndarray  # (n_series,) as given
    given: Array = None  # (n_series, n_channels, width): scaled, but each on its own time scale
    # Steps that several representations share.
    cache: dict[Any, Any] = field(default_factory=dict, init=False)

    def select(self, channels: np.ndarray) -> "Batch":
        """The same series with only these channels, and a cache of their own."""
        if len(channels) == self.values.shape[1]:
            return replace(self)
        values = self.backend.take_channels(self.values, channels)
        centre = None if self.centre is None else self.backend.take_channels(self.centre, channels)
        return replace(self, values=values, centre=centre, given=None)

    def centred(self) -> Array:
        return self.values if self.centre is None else self.values - self.centre

    def standardized(self, mean: np.ndarray, gain: np.ndarray) -> "Batch":
        """Each time step moved and scaled by its entry in two (n_channels, length) arrays."""
        deviations = self.centred() - self.backend.constant(mean)
        values = limited(self.backend.xp, deviations * self.backend.constant(gain))
        return replace(self, values=values, centre=None)

    def per_signal(self, operation: Callable[[Array], Array]) -> Array:
        """An operation from (n, length) to (n, k), on every channel of every series."""
        xp = self.backend.xp
        n_series, n_channels, length = self.values.shape
        results = operation(xp.reshape(self.values, (-1, length)))
        return xp.reshape(results, (n_series, n_channels, -1))
