"""Statistics of changes at many lags. Models of format 1 have them; a new fit has runs instead."""

import re
from functools import partial
from math import gcd

from rstsf_gpu._backends.base import Array
from rstsf_gpu._backends.reference.signals import power_of_two_above
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable, Representation

from .base import Context, Family, Size

MAX_POINTS = 2048  # kept of one change


class Changes(Family):
    name = "changes"

    def find(self, name: str, length: int) -> Representation | None:
        found = re.fullmatch(r"change([1-4])_lag([1-9]\d{0,7})", name)
        return change(int(found[1]), int(found[2]), length) if found else None

    def choose(self, context: Context) -> FeatureTable:
        return FeatureTable.from_rows([], [])

    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        return Size(0, 0)


def change(order: int, lag: int, length: int) -> Representation:
    """Means over `lag` points, differenced `order` times at that lag."""
    # Neighbouring smoothed points say much the same, so the cost stays linear in the length.
    thinning = 2 ** ((length - 1) // MAX_POINTS).bit_length()
    step = max(lag // 8, thinning)
    reach = (order + 1) * lag
    return Representation(
        name=f"change{order}_lag{lag}",
        family=Changes.name,
        size=len(range(0, length - reach + 1, step)),
        compute=partial(_compute_change, order=order, lag=lag, step=step),
        noun=f"lag-{lag} change" + (f" of order {order}" if order > 1 else ""),
        axis="time",
        step=step,
        reach=reach,
    )


def _compute_change(batch: Batch, order: int, lag: int, step: int) -> Array:
    xp = batch.backend.xp
    _, unit = _running_sums(batch)
    stride = gcd(lag, step)
    # The first difference of the running sums gives the sums over `lag` points.
    whole = _differences(batch, order + 1, lag, stride)[:, :, :: step // stride]
    return xp.astype(whole, xp.float64) * (unit / lag)


def _running_sums(batch: Batch) -> tuple[Array, Array]:
    """Prefix sums in fixed point, which cannot cancel, and the value of their unit."""
    if _running_sums not in batch.cache:
        xp = batch.backend.xp
        moved = batch.values - batch.values[:, :, :1]
        amplitude = power_of_two_above(xp, xp.max(xp.abs(moved), axis=2, keepdims=True))
        unit = amplitude * 2.0**-33  # leaves 24 bits for length and 5 for order
        whole = xp.astype(xp.round(moved / unit), xp.int64)
        batch.cache[_running_sums] = xp.cumulative_sum(whole, axis=2, include_initial=True), unit
    return batch.cache[_running_sums]


def _differences(batch: Batch, times: int, lag: int, stride: int) -> Array:
    """Every `stride`-th running sum, differenced `times` times at `lag`."""
    if times == 0:
        sums, _ = _running_sums(batch)
        return sums[:, :, ::stride]
    latest, differences = batch.cache.get(_differences, (None, None))
    if latest != (times, lag, stride):
        lower = _differences(batch, times - 1, lag, stride)
        gap = lag // stride
        differences = lower[:, :, gap:] - lower[:, :, :-gap]
        batch.cache[_differences] = (times, lag, stride), differences  # for the next order
    return differences
