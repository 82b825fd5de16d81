"""Checks what users pass as series, labels and weights."""

import sys
import warnings
from typing import Any

import numpy as np
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from rstsf_gpu._backends import get_backend
from rstsf_gpu._running.shard import Labels

from .limits import MAX_CLASSES, check_size
from .series import Collection

_CUDA_DEVICES = (2, 13)  # DLPack's codes for device and managed memory


def is_dask(X: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(X, sys.modules["dask.array"].Array)


def as_collection(X: Any, first: int = 0) -> Collection:
    if home := _cuda_home(X):
        with home.activate():
            return Collection(with_channels(home.xp.from_dlpack(X)), home, first)
    if _is_list_of_series(X):
        return Collection(_check_list(X), first=first)
    if isinstance(X, np.ma.MaskedArray):
        X = _as_floats(X)
    elif hasattr(X, "__dlpack__") and not isinstance(X, np.ndarray):
        X = np.from_dlpack(X)
    return Collection(
        with_channels(check_array(X, allow_nd=True, ensure_all_finite=False)), first=first
    )


def with_channels(X: Any) -> Any:
    """An array of either accepted shape, as (n_series, n_channels, length)."""
    if X.ndim not in (2, 3) or 0 in X.shape:
        raise ValueError(
            "X must have shape (n_series, length) or (n_series, n_channels, length), with none "
            f"of them 0; got {X.shape}."
        )
    if X.dtype.kind not in "biuf":
        raise ValueError(f"X must hold real numbers; got dtype {X.dtype}.")
    X = X[:, None, :] if X.ndim == 2 else X
    check_size(*X.shape[1:])
    return X


def warn_if_transposed(n_channels: int, length: int) -> None:
    if n_channels >= 16 and n_channels > 4 * length:
        warnings.warn(
            f"X has {n_channels} channels of {length} time steps. The expected order is (n_series, "
            "n_channels, length); for (n_series, length, n_channels) pass X.transpose(0, 2, 1).",
            UserWarning,
            stacklevel=4,
        )


def _cuda_home(X: Any) -> Any:
    if hasattr(X, "__dlpack_device__"):
        kind, device = X.__dlpack_device__()
        if kind in _CUDA_DEVICES:
            return get_backend(f"cuda:{device}")
    return None


def _is_list_of_series(X: Any) -> bool:
    cells = getattr(X, "ndim", 0) == 1 and getattr(X, "dtype", None) == np.dtype(object)
    listed = cells or isinstance(X, list | tuple)
    return listed and len(X) > 0 and hasattr(next(iter(X)), "__len__")


def _check_list(X: Any) -> list[np.ndarray]:
    series: list[np.ndarray] = []
    for i, given in enumerate(X):
        try:
            if np.iscomplexobj(given):
                raise ValueError("complex data is not supported")
            one = _as_floats(given)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Series {i} is not an array of real numbers: {error}.") from None
        if one.ndim not in (1, 2) or one.size == 0:
            raise ValueError(
                f"Series {i} must have shape (length,) or (n_channels, length); got {one.shape}."
            )
        series.append(np.atleast_2d(one))
        if len(series[i]) != len(series[0]):
            raise ValueError(
                f"Series {i} has {len(series[i])} channels, but series 0 has {len(series[0])}. "
                "Each series must have shape (n_channels, length)."
            )
        check_size(*series[i].shape)
    return series


def _as_floats(given: Any) -> np.ndarray:
    if isinstance(given, np.ma.MaskedArray):
        return np.ma.filled(given.astype(np.float64), np.nan)
    return np.asarray(given, np.float64)


def to_host(values: Any) -> Any:
    """Labels or weights, from a GPU or a cluster if that is where they are."""
    values = values.compute() if is_dask(values) else values
    home = _cuda_home(values)
    return home.to_host(home.xp.from_dlpack(values)) if home else values


def encode_labels(
    y: Any, n_series: int, sample_weight: Any, class_weight: Any
) -> tuple[np.ndarray, np.ndarray, Labels]:
    """All classes; the positions among them of those that have weight; and the rows to fit."""
    y = _check_labels(to_host(y), n_series)
    classes, codes = np.unique(y, return_inverse=True)
    if len(classes) > MAX_CLASSES:
        raise ValueError(f"y has {len(classes):,} classes; the limit is {MAX_CLASSES:,}.")
    weights = _check_weights(to_host(sample_weight), n_series)
    if class_weight == "balanced":
        totals = np.bincount(codes, weights)
        factors = 1 / np.where(totals > 0, totals, 1)
    else:
        given, labels = class_weight or {}, classes.tolist()
        if given.keys() - set(labels) and set(labels) - given.keys():  # a CV fold may lack a class
            raise ValueError(
                f"class_weight must have the classes {labels} as keys; got {list(given)}."
            )
        factors = np.array([given.get(label, 1.0) for label in labels])
    rows = np.flatnonzero(weights * factors[codes] > 0)
    if not len(rows):
        raise ValueError("Every series has weight zero; check sample_weight and class_weight.")
    rows = rows[np.argsort(codes[rows], kind="stable")]
    present, kept = np.unique(codes[rows], return_inverse=True)
    tree_weights = weights[rows] * factors[codes[rows]]
    return classes, present, Labels(rows, kept, weights[rows], tree_weights, len(present))


def _check_labels(y: Any, n_series: int) -> np.ndarray:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if isinstance(y, list | tuple):  # NumPy would turn a NaN among strings into "nan"
        _refuse_missing(np.array(y, dtype=object).ravel())
    given = np.asarray(y)
    _refuse_missing(given.ravel())
    y = column_or_1d(given, warn=True)
    if len(y) != n_series:
        raise ValueError(f"X has {n_series} series, but y has {len(y)} labels.")
    if y.dtype.kind == "O" and len({isinstance(label, str) for label in y}) > 1:
        raise ValueError("y mixes text with other labels; expected labels of one type.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")  # one member is fine
        check_classification_targets(np.array(y.tolist()) if y.dtype.kind == "O" else y)
    return y


def _refuse_missing(y: np.ndarray) -> None:
    if y.dtype.kind == "O":
        missing = [v is None or str(v) == "<NA>" or v != v for v in y]
    else:
        missing = ~np.isfinite(y) if y.dtype.kind == "f" else []
    if np.any(missing):
        first = np.argmax(missing)
        raise ValueError(f"Series {first} has no usable label: y[{first}] is {y[first]}.")


def _check_weights(weights: Any, n_series: int) -> np.ndarray:
    if weights is None:
        return np.ones(n_series)
    weights = np.asarray(weights, np.float64)
    weights = np.full(n_series, weights) if weights.ndim == 0 else weights
    if weights.shape != (n_series,):
        raise ValueError(f"sample_weight must have shape ({n_series},); got {weights.shape}.")
    if len(bad := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        raise ValueError(
            f"sample_weight must be finite and not negative; series {bad[0]} has {weights[bad[0]]}."
        )
    return np.ldexp(weights, 1 - np.frexp(weights.max())[1])
