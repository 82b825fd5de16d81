"""Recordings from the named arrays of a NumPy or a MAT file."""

from typing import Any

import numpy as np

from rstsf_gpu._data.padding import MAX_PADDING, stack
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.stretches import Stretches

from .allowance import VALUE_BYTES
from .array_names import Arrays, find_groups, find_labels, find_rate, find_series
from .options import AUTO, Options

LEAST_RATIO = 8  # steps per channel that make an array plainly one recording


def choose_arrays(arrays: Arrays, options: Options) -> Recordings:
    name = find_series(arrays, options)
    X: Any = arrays[name]
    in_cells = X.dtype == object
    if in_cells:
        X = _join_trials(X, name, options)
        if options.layout == AUTO:  # each cell is a recording already
            options = options._replace(layout="wide")

    column = options.label_column
    label_name = None
    labels = None
    source = ""
    if isinstance(column, int):
        X, labels = _split_column(X, column)
        source = f"column {column}"
    elif label_name := find_labels(arrays, name, options):
        source = f"array {label_name!r}"
        if options.regression and arrays[label_name].squeeze().ndim > 1:
            raise ValueError(
                f"{source} has the shape {arrays[label_name].shape}; expected one target for each "
                "series. Set label_column to another array, or to None."
            )
        labels = _as_labels(arrays[label_name], source, Recordings._of(X).shape)

    n_axes = X.ndim if isinstance(X, np.ndarray) else None
    if n_axes == 1 or (n_axes == 2 and _is_recording(X, labels, options)):
        found = _as_recording(X, labels, source)
    else:
        if labels is not None and len(labels) != len(X) and not in_cells:
            X = _series_first(X, len(labels), options)
        found = Recordings._of(X, y=labels, _label_source=source)
        if labels is not None and len(labels) != len(X):
            raise ValueError(
                f"{source} has {len(labels):,} labels, but {name!r} has the shape {found.shape}. "
                "Set layout='long' if it is one recording, layout='wide' if each column is a "
                "series, or label_column to another array or to None."
            )
    found = _with_groups(found, arrays, find_groups(arrays, name, label_name, options), options)
    return found._with(sampling_rate=find_rate(arrays, name, options))


def _join_trials(cells: np.ndarray, name: str, options: Options) -> Any:
    """A cell array with a series in each cell. Time is the axis that varies, or else the longer."""
    trials = list(cells.flat)
    n_axes = {one.ndim for one in trials}
    n_rows = {one.shape[0] for one in trials}
    n_columns = {one.shape[-1] for one in trials}
    has_channels = n_axes == {2} and 1 in (len(n_rows), len(n_columns))
    if cells.ndim > 1 or not (n_axes == {1} or has_channels) or 0 in n_rows | n_columns:
        raise ValueError(
            f"{name!r} must be one row of cells, each with a series, and all with the same number "
            "of channels."
        )
    if has_channels and len(n_columns) == 1 and (len(n_rows) > 1 or max(n_rows) > max(n_columns)):
        trials = [one.T for one in trials]
    n_values = sum(one.size for one in trials)
    options.allowance.check(MAX_PADDING * VALUE_BYTES * n_values, f"the series in {name!r}")
    return stack([one.astype(np.float64) for one in trials])


def _split_column(X: Any, column: int) -> tuple[np.ndarray, np.ndarray]:
    shape = Recordings._of(X).shape
    if isinstance(X, list) or len(shape) != 2 or not -shape[1] <= column < shape[1]:
        raise ValueError(f"label_column={column} is no column of an array of shape {shape}.")
    return np.delete(X, column, axis=1), np.array(X[:, column])


def _as_labels(array: np.ndarray, source: str, counts: tuple[int, ...]) -> np.ndarray:
    """From a vector, or from one-hot rows. There should be one of `counts` of them."""
    if array.dtype == object:
        raise ValueError(
            f"{source} holds neither numbers nor words that can be read. In MATLAB, convert a "
            "string or a categorical array with cellstr; or set label_column."
        )
    if array.squeeze().ndim <= 1:
        return array.ravel()
    if array.ndim == 2 and array.dtype.kind in "biuf" and np.isin(array, (0, 1)).all():
        for rows in (array, array.T):
            if len(rows) in counts and np.all(rows.sum(axis=1) == 1):
                return rows.argmax(axis=1)
    raise ValueError(
        f"{source} has the shape {array.shape}; expected one label for each series, or one-hot "
        "rows with a single 1. Set label_column to another array, or to None."
    )


def _series_first(X: np.ndarray, n_series: int, options: Options) -> np.ndarray:
    """MATLAB's habit is to count the trials along the last axis. Time is the longer of the rest."""
    if X.shape[-1] != n_series:
        return X
    if X.ndim == 3:
        return X.transpose(2, 1, 0) if X.shape[0] > X.shape[1] else X.transpose(2, 0, 1)
    # With fewer rows than labels, it could also be one recording with a label for each step.
    return X.T if len(X) > n_series or options.layout == "wide" else X


def _with_groups(
    found: Recordings, arrays: Arrays, names: list[str], options: Options
) -> Recordings:
    for name in names:
        array = arrays[name]
        if array.dtype.kind not in "biufSU" or array.squeeze().ndim > 1 or not array.size:
            continue
        groups = array.ravel()
        if len(found) == 1 and np.all(groups == groups[0]):  # it may be given for each step
            groups = groups[:1]
        if len(groups) == len(found):
            return found._with(groups=groups, _group_source=f"array {name!r}")
    if names and options.group_column != AUTO:
        raise ValueError(
            f"group_column needs an entry for each of the {len(found):,} series; {names[0]!r} has "
            f"the shape {arrays[names[0]].shape}."
        )
    return found


def _is_recording(X: np.ndarray, labels: np.ndarray | None, options: Options) -> bool:
    if options.layout != AUTO:
        return options.layout == "long"
    if options.continuous:
        return labels is None or len(labels) in (1, max(X.shape))
    per_step = labels is not None and len(labels) == X.shape[1] != len(X)
    return per_step and X.shape[1] >= LEAST_RATIO * len(X)


def _as_recording(X: np.ndarray, labels: np.ndarray | None, source: str) -> Recordings:
    """Time is the longer axis."""
    if X.ndim == 2:
        X = X.T if len(X) > X.shape[1] else X
        X = X[0] if len(X) == 1 else X
    if labels is None or len(labels) == 1:
        return Recordings._of(X[None], y=labels, _label_source=source)
    if len(labels) != X.shape[-1]:
        raise ValueError(f"{source} has {len(labels):,} labels for {X.shape[-1]:,} time steps.")
    return Recordings._of(X[None], _stretches=[Stretches.of_steps(labels)], _label_source=source)
