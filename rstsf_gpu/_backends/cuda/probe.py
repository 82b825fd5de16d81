"""Finds a GPU."""

import os
from functools import cache
from importlib import import_module

from .backend import CudaBackend

INSTALL = "Install rstsf-gpu with the extra that suits your driver, [cuda12] or [cuda13]"
LEAST_ARCHITECTURE = 60
LEAST_FOR_CUDA_13 = 75  # its compiler has dropped the older ones
MULTIPROCESSORS, FLOAT32_OVER_FLOAT64 = 16, 87  # of `cudaDeviceAttr`
USUAL_CLOCK = 1.5e9


class CudaMissing(RuntimeError):
    """There is no CuPy, no usable driver or no such device."""


def open_device(device: int | None) -> CudaBackend:
    """The backend for a device, untested; by default for CuPy's current one."""
    try:
        runtime = import_module("cupy").cuda.runtime
    except ImportError as error:
        reason = " ".join(str(error).split())[:200]
        raise CudaMissing(f"CuPy cannot be imported ({reason}). {INSTALL}.") from None
    try:
        count = runtime.getDeviceCount()
        if device is None and count:
            device = runtime.getDevice()
    except RuntimeError as error:
        if "NoDevice" not in str(error):
            raise CudaMissing(
                f"The NVIDIA driver is missing, too old or unusable here ({error}). Install one "
                "that `nvidia-smi` reports, or use backend='cpu'. A process that was forked after "
                "CUDA started cannot use it: start workers with 'spawn'."
            ) from None
        count = 0
    if device is None or device >= count:
        raise CudaMissing(
            f"There is no CUDA device {device or 0}: {count} found. Check `nvidia-smi` and "
            "CUDA_VISIBLE_DEVICES, or use backend='cpu'."
        )
    return _backend_of(device, os.getpid())


def why_too_old(backend: CudaBackend) -> str | None:
    """A message, if the kernels cannot be compiled for this card."""
    runtime = backend.cupy.cuda.runtime
    card = runtime.getDeviceProperties(backend.device)
    architecture = 10 * card["major"] + card["minor"]
    found = f"{backend.name} is sm_{architecture}"
    if architecture < LEAST_ARCHITECTURE:
        return f"{found}, but the kernels need sm_{LEAST_ARCHITECTURE} or later."
    if architecture < LEAST_FOR_CUDA_13 and runtime.runtimeGetVersion() >= 13_000:
        return f"{found}, which CUDA 13 has dropped. Replace the [cuda13] extra with [cuda12]."
    return None


def float64_rate(backend: CudaBackend) -> float:
    """About how many operations the card does in a second. Asking makes no context on it."""
    ask = backend.cupy.cuda.runtime.deviceGetAttribute
    per_cycle = 32 if ask(FLOAT32_OVER_FLOAT64, backend.device) <= 4 else 2
    return ask(MULTIPROCESSORS, backend.device) * per_cycle * USUAL_CLOCK


@cache
def _backend_of(device: int, process: int) -> CudaBackend:
    """A forked `process` cannot use its parent's."""
    return CudaBackend(device)
