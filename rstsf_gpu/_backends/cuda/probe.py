"""Finds a GPU, and checks once per process that the kernels give right answers on it."""

import os
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from rstsf_gpu._backends import base
from rstsf_gpu._backends.base import Backend, Forest, Linear
from rstsf_gpu._backends.reference import ReferenceBackend

from .backend import CudaBackend

_INSTALL = "Install rstsf-gpu with the extra that suits your driver, [cuda12] or [cuda13]"


class CudaMissing(RuntimeError):
    """There is no CuPy, no driver or no such device."""


class CudaBroken(RuntimeError):
    """There is a device, but it failed the self-test."""


def open_device(device: int | None) -> CudaBackend:
    """The backend for a device; by default for CuPy's current one."""
    try:
        cupy = import_module("cupy")
    except ImportError as error:
        reason = " ".join(str(error).split())[:200]
        raise CudaMissing(f"CuPy cannot be imported ({reason}). {_INSTALL}.") from None
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        if "NoDevice" not in str(error):
            raise CudaMissing(
                f"The NVIDIA driver is missing, too old or unusable here ({error}). Install one "
                "that `nvidia-smi` reports, or use backend='cpu'."
            ) from None
        count = 0
    if not count or (device or 0) >= count:
        raise CudaMissing(
            f"There is no CUDA device {device or 0}: {count} found. Check `nvidia-smi` and "
            "CUDA_VISIBLE_DEVICES, or use backend='cpu'."
        )
    outcome = _tested(cupy.cuda.runtime.getDevice() if device is None else device, os.getpid())
    if isinstance(outcome, str):
        raise CudaBroken(outcome)
    return outcome


@cache
def _tested(device: int, process: int) -> CudaBackend | str:
    """A working backend, or why there is none. A forked `process` must try for itself."""
    try:
        backend = CudaBackend(device)
        with backend.activate():
            found = _exercise(backend)
        for name, expected in _exercise(ReferenceBackend()).items():
            if not np.allclose(found[name], expected, rtol=1e-4, atol=1e-5):
                raise ValueError(f"{name} disagrees with the reference")
    except Exception as error:  # whatever CuPy, NVRTC or cuFFT raise means the same to the caller
        reason = " ".join(str(error).split())[:400]
        return f"The self-test failed on cuda:{device} ({reason}). {_INSTALL}."
    return backend


def _exercise(backend: Backend) -> dict[str, np.ndarray]:
    """Every operation, on series that are long enough to take each path through the kernels."""
    series = np.random.default_rng(0).normal(size=(35, 1100))
    spans = [(3, 8), (5, 60), (17, 1090)]
    queries = np.array(
        [(op, *span, 1, 3) for op in range(base.SPREAD + 1) for span in spans], np.int32
    )
    roots, feature, child = (np.array(a, np.int32) for a in ([0], [0, -1, -1], [1, 0, 2]))
    ones = np.ones(3, np.float32)
    forest = Forest(roots, feature, 0 * ones, child, ones, np.array([[0.25, 0.75]]))
    linear = Linear(child, -ones, ones / 3, np.eye(3, 2, dtype=np.float32), ones[:2], ones)

    index = backend.build_index(backend.to_device(series.astype(np.float32)), np.array([0, 1100]))
    features = backend.aggregate(index, queries)
    sums = backend.class_sums(features, np.ones(35), np.array([0, 2, 35]))
    results: dict[str, Any] = {
        "fft": backend.xp.fft.rfft(backend.to_device(series[:2, :50]), axis=1),
        "burg": backend.burg(backend.to_device(series[:3]), 4),
        "aggregate": features,
        "fisher_scores": backend.fisher_scores(sums, np.array([2.0, 33.0])),
        "walk_forest": backend.walk_forest(features, forest),
        "linear_scores": backend.linear_scores(features, linear),
    }
    return {name: backend.to_host(result) for name, result in results.items()}
