"""Frames and labelled arrays as plain arrays. The labels on an axis decide its direction."""

import sys
import warnings
from typing import Any, TypeAlias

import numpy as np

from .names import (
    find_channels,
    find_families,
    is_channel,
    is_counter,
    is_group,
    is_subject,
    is_time,
)
from .padding import pad_with_nan
from .words import Doubt, some

Named: TypeAlias = tuple[Any, tuple[str, ...] | None]  # values, and the names of their channels


def to_plain(
    X: Any,
    n_series: int | None = None,
    n_channels: int | None = None,
    names: tuple[str, ...] | None = None,
) -> Named:
    """`X` as an array or a list of arrays, or as it is if it has a row for each series.

    A frame with a MultiIndex may have a row for each series or for each time step. The expected
    number of series, or the expected channels, tell which.
    """
    if isinstance(X, np.ndarray):
        return X, None
    if _is(X, "xarray", "DataArray", "Dataset"):
        return _from_xarray(X, several=True)
    if _is(X, "pandas", "DataFrame", "Series") and X.index.nlevels > 1 and not _is_nested(X):
        frame = X.to_frame() if X.ndim == 1 else X
        long = len(X) != n_series if n_channels is None else frame.shape[1] == n_channels
        long |= bool(names and set(names) <= set(frame.columns))
        return _from_multi_index(frame) if long else (X, None)
    if _is(X, "polars", "Series") and X.dtype.is_nested():
        X = X.to_frame()
    if _is_frame(X) and _is_nested(X):
        return _from_nested(X)
    if isinstance(X, list | tuple) and X and all(map(_is_labelled, X)):
        return _from_recordings(X)
    if _is_frame(X) and n_channels is None:  # else a model has been fitted already
        _question_columns(X.columns)
    return X, None


def plain_recording(recording: Any) -> Named:
    """One recording, as (length,) or (n_channels, length) if its labels say which is which."""
    if _is(recording, "xarray", "DataArray", "Dataset"):
        return _from_xarray(recording, several=False)
    if not _is_frame(recording):
        return recording, None
    if _is(recording, "pandas", "DataFrame") and not _has_time_in_rows(recording):
        return frame_numbers(recording), _names(recording.index)
    clocks = [name for name in recording.columns if is_time(name) or _is_clock(recording[name])]
    channels = [name for name in recording.columns if name not in clocks]
    values = frame_numbers(recording[channels]).T
    if clocks:
        values = values[:, np.argsort(np.asarray(recording[clocks[0]]), kind="stable")]
    elif _is(recording, "pandas", "DataFrame") and _is_time_axis(recording.index):
        values = values[:, recording.index.argsort(kind="stable")]
    return values, _names(channels)


def _is(value: Any, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, one) for one in classes))


def _is_frame(value: Any) -> bool:
    return _is(value, "pandas", "DataFrame") or _is(value, "polars", "DataFrame")


def _is_labelled(value: Any) -> bool:
    return _is_frame(value) or _is(value, "xarray", "DataArray", "Dataset")


def _is_nested(frame: Any) -> bool:
    """Whether some cells hold whole series."""
    if _is(frame, "polars", "DataFrame"):
        return any(kind.is_nested() for kind in frame.dtypes)
    if frame.ndim == 1:
        return len(frame) > 0 and np.ndim(frame.iloc[0]) > 0
    objects = [i for i, kind in enumerate(frame.dtypes) if kind.kind == "O"]
    return len(frame) > 0 and any(np.ndim(frame.iat[0, i]) for i in objects)


def _names(labels: Any) -> tuple[str, ...] | None:
    names = tuple(labels)
    usable = all(isinstance(name, str) for name in names) and len(set(names)) == len(names)
    return tuple(map(str, names)) if usable else None


def frame_numbers(frame: Any) -> np.ndarray:
    for name, kind in zip(frame.columns, frame.dtypes, strict=True):
        numeric = kind.kind in "biuf" if hasattr(kind, "kind") else kind.is_numeric()
        if not numeric and str(kind) not in ("object", "Boolean"):
            raise ValueError(f"Column {name!r} holds {kind}, not numbers. Drop it.")
    if _is(frame, "polars", "DataFrame"):
        return frame.to_numpy().astype(np.float64)
    return frame.to_numpy(np.float64, na_value=np.nan)


def _is_clock(column: Any) -> bool:
    kind = column.dtype
    return kind.kind in "mM" if hasattr(kind, "kind") else kind.is_temporal()


def _is_time_axis(index: Any) -> bool:
    timed = index.dtype.kind in "mMf" or str(index.dtype).startswith("period")
    return timed or is_time(index.name)


def _has_time_in_rows(frame: Any) -> bool:
    """With no label that says so, channels lie in rows, as aeon has them."""
    if _is_time_axis(frame.index) or _is_time_axis(frame.columns):
        return _is_time_axis(frame.index)
    names = _names(frame.columns)
    if _names(frame.index) or not names:
        return False
    families = find_families(dict(enumerate(names)))
    if not families or any(family.counts_channels for family in families):
        return True
    return not families[0].counts_time and len(frame) > len(names)


def _from_recordings(recordings: Any) -> Named:
    series = []
    names = None
    for i, recording in enumerate(recordings):
        try:
            one, own = plain_recording(recording)
            names = names or own
            if names and own and own != names and len(own) == len(names) > 1:
                one = one[find_channels(own, names, "the first series")]
            series.append(one)
        except ValueError as error:
            raise ValueError(f"Series {i}: {error}") from None
    return series, names


def _from_multi_index(frame: Any) -> Named:
    """One level counts time, and the others name the series, in the order in which they appear."""
    index = frame.index
    timed = [i for i, level in enumerate(index.levels) if _is_time_axis(level)]
    time = timed[-1] if timed else index.nlevels - 1
    if index.has_duplicates:
        raise ValueError(f"The index has {index[index.duplicated()][0]} twice.")
    members, _ = index.droplevel(time).factorize(use_na_sentinel=False)
    steps, _ = index.get_level_values(time).factorize(sort=True)
    order = np.lexsort([steps, members])
    starts = np.flatnonzero(np.diff(members[order])) + 1
    return np.split(frame_numbers(frame)[order].T, starts, axis=1), _names(frame.columns)


def _from_nested(frame: Any) -> Named:
    """A row for each series, and a column for each channel."""
    columns = []
    for i, name in enumerate(frame.columns):
        cells = frame.iloc[:, i] if hasattr(frame, "iloc") else frame[name]
        try:
            columns.append([np.asarray(cell, np.float64) for cell in cells])
        except (TypeError, ValueError) as error:
            raise ValueError(f"Column {name!r} does not hold series of numbers: {error}.") from None
        for row, cell in enumerate(columns[-1]):
            if cell.ndim != 1:
                raise ValueError(
                    f"Row {row} of column {name!r} holds no series, unlike other cells."
                )
    series = [pad_with_nan(list(channels)) for channels in zip(*columns, strict=True)]
    return series, _names(frame.columns)


def _from_xarray(array: Any, several: bool) -> Named:
    if hasattr(array, "data_vars"):
        array = array.to_dataarray("channel")
    named = [dim for dim in array.dims if is_time(dim)]
    dated = [dim for dim in array.dims if dim in array.coords and array[dim].dtype.kind in "mM"]
    counted = [dim for dim in array.dims if is_counter(dim) and not several]
    time = (named or dated or counted or array.dims or [None])[-1]
    others = [dim for dim in array.dims if dim != time]
    # xarray calls unnamed dimensions dim_0, dim_1 and so on.
    channels = [dim for dim in others if is_channel(dim) and not str(dim).startswith("dim_")]
    channels += [dim for dim in others if str(dim).rstrip("s") in ("feature", "component")]
    order = [dim for dim in others if dim not in channels] + channels
    values = array.transpose(*order, time).data if array.ndim else array.data
    if several and channels and array.ndim == 2:
        values = values[None]
    has_channels = values.ndim == 2 + several
    return values, _names(array[order[-1]].values.tolist()) if has_channels else None


def _question_columns(names: Any) -> None:
    """Of a frame with a row for each series."""
    texts = (name for name in names if isinstance(name, str))
    if odd := [name for name in texts if is_group(name) or is_subject(name)]:
        warnings.warn(
            f"the frame's columns are read as time steps, {some(odd, 3)} among them. Drop what "
            "only says whose a series is, or which; a subject belongs in groups.",
            Doubt,
            stacklevel=1,
        )
