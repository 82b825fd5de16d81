"""Chooses a backend by name, and hands out only one that has passed its self-test."""

import re
import warnings
from importlib.util import find_spec
from math import inf

from rstsf_gpu._backends.base import Backend
from rstsf_gpu._backends.cpu.self_test import TestedBackend
from rstsf_gpu._backends.cuda.backend import CudaBackend
from rstsf_gpu._backends.cuda.probe import CudaMissing, float64_rate, open_device
from rstsf_gpu._backends.reference import ReferenceBackend

from .gpu_self_test import CudaBroken, CudaBusy, has_started, verify_gpu

# Estimates for "auto", which no GPU has confirmed. The first two are seconds for each value.
CORE_SECONDS = 60e-9  # as measured on one core, for a multi-scale prediction of long series
DEVICE_SECONDS = 4e-9  # for transfers and all but float64, from the emulator's counts
FLOAT64_OPERATIONS = 400  # on each value, from the same counts and for cuFFT
START_SECONDS = 1.0  # to import CuPy, make a context and pass the self-test
CALL_SECONDS = 0.01  # for the launches of one call


def check_backend_name(name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"auto|cpu|reference|cuda(:\d+)?", name)):
        raise ValueError(
            f"backend must be 'auto', 'cpu', 'reference', 'cuda' or 'cuda:N'; got {name!r}."
        )


def get_backend(
    name: str, input_device: Backend | None = None, n_values: float = inf, n_cores: int = 1
) -> Backend:
    """The one called `name`, for a job on `n_values`. A GPU that holds the input is preferred."""
    check_backend_name(name)
    if name == "reference":
        return ReferenceBackend()
    if name.startswith("cuda"):
        return _gpu(name, input_device)
    on_gpu = input_device is not None and not input_device.on_host
    if name == "auto":
        try:
            if on_gpu or _gpu_pays(n_values, n_cores):
                return _gpu(name, input_device)
        except CudaMissing:
            pass
        except (CudaBroken, CudaBusy, MemoryError) as error:
            warnings.warn(f"{error} Using the CPU.", UserWarning, stacklevel=2)
    return TestedBackend()


def _gpu_pays(n_values: float, n_cores: int) -> bool:
    """A small job is settled without looking for CuPy."""
    overhead = CALL_SECONDS if has_started() else START_SECONDS
    saved = CORE_SECONDS / n_cores - DEVICE_SECONDS - overhead / max(n_values, 1)  # on each value
    if saved <= 0 or not find_spec("cupy"):
        return False
    return saved > FLOAT64_OPERATIONS / float64_rate(open_device(None))


def _gpu(name: str, input_device: Backend | None) -> Backend:
    _, _, number = name.partition(":")
    if number:
        backend = open_device(int(number))
    elif isinstance(input_device, CudaBackend):
        backend = input_device
    else:
        backend = open_device(None)
    verify_gpu(backend)
    return backend
