"""Chooses a backend by name, and hands out only one that has passed its self-test."""

import re
import warnings
from importlib.util import find_spec
from math import inf

from rstsf_gpu._backends.base import Backend
from rstsf_gpu._backends.cpu.self_test import TestedBackend
from rstsf_gpu._backends.cuda.backend import CudaBackend
from rstsf_gpu._backends.cuda.probe import CudaMissing, open_device
from rstsf_gpu._backends.reference import ReferenceBackend

from .gpu_self_test import CudaBroken, CudaBusy, verify_gpu

# An estimate: a few CPU cores take about a second for so many values, and so does starting a GPU.
GPU_PAYS = 4_000_000


def check_backend_name(name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"auto|cpu|reference|cuda(:\d+)?", name)):
        raise ValueError(
            f"backend must be 'auto', 'cpu', 'reference', 'cuda' or 'cuda:N'; got {name!r}."
        )


def get_backend(name: str, input_device: Backend | None = None, n_values: float = inf) -> Backend:
    """The one called `name`, for a job on `n_values`. A GPU that holds the input is preferred."""
    check_backend_name(name)
    if name == "reference":
        return ReferenceBackend()
    if name.startswith("cuda"):
        return _gpu(name, input_device)
    on_gpu = input_device is not None and not input_device.on_host
    if name == "auto" and (on_gpu or n_values >= GPU_PAYS) and find_spec("cupy"):
        try:
            return _gpu(name, input_device)
        except CudaMissing:
            pass
        except (CudaBroken, CudaBusy, MemoryError) as error:
            warnings.warn(f"{error} Using the CPU.", UserWarning, stacklevel=2)
    return TestedBackend()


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
