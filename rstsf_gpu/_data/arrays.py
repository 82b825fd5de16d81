"""Checks what users pass as series."""

import sys
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import check_array

from rstsf_gpu._backends.cuda.backend import CudaBackend
from rstsf_gpu._backends.cuda.probe import open_device

from .limits import check_size
from .series import InputSeries
from .window_array import WindowArray

_CUDA_DEVICES = (2, 13)  # DLPack's codes for device and managed memory


def is_dask(X: Any) -> bool:
    """Whether `X` is a Dask array, frame or series."""
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(X)


def as_series(X: Any, first: int = 0) -> InputSeries:
    """What an estimator can take."""
    series = of_any_size(X, first)
    check_size(series.n_channels, series.width)
    return series


def of_any_size(X: Any, first: int = 0) -> InputSeries:
    """Recordings may be longer than the limit on a series, since they are yet to be cut."""
    if isinstance(X, WindowArray):
        return InputSeries(X.with_channel_axis(), first=first)
    if type(X) is np.ndarray and X.dtype.kind == "f" and X.ndim in (2, 3) and X.size:
        return InputSeries(with_channels(X), first=first)  # scikit-learn's checks are slow
    X = _without_gradient(X)
    if is_on_gpu(X):
        X, device = _as_cupy(X)
        return InputSeries(with_channels(X), device, first)
    if is_list_of_series(X):
        if all(map(is_on_gpu, X)):
            return _gpu_list_as_series(X, first)
        # Long recordings are not widened without need.
        is_narrow = all(str(getattr(one, "dtype", "")) in ("float32", "int16") for one in X)
        convert = partial(_as_floats, np.float32 if is_narrow else np.float64)
        return InputSeries(_check_list(map(to_host, X), convert), first=first)
    if isinstance(X, np.ma.MaskedArray) or hasattr(X, "__dlpack__"):
        X = to_numpy(X)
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
    return X[:, None, :] if X.ndim == 2 else X


def to_numpy(X: Any) -> np.ndarray:
    """Of an array on the host. Masked values become NaN."""
    X = _without_gradient(X)
    if isinstance(X, np.ma.MaskedArray):
        return np.ma.filled(X.astype(np.float64), np.nan)
    if hasattr(X, "__dlpack__") and not isinstance(X, np.ndarray):
        return np.from_dlpack(X)
    return np.asanyarray(X)


def _without_gradient(X: Any) -> Any:
    """A torch tensor in a form that NumPy and CuPy take."""
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(X, torch.Tensor):
        return X
    foreign = X.is_floating_point() and X.dtype not in (torch.float32, torch.float64)
    X = X.detach().float() if foreign else X.detach()
    return X if X.is_cuda else X.cpu()


def warn_if_transposed(n_channels: int, length: int, series: InputSeries | None = None) -> None:
    """Few real sets have more channels than time steps, and those are smoother along time."""
    if n_channels < max(8, length + 1):
        return
    if series and n_channels <= 4 * length:
        rows = np.arange(min(series.n_series, 8))
        sample = series.device.to_host(series.read(rows)[0]).astype(np.float64)
        with np.errstate(over="ignore", invalid="ignore"):
            across, along = (np.nansum(np.abs(np.diff(sample, axis=axis))) for axis in (1, 2))
        if along < across / 2:
            return
    warnings.warn(
        f"X has {n_channels} channels of {length} time steps. The expected order is (n_series, "
        "n_channels, length); for (n_series, length, n_channels) pass X.transpose(0, 2, 1).",
        UserWarning,
        stacklevel=4,
    )


def is_on_gpu(X: Any) -> bool:
    if hasattr(X, "__dlpack_device__"):
        kind, _ = X.__dlpack_device__()
        return kind in _CUDA_DEVICES
    return hasattr(X, "__cuda_array_interface__")


def _as_cupy(X: Any) -> tuple[Any, CudaBackend]:
    """A view of a GPU array, and the backend of its device."""
    X = _without_gradient(X)
    if hasattr(X, "__dlpack_device__"):
        _, number = X.__dlpack_device__()
        device = open_device(number)
        with device.activate():
            return device.cupy.from_dlpack(X), device
    cupy = open_device(None).cupy
    pointer, _ = X.__cuda_array_interface__["data"]
    device = open_device(
        cupy.cuda.runtime.pointerGetAttributes(pointer).device if pointer else None
    )
    with device.activate():
        return cupy.asarray(X), device


def _gpu_list_as_series(X: Any, first: int) -> InputSeries:
    """On the device of the first series."""
    _, device = _as_cupy(next(iter(X)))
    arrays = []
    for one in X:
        array, holder = _as_cupy(one)
        arrays.append(array if holder is device else device.to_device(holder.to_host(array)))
    return InputSeries(_check_list(arrays, lambda one: one), device, first)


def is_list_of_series(X: Any) -> bool:
    cells = getattr(X, "ndim", 0) == 1 and getattr(X, "dtype", None) == np.dtype(object)
    listed = cells or isinstance(X, list | tuple)
    if not listed or not len(X):
        return False
    first = next(iter(X))
    return hasattr(first, "__len__") or is_on_gpu(first)


def _check_list(X: Iterable[Any], convert: Callable[[Any], Any]) -> list[Any]:
    series: list[Any] = []
    for i, given in enumerate(X):
        try:
            if np.iscomplexobj(_without_gradient(given)):
                raise ValueError("complex data is not supported")
            one = convert(given)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Series {i} is not an array of real numbers: {error}.") from None
        if one.ndim not in (1, 2) or one.size == 0:
            raise ValueError(
                f"Series {i} must have shape (length,) or (n_channels, length); got {one.shape}."
            )
        series.append(one[None] if one.ndim == 1 else one)
        if len(series[i]) != len(series[0]):
            raise ValueError(
                f"Series {i} has {len(series[i])} channels, but series 0 has {len(series[0])}. "
                "Each series must have shape (n_channels, length), so these may need a transpose."
            )
    return series


def _as_floats(dtype: type, given: Any) -> np.ndarray:
    return np.asarray(to_numpy(given), dtype)


def to_host(values: Any) -> Any:
    """Labels, weights or series, from a GPU or a cluster if that is where they are."""
    values = values.compute() if is_dask(values) else _without_gradient(values)
    if isinstance(values, list | tuple) and values and is_on_gpu(values[0]):
        return [to_host(one) for one in values]
    if not is_on_gpu(values):
        return values
    on_device, device = _as_cupy(values)
    return device.to_host(on_device)


def is_dask_frame(X: Any) -> bool:
    return is_dask(X) and hasattr(X, "columns")


def as_dask_series(X: Any) -> Any:
    """A Dask array or frame as an array (n_series, n_channels, length). It stays where it is."""
    if is_dask_frame(X):
        X = X.astype(np.float64).to_dask_array()
    elif not hasattr(X, "chunks"):
        raise ValueError(f"X must be a Dask array or frame; got a Dask {type(X).__name__}.")
    if np.isnan(X.shape[1:]).any():
        X = with_known_size(X)
    X = with_channels(X)
    check_size(*X.shape[1:])
    return X


def with_known_size(X: Any) -> Any:
    """A Dask array whose chunks' sizes are known."""
    return X.copy().compute_chunk_sizes() if np.isnan(X.shape).any() else X
