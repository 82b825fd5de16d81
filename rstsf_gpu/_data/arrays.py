"""Checks what users pass as series."""

import sys
import warnings
from typing import Any

import numpy as np
from sklearn.utils import check_array

from rstsf_gpu._backends import get_backend

from .limits import check_size
from .series import InputSeries

_CUDA_DEVICES = (2, 13)  # DLPack's codes for device and managed memory


def is_dask(X: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(X, sys.modules["dask.array"].Array)


def as_series(X: Any, first: int = 0) -> InputSeries:
    if device := _cuda_device(X):
        with device.activate():
            return InputSeries(with_channels(device.xp.from_dlpack(X)), device, first)
    if _is_list_of_series(X):
        return InputSeries(_check_list(X), first=first)
    if isinstance(X, np.ma.MaskedArray):
        X = _as_floats(X)
    elif hasattr(X, "__dlpack__") and not isinstance(X, np.ndarray):
        X = np.from_dlpack(X)
    X = check_array(X, allow_nd=True, ensure_all_finite=False)
    return InputSeries(with_channels(X), first=first)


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


def _cuda_device(X: Any) -> Any:
    if hasattr(X, "__dlpack_device__"):
        kind, number = X.__dlpack_device__()
        if kind in _CUDA_DEVICES:
            return get_backend(f"cuda:{number}")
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
    device = _cuda_device(values)
    return device.to_host(device.xp.from_dlpack(values)) if device else values


def with_known_size(X: Any) -> Any:
    """A Dask array whose chunks' sizes are known."""
    return X.copy().compute_chunk_sizes() if np.isnan(X.shape).any() else X
