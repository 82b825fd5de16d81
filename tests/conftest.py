import ctypes
import math
import mmap
import os
from contextlib import contextmanager

import array_api_strict
import numpy as np
import pytest

from rstsf_gpu._backends import cpu
from rstsf_gpu._backends.reference import ReferenceBackend
from rstsf_gpu._method import stacking
from rstsf_gpu._running import devices

from . import emulator
from .helpers import need

# Each order of a kernel's threads is tested with another schedule of the streams.
SCHEDULE_OF = {"forward": "uploads-first", "reverse": "random", "shuffled": "lazy"}


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="use a real GPU in place of the emulator")


def pytest_configure(config):
    if emulator.available() and not config.getoption("--gpu"):
        emulator.install()  # before any test imports CuPy


@contextmanager
def emulating(request, **options):
    if request.config.getoption("--gpu"):
        pytest.skip("needs the emulator")
    need(emulator.available(), "g++ and the [nvrtc] extra's CuPy")
    with emulator.emulated_gpu(**options) as machine:
        yield machine


def fenced_empty(shape, dtype):
    """An array of poison with unreadable pages right after it, since numba checks no bounds."""
    size, fence = math.prod(shape) * np.dtype(dtype).itemsize, 256 * mmap.PAGESIZE
    room = size + -size % mmap.PAGESIZE
    pages = np.frombuffer(mmap.mmap(-1, room + fence), np.uint8)
    pages[:room] = 0xFF
    end = ctypes.c_void_p(pages.ctypes.data + room)
    if os.name == "nt":
        no_access, before = 1, ctypes.byref(ctypes.c_ulong())
        assert ctypes.windll.kernel32.VirtualProtect(end, ctypes.c_size_t(fence), no_access, before)
    else:
        assert ctypes.CDLL(None).mprotect(end, ctypes.c_size_t(fence), 0) == 0
    return pages[room - size : room].view(dtype).reshape(shape)


@contextmanager
def providing(kind, request):
    """Yields the name under which the product finds a backend of this kind."""
    monkeypatch = request.getfixturevalue("monkeypatch")
    if kind == "cuda-shuffled" and request.config.getoption("--gpu"):
        yield "cuda"
    elif kind.startswith("cuda"):
        order = kind.removeprefix("cuda-")
        with emulating(request, order=order, schedule=SCHEDULE_OF[order]):
            yield "cuda"
    elif kind == "cpu-fenced":
        for module in (cpu, cpu.aggregate, cpu.bands, cpu.index, cpu.matrix):
            monkeypatch.setattr(module, "aligned_empty", fenced_empty)
        yield "cpu"
    elif kind == "strict":
        monkeypatch.setattr(devices, "ReferenceBackend", lambda: ReferenceBackend(array_api_strict))
        yield "reference"
    else:
        yield kind


@pytest.fixture(
    params=["reference", "strict", "cpu", "cpu-fenced", *(f"cuda-{o}" for o in emulator.ORDERS)]
)
def backend(request):
    with providing(request.param, request) as name:
        yield devices.get_backend(name)


@pytest.fixture(params=["reference", "strict", "cuda-shuffled"])
def other_backend(request):
    """The name of each backend that must agree with `cpu`."""
    with providing(request.param, request) as name:
        yield name


@pytest.fixture
def cupy(request):
    """CuPy with a device: the emulator's, or with --gpu a real one."""
    with providing("cuda-shuffled", request):
        import cupy

        yield cupy


@pytest.fixture
def machine(request):
    """The emulator, with two devices that a test can watch and break."""
    with emulating(request) as emulated:
        yield emulated


@pytest.fixture
def every_family(monkeypatch):
    """A multi-scale fit keeps them all, even on noise."""
    monkeypatch.setattr(
        stacking, "_weigh_together", lambda ridges, *_: np.full(len(ridges), 1 / len(ridges))
    )
