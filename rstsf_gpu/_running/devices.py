"""Chooses a backend by name, and hands out only one that has passed its self-test."""

import re
import warnings
from importlib.util import find_spec

from rstsf_gpu._backends.base import Backend
from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._backends.cpu.self_test import verify_operations
from rstsf_gpu._backends.cuda.probe import CudaMissing, open_device
from rstsf_gpu._backends.reference import ReferenceBackend

from .gpu_self_test import CudaBroken, verify_gpu


def check_backend_name(name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"auto|cpu|reference|cuda(:\d+)?", name)):
        raise ValueError(
            f"backend must be 'auto', 'cpu', 'reference', 'cuda' or 'cuda:N'; got {name!r}."
        )


def get_backend(name: str, input_device: Backend | None = None) -> Backend:
    """The backend called `name`. A GPU that holds the input is preferred."""
    check_backend_name(name)
    if name == "reference":
        return ReferenceBackend()
    if name.startswith("cuda"):
        return _gpu(name, input_device)
    if name == "auto" and find_spec("cupy"):
        try:
            return _gpu(name, input_device)
        except CudaMissing:
            pass
        except (CudaBroken, MemoryError) as error:
            warnings.warn(f"{error} Using the CPU.", UserWarning, stacklevel=2)
    verify_operations()
    return CpuBackend()


def _gpu(name: str, input_device: Backend | None) -> Backend:
    _, _, number = name.partition(":")
    if number:
        backend: Backend = open_device(int(number))
    elif input_device and not input_device.on_host:
        backend = input_device
    else:
        backend = open_device(None)
    verify_gpu(backend)
    return backend
