"""Cuts one recording into windows, and says which of them are of no use."""

import re
from collections import Counter
from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np

from .clock import Clock

_SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600}


def as_steps(name: str, duration: Any, rate: float | None) -> int:
    """From a number of time steps, a `timedelta`, or text such as "2.5s"."""
    if isinstance(duration, np.timedelta64):  # which counts as a whole number
        duration = duration.astype("timedelta64[us]").item()
    if isinstance(duration, Integral) and not isinstance(duration, bool) and int(duration) >= 1:
        return int(duration)
    if isinstance(duration, timedelta):
        seconds = duration.total_seconds()
    elif found := re.fullmatch(r"(\d{1,12}(?:\.\d*)?|\.\d+) ?(ms|s|min|h)", str(duration)):
        seconds = float(found[1]) * _SECONDS[found[2]]
    else:
        raise ValueError(
            f"{name} must be a whole number of time steps, at least 1, or a time such as '2.5s' or "
            f"'200ms'; got {duration!r}."
        )
    if rate is None:
        raise ValueError(f"{name} is a time, but the rate is not known. Set sampling_rate.")
    if round(seconds * rate) < 1:
        raise ValueError(f"{name} is {duration}, which at {rate:g} Hz is not even one time step.")
    return round(seconds * rate)


def find_starts(n_steps: int, length: int, step: int) -> np.ndarray:
    return np.arange(0, n_steps - length + 1, min(step, n_steps))


def view(values: np.ndarray, length: int, step: int) -> np.ndarray:
    """(..., n_steps) -> (n_windows, ..., length), read-only."""
    windows = np.lib.stride_tricks.sliding_window_view(values, length, axis=-1)
    return np.moveaxis(windows[..., :: min(step, values.shape[-1]), :], -2, 0)


def keep_useful(
    values: np.ndarray,
    starts: np.ndarray,
    length: int,
    labelled: np.ndarray,
    clock: Clock | None,
    left_out: Counter[str],
) -> np.ndarray:
    """Which windows of (n_channels, n_steps) to keep. It counts the others in `left_out`."""
    faults = {"unlabelled": ~labelled, "empty in a channel": np.zeros(len(starts), bool)}
    for channel in values:
        n_missing = count_within(np.flatnonzero(np.isnan(channel)), starts, starts + length)
        faults["empty in a channel"] |= n_missing == length
    if clock:
        faults["across a pause"] = (
            count_within(clock.pauses(length), starts + 1, starts + length) > 0
        )
    kept = np.ones(len(starts), bool)
    for why, faulty in faults.items():
        left_out[why] += int(np.sum(kept & faulty))
        kept &= ~faulty
    return kept


def count_within(steps: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.searchsorted(steps, ends) - np.searchsorted(steps, starts)


def find_times(
    starts: np.ndarray, length: int, clock: Clock | None, rate: float | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """When each window starts and ends."""
    if clock:
        ends = clock.ticks[starts + length - 1] + clock.usual_step
        return clock.as_written(clock.ticks[starts]), clock.as_written(ends)
    return (starts / rate, (starts + length) / rate) if rate else (None, None)
