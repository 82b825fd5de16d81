"""Finds the series and the labels among the named arrays of a NumPy or a MAT file."""

import numpy as np

from rstsf_gpu._data.names import is_time, label_rank
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.stretches import Stretches

from .options import AUTO, Options

RATE_NAMES = ("fs", "sr", "rate", "srate", "sfreq", "sampling_rate", "sample_rate")
LEAST_RATIO = 8  # steps per channel that make an array plainly one recording


def choose_arrays(arrays: dict[str, np.ndarray], options: Options) -> Recordings:
    rates = [array for name, array in arrays.items() if name.lower() in RATE_NAMES]
    name = _choose_series(arrays, options)
    X = arrays[name]
    column = options.label_column
    labels: np.ndarray | None
    if column is not None and not isinstance(column, str):
        if X.ndim != 2 or not -X.shape[1] <= column < X.shape[1]:
            raise ValueError(f"label_column={column} is no column of an array of shape {X.shape}.")
        X, labels, source = np.delete(X, column, axis=1), np.array(X[:, column]), f"column {column}"
    else:
        others = {key: array for key, array in arrays.items() if key != name}
        labels, source = _choose_labels(others, X, column)

    found = Recordings._of(X, y=labels, _label_source=source)
    if X.ndim == 1 or (X.ndim == 2 and _is_recording(X, labels, options)):
        found = _as_recording(X, labels, source)
    elif labels is not None and len(labels) != len(X):
        raise ValueError(
            f"{source} has {len(labels):,} labels, but {name!r} has the shape {X.shape}. Its first "
            "axis must count the series; or set layout='long' if it is one recording."
        )
    if len(rates) == 1 and rates[0].size == 1 and rates[0].dtype.kind in "iuf":
        rate = float(rates[0].item())
        return found._with(sampling_rate=rate if 0 < rate < np.inf else None)
    return found


def _choose_series(arrays: dict[str, np.ndarray], options: Options) -> str:
    numeric = [
        name
        for name, array in arrays.items()
        if array.dtype.kind in "biuf" and array.ndim in (1, 2, 3) and options.key in (None, name)
    ]
    if len(numeric) > 1:
        unnamed = [name for name in numeric if label_rank(name) is None and not is_time(name)]
        numeric = [name for name in unnamed or numeric if name != options.label_column]
        grids = [name for name in numeric if arrays[name].ndim > 1]
        numeric = grids or [name for name in numeric if arrays[name].size > 1]
    if len(numeric) != 1:
        found = {name: f"{array.dtype}{list(array.shape)}" for name, array in arrays.items()}
        raise ValueError(
            f"expected one array of numbers with 1 to 3 dimensions; found {found}. Set key to the "
            "name of the series."
        )
    return numeric[0]


def _choose_labels(
    arrays: dict[str, np.ndarray], X: np.ndarray, column: str | None
) -> tuple[np.ndarray | None, str]:
    if column == AUTO:
        arrays = {
            name: array
            for name, array in arrays.items()
            if name.lower() not in RATE_NAMES and not is_time(name) and array.ndim > 0
        }
    if column is None or (column == AUTO and not arrays):
        return None, ""
    if column == AUTO:
        named = [name for name in arrays if label_rank(name) is not None or len(arrays) == 1]
    else:
        named = [name for name in arrays if name == column]
    labels = arrays[named[0]] if len(named) == 1 else np.empty((0, 0))
    if labels.shape[1:] not in ((), (1,)) or labels.size not in (1, *X.shape):
        raise ValueError(
            f"expected one array of {len(X)} labels among {list(arrays)}. Set label_column to its "
            "name, or to None."
        )
    return labels.ravel(), f"array {named[0]!r}"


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
