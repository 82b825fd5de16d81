import ctypes
import math
import mmap
import os
import shutil
from contextlib import contextmanager

import array_api_strict
import numpy as np
import pytest

import rstsf_gpu._backends as backends
from rstsf_gpu._backends import cpu
from rstsf_gpu._backends.cuda.probe import CudaMissing
from rstsf_gpu._backends.reference import ReferenceBackend

from .emulator import emulated_gpu
from .helpers import need

REAL_GPU = pytest.param("gpu", marks=pytest.mark.gpu)


def fenced_empty(shape, dtype):
    """An array of poison with unreadable pages right after it, since numba checks no bounds."""
    size, fence = math.prod(shape) * np.dtype(dtype).itemsize, 256 * mmap.PAGESIZE
    room = size + -size % mmap.PAGESIZE
    pages = np.frombuffer(mmap.mmap(-1, room + fence), np.uint8)
    pages[:room] = 0xFF
    end = ctypes.c_void_p(pages.ctypes.data + room)
    assert ctypes.CDLL(None).mprotect(end, ctypes.c_size_t(fence), 0) == 0
    return pages[room - size : room].view(dtype).reshape(shape)


@contextmanager
def providing(kind, monkeypatch):
    """Yields the name under which the product finds a backend of this kind."""
    if kind.startswith("emulated"):
        need(shutil.which("g++"), "g++")
        with emulated_gpu(order=kind.partition("-")[2]):
            yield "cuda"
    elif kind == "gpu":
        try:
            backends.get_backend("cuda")
        except CudaMissing as error:
            pytest.skip(str(error))
        yield "cuda"
    elif kind == "cpu-fenced":
        if os.name != "posix":
            pytest.skip("needs mprotect")
        for module in (cpu, cpu.index):
            monkeypatch.setattr(module, "aligned_empty", fenced_empty)
        yield "cpu"
    elif kind == "strict":
        monkeypatch.setattr(
            backends, "ReferenceBackend", lambda: ReferenceBackend(array_api_strict)
        )
        yield "reference"
    else:
        yield kind


@pytest.fixture(
    params=[
        "reference",
        "strict",
        "cpu",
        "cpu-fenced",
        "emulated-forward",
        "emulated-reverse",
        "emulated-shuffled",
        REAL_GPU,
    ]
)
def backend(request, monkeypatch):
    with providing(request.param, monkeypatch) as name:
        yield backends.get_backend(name)


@pytest.fixture(params=["reference", "strict", "emulated-shuffled", REAL_GPU])
def other_backend(request, monkeypatch):
    """The name of each backend that must agree with `cpu`."""
    with providing(request.param, monkeypatch) as name:
        yield name


@pytest.fixture
def machine():
    need(shutil.which("g++"), "g++")
    with emulated_gpu(n_devices=2) as emulated:
        yield emulated
