"""Cuts a continuous recording into series."""

from numbers import Integral
from typing import Any

import numpy as np

from .arrays import to_host, to_numpy
from .frames import plain_recording
from .labels import check_labels
from .limits import MAX_CLASSES


def make_windows(
    recording: Any, labels: Any = None, *, length: int, step: int | None = None
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Cut a recording into windows of `length` time steps, one every `step`.

    Overlapping windows share points, so split them by time or by recording, never at random.

    Parameters
    ----------
    recording : array of shape (n_steps,) or (n_channels, n_steps)
    labels : array of shape (n_steps,), or one label for the whole recording, optional
        A window that straddles labels gets the one that most of its steps have, and on a tie
        the one that comes first in it.
    length : int
    step : int, default=length
        Steps at the end that do not fill a window are left out.

    Returns
    -------
    X : ndarray of shape (n_windows, length) or (n_windows, n_channels, length)
        A read-only view, if `recording` is a NumPy array of numbers.
    y : ndarray of shape (n_windows,) or None
    starts : ndarray of shape (n_windows,)
        The first time step of each window.

    Examples
    --------
    >>> from rstsf_gpu import make_windows
    >>> X, y, starts = make_windows([5, 6, 7, 8, 9], list("aabbb"), length=3, step=2)
    >>> X.tolist(), y.tolist(), starts.tolist()
    ([[5, 6, 7], [7, 8, 9]], ['a', 'b'], [0, 2])
    """
    step = length if step is None else step
    for name, value in (("length", length), ("step", step)):
        if not isinstance(value, Integral) or isinstance(value, bool) or value < 1:
            raise ValueError(f"{name} must be an integer of at least 1; got {value!r}.")
    values = _check_recording(recording, length)
    n_steps = values.shape[-1]
    step = min(step, n_steps)
    starts = np.arange(0, n_steps - length + 1, step)
    windows = np.lib.stride_tricks.sliding_window_view(values, length, axis=-1)[..., ::step, :]
    X = np.moveaxis(windows, -2, 0)
    if labels is None:
        return X, None, starts
    given = np.asarray(to_host(labels))
    if given.size == 1:
        return X, np.repeat(given.ravel(), len(starts)), starts
    if given.size != n_steps or n_steps not in given.shape:
        raise ValueError(
            f"labels must have one entry for each of the {n_steps:,} time steps; got the shape "
            f"{given.shape}."
        )
    return X, _majority(check_labels(given.ravel(), n_steps, "Time step"), starts, length), starts


def _check_recording(recording: Any, length: int) -> np.ndarray:
    values = to_numpy(to_host(plain_recording(recording).X))
    if values.ndim == 3 and len(values) == 1:  # as `read_dataset` returns it
        values = values[0]
    if values.ndim not in (1, 2) or not values.size or values.dtype.kind not in "biuf":
        raise ValueError(
            "recording must hold real numbers, in the shape (n_steps,) or (n_channels, n_steps); "
            f"got {values.dtype} of shape {values.shape}."
        )
    if values.ndim == 2 and len(values) > values.shape[1]:
        raise ValueError(
            f"recording has {len(values):,} channels of {values.shape[1]:,} time steps. The "
            "expected order is (n_channels, n_steps); pass recording.T."
        )
    if values.shape[-1] < length:
        raise ValueError(
            f"The recording has {values.shape[-1]:,} steps, too few for a window of {length:,}."
        )
    return values


def _majority(labels: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) > MAX_CLASSES:
        raise ValueError(f"labels has {len(classes):,} classes; the limit is {MAX_CLASSES:,}.")
    most = np.zeros(len(starts), np.int64)
    winner = starts.copy()  # the first step that has the window's label
    by_class = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for steps in by_class:
        before = np.searchsorted(steps, starts)
        count = np.searchsorted(steps, starts + length) - before
        first = steps[np.minimum(before, len(steps) - 1)]
        wins = (count > most) | ((count == most) & (count > 0) & (first < winner))
        most[wins] = count[wins]
        winner[wins] = first[wins]
    return labels[winner]
