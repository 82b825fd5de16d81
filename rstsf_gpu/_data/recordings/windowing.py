"""`Recordings.windows`: places the windows of all recordings, and labels them."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rstsf_gpu._data.window_array import WindowArray
from rstsf_gpu._data.words import counted, some
from rstsf_gpu._machine import check_result_size

from . import cutting

if TYPE_CHECKING:
    from .recordings import Recordings

WINDOW_NUMBERS = 16  # that are held for each window, temporaries included


def cut_windows(data: Recordings, length: Any, step: Any) -> Recordings:
    if data.starts is not None:
        raise ValueError("These are windows already. Cut the recordings that they came from.")
    size = cutting.as_steps("length", length, data.sampling_rate)
    stride = size if step is None else cutting.as_steps("step", step, data.sampling_rate)
    lengths = data._lengths
    short = lengths < size
    if short.all():
        raise ValueError(
            f"No recording is as long as a window of {size:,} time steps; the longest has "
            f"{lengths.max(initial=0):,}."
        )
    if short.any():
        message = f"{counted(short.sum(), 'recording')} shorter than a window left out"
        warnings.warn(f"{message}: {some(data.ids[short], 3)}.", UserWarning, stacklevel=3)
    n_windows = np.sum((lengths[~short] - size) // stride + 1)
    check_result_size(int(n_windows), WINDOW_NUMBERS)

    left_out: Counter[str] = Counter()
    recordings = data._each()
    rows = np.flatnonzero(~short)
    parts = [_place_windows(data[row : row + 1], size, stride, left_out) for row in rows]
    if reasons := ", ".join(f"{count:,} {why}" for why, count in left_out.items() if count):
        message = f"{left_out.total():,} of {n_windows:,} windows are left out: {reasons}."
        if left_out.total() == n_windows:
            raise ValueError(message)
        warnings.warn(message, UserWarning, stacklevel=3)
    starts, y, times, end_times = map(_join, zip(*parts, strict=True))
    sources = rows.repeat([len(part[0]) for part in parts])
    is_plain = len(rows) == 1 and not left_out.total()
    view = cutting.view(recordings[rows[0]], size, stride) if is_plain else None
    return data._with(
        X=WindowArray(recordings, sources, starts, size, len(data.shape), view=view),
        y=y,
        groups=None if data.groups is None else data.groups[sources],
        ids=data.ids[sources],
        starts=starts.copy(),
        times=times,
        end_times=end_times,
        _source_rows=sources,
        _stretches=None,
        _clocks=None,
        _window_labels=None,
        _recipe={**data._recipe, "window": size, "step": stride},
    )


def _place_windows(
    data: Recordings, length: int, step: int, left_out: Counter[str]
) -> tuple[Any, ...]:
    """For a single recording: its windows' starts, labels, times and end times.

    Those that are of no use are counted in `left_out`.
    """
    (values,) = data._each()
    starts = cutting.find_starts(values.shape[1], length, step)
    labelled, y = label_windows(data, starts, length)
    clock = data._clocks[0] if data._clocks else None
    kept = cutting.keep_useful(values, starts, length, labelled, clock, left_out)
    times = cutting.find_times(starts[kept], length, clock, data.sampling_rate)
    return starts[kept], None if y is None else y[kept[labelled]], *times


def label_windows(data: Recordings, starts: np.ndarray, length: int) -> tuple[np.ndarray, Any]:
    """Which windows of a single recording are labelled, and those labels."""
    if data._stretches and data.regression:
        return data._stretches[0].means_of_windows(starts, length)
    if data._stretches:
        return data._stretches[0].of_windows(starts, length)
    y = data._window_labels if data.y is None else data.y.repeat(len(starts))
    if y is not None and len(y) != len(starts):
        raise ValueError(
            f"There are {len(y):,} labels for {counted(len(starts), 'window')} and "
            f"{data.shape[-1]:,} time steps."
        )
    if y is not None and data.regression:
        known = ~np.isnan(y)
        return known, y[known]
    return np.ones(len(starts), bool), y


def _join(parts: Sequence[Any]) -> Any:
    return None if parts[0] is None else np.concatenate(parts)
