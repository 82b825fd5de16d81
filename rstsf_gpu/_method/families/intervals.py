"""Every representation: how it is computed, how long it is, and what its positions mean."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from math import gcd
from typing import Any, Literal, NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array, Backend

PAPER_REPRESENTATIONS = ("original", "periodogram", "derivative", "autoregressive")
LIMIT = 2.0**30  # scaled values stay within this, so that sums of their squares fit in float32
MAX_CHANGES = 2048  # points kept of one multi-scale representation


class _kept:
    """`cached_property` without the lock that, in Python 3.11, makes all threads take turns."""

    def __init__(self, compute: Callable[["Batch"], Any]) -> None:
        self.compute = compute

    def __get__(self, batch: "Batch", owner: type) -> Any:
        return vars(batch).setdefault(self.compute.__name__, self.compute(batch))


@dataclass
class Batch:
    """Prepared series on a backend's device."""

    backend: Backend
    values: Array  # (n_series, n_channels, length) float64
    centre: Array  # (n_channels, 1)
    lengths: np.ndarray  # (n_series,) as given
    _latest: dict[tuple[int, int, int], Array] = field(default_factory=dict)

    def select(self, channels: tuple[int, ...]) -> "Batch":
        if len(channels) == self.values.shape[1]:
            return self
        xp, chosen = self.backend.xp, self.backend.to_device(np.array(channels))
        values, centre = xp.take(self.values, chosen, axis=1), xp.take(self.centre, chosen, axis=0)
        return Batch(self.backend, values, centre, self.lengths)

    @_kept
    def from_start(self) -> Array:
        """Without an offset, and exactly 0 for a constant series."""
        return self.values - self.values[:, :, :1]

    @_kept
    def running_sums(self) -> tuple[Array, Array]:
        """Prefix sums in fixed point, which cannot cancel, and the value of their unit."""
        xp = self.backend.xp
        peak = xp.maximum(xp.max(xp.abs(self.from_start), axis=2, keepdims=True), 1e-200)
        unit = 2.0 ** (xp.ceil(xp.log2(peak)) - 33)  # leaves 24 bits for length and 5 for order
        whole = xp.astype(xp.round(self.from_start / unit), xp.int64)
        return xp.cumulative_sum(whole, axis=2, include_initial=True), unit

    def differences(self, times: int, lag: int, stride: int) -> Array:
        """Every `stride`-th running sum, differenced `times` times at `lag`."""
        if times == 0:
            return self.running_sums[0][:, :, ::stride]
        if (times, lag, stride) not in self._latest:  # the next order starts from this one
            lower, gap = self.differences(times - 1, lag, stride), lag // stride
            self._latest = {(times, lag, stride): lower[:, :, gap:] - lower[:, :, :-gap]}
        return self._latest[times, lag, stride]


class Representation(NamedTuple):
    compute: Callable[[Batch], Array]  # -> (n_series, n_channels, size)
    size: int
    noun: str
    axis: Literal["time", "frequency", "lag", "none"]
    scaled: bool = True  # is in the series' units
    step: int = 1  # on a time axis, point i is made of time steps [i * step, i * step + reach)
    reach: int = 1


@cache
def representation(name: str, length: int) -> Representation:
    """The representation called `name`, for series of `length` points. Its size may be 0."""
    if found := re.fullmatch(r"change([1-4])_lag([1-9]\d{0,7})", name):
        order, lag = int(found[1]), int(found[2])
        # Neighbouring smoothed points say much the same, so the cost stays linear in the length.
        step = max(lag // 8, 1 << ((length - 1) // MAX_CHANGES).bit_length())
        reach = (order + 1) * lag
        noun = f"lag-{lag} change" + (f" of order {order}" if order > 1 else "")
        size = len(range(0, length - reach + 1, step))
        compute = partial(_change, order=order, lag=lag, step=step)
        return Representation(compute, size, noun, "time", step=step, reach=reach)
    order = max(0, min(int(12 * (length / 100) ** 0.25), length - 2))
    return {
        "original": Representation(_original, length, "series", "time"),
        "periodogram": Representation(_periodogram, length // 2, "periodogram", "frequency"),
        "derivative": Representation(_derivative, length - 1, "first difference", "time", reach=2),
        "autoregressive": Representation(
            partial(_autoregressive, order=order), order, "AR coefficients", "lag", scaled=False
        ),
        "length": Representation(_length, 1, "length of the series", "none", scaled=False),
    }[name]


def limited(xp: Any, values: Array) -> Array:
    # Not `clip`: on CuPy, array-api-compat's waits for the device.
    return xp.minimum(xp.maximum(values, -LIMIT), LIMIT)


def _original(batch: Batch) -> Array:
    return batch.values - batch.centre


def _periodogram(batch: Batch) -> Array:
    xp = batch.backend.xp
    # An offset belongs to bin 0 alone; kept out of the FFT, it leaves no noise in the others.
    others = xp.fft.rfft(batch.from_start, axis=2)[:, :, 1 : batch.values.shape[2] // 2]
    return xp.concat([xp.abs(xp.sum(batch.values, axis=2, keepdims=True)), xp.abs(others)], axis=2)


def _derivative(batch: Batch) -> Array:
    return batch.values[:, :, 1:] - batch.values[:, :, :-1]


def _autoregressive(batch: Batch, order: int) -> Array:
    xp, (n_series, n_channels, length) = batch.backend.xp, batch.values.shape
    demeaned = batch.from_start - xp.mean(batch.from_start, axis=2, keepdims=True)
    coefficients = batch.backend.burg(xp.reshape(demeaned, (-1, length)), order)
    return xp.reshape(limited(xp, coefficients), (n_series, n_channels, order))


def _length(batch: Batch) -> Array:
    lengths = batch.backend.to_device(batch.lengths.astype(np.float64))
    return batch.backend.xp.broadcast_to(lengths[:, None, None], (*batch.values.shape[:2], 1))


def _change(batch: Batch, order: int, lag: int, step: int) -> Array:
    """Means over `lag` points, differenced `order` times at that lag; every `step`-th of them."""
    xp, stride = batch.backend.xp, gcd(lag, step)
    whole = batch.differences(order + 1, lag, stride)[:, :, :: step // stride]
    return xp.astype(whole, xp.float64) * (batch.running_sums[1] / lag)
