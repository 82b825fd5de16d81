"""Cuts a continuous recording into series."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np

from .arrays import to_host, to_numpy
from .frames import plain_recording
from .labels import check_labels
from .recordings.cutting import find_starts, view
from .recordings.guards import guard
from .recordings.recordings import Recordings
from .recordings.stretches import Stretches
from .recordings.targets import has_fractions
from .recordings.windowing import label_windows


def make_windows(
    recording: Any,
    labels: Any = None,
    *,
    length: int,
    step: int | None = None,
    regression: bool = False,
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Cut a recording into windows of `length` time steps, one every `step`.

    This is for bare arrays. `Recordings.windows` also keeps each window's recording and group.
    Overlapping windows share points, so split them by time or by recording, never at random.

    Parameters
    ----------
    recording : array of shape (n_steps,) or (n_channels, n_steps)
    labels : array of shape (n_steps,), or one label for the whole recording, optional
        A window that straddles labels gets the one that most of its steps have, and on a tie
        the one that comes first in it. Windows that are mostly masked are left out.
    length : int
    step : int, default=length
        Steps at the end that do not fill a window are left out.
    regression : bool, default=False
        The labels are numbers to predict, and a window gets the mean of its steps. NaN counts as
        masked.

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
    values, names = plain_recording(recording)
    values = _check_recording(values, length)
    data = Recordings._of(values[None], ids=np.arange(1), channel_names=names)
    X, starts = view(values, length, step), find_starts(values.shape[-1], length, step)
    y = None
    if labels is not None:
        data = _with_labels(data, to_host(labels), regression)
        data = data._with_targets() if regression else data
        data._require_targets()
        labelled, y = label_windows(data, starts, length)
        if not labelled.all():
            message = f"{np.sum(~labelled):,} of {len(starts):,} windows are left out: unlabelled."
            warnings.warn(message, UserWarning, stacklevel=2)
            X, starts = X[labelled], starts[labelled]
    if names:
        guard(data)
    return X, y, starts


def _with_labels(data: Recordings, labels: Any, regression: bool) -> Recordings:
    given = np.asanyarray(labels)
    n_steps = data.shape[-1]
    if given.size == 1:
        return data._with(y=given.ravel())
    if given.size != n_steps or n_steps not in given.shape:
        raise ValueError(
            f"labels must have one entry for each of the {n_steps:,} time steps; got the shape "
            f"{given.shape}."
        )
    known = ~np.ma.getmaskarray(given).ravel()
    own = np.ma.getdata(given).ravel()[known]
    if not regression:
        if has_fractions(own):
            raise ValueError("labels holds a continuous target, not classes. Set regression=True.")
        own = check_labels(own, len(own), "Time step")
    return data._with(_stretches=[Stretches.of_steps(own, known)])


def _check_recording(recording: Any, length: int) -> np.ndarray:
    values = to_numpy(to_host(recording))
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
