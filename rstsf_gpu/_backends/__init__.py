"""Chooses a backend by name."""

import re
import warnings
from importlib.util import find_spec

from .base import Backend
from .cpu import CpuBackend
from .reference import ReferenceBackend


def check_backend_name(name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"auto|cpu|reference|cuda(:\d+)?", name)):
        raise ValueError(
            f"backend must be 'auto', 'cpu', 'reference', 'cuda' or 'cuda:N'; got {name!r}."
        )


def get_backend(name: str, input_device: Backend | None = None) -> Backend:
    """The backend called `name`. A GPU that holds the input is preferred."""
    check_backend_name(name)
    if input_device and not input_device.on_host and name in ("auto", "cuda"):
        return input_device
    if name == "reference":
        return ReferenceBackend()
    if name == "cpu" or (name == "auto" and find_spec("cupy") is None):
        return CpuBackend()

    from .cuda.probe import CudaBroken, CudaMissing, open_device

    _, _, number = name.partition(":")
    try:
        return open_device(int(number) if number else None)
    except (CudaMissing, CudaBroken) as error:
        if name != "auto":
            raise
        if isinstance(error, CudaBroken):
            warnings.warn(f"{error} Using the CPU.", UserWarning, stacklevel=2)
        return CpuBackend()
