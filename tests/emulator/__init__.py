"""Runs real CuPy, and the PTX that the real NVRTC makes of every kernel, on the CPU.

| file | job |
| --- | --- |
| `machine.py` | the CUDA runtime and driver calls that CuPy makes, on host memory |
| `streams.py` | queues copies and launches, and runs them in an order that CUDA allows |
| `ptx.py`, `instructions.py` | translate PTX to C++ |
| `runtime.h`, `runtime.cpp` | run the threads of a launch, and check them |
| `arguments.py` | checks what the product passes to its own kernels |
| `libraries.py` | NumPy in place of cuFFT, below CuPy's own wrappers; and of `cupy.matmul` |

CuPy's CUB reductions are off, and only one copy or kernel runs at a time.
"""

import os
import shutil
import sys
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec

from rstsf_gpu._backends.cuda import probe

from . import arguments, libraries
from .build import FOLDER
from .machine import N_DEVICES, Machine

ORDERS = ("forward", "reverse", "shuffled")


def available():
    """Older CuPys call CUDA directly, and not through `cuda.bindings`."""
    return bool(shutil.which("g++") and all(map(find_spec, ("cupy", "cuda", "cuda.bindings"))))


@cache
def install():
    """Puts CuPy on the emulator for the rest of the process, with no device as yet."""
    if "cupy" in sys.modules:
        raise RuntimeError("The emulator must be installed before CuPy is imported.")
    settings = {
        "CUPY_COMPILE_WITH_PTX": "1",
        "CUPY_ACCELERATORS": "nvmath",  # as for users, so that an FFT which went there would fail
        "CUPY_CACHE_DIR": str(FOLDER / "cupy"),
    }
    os.environ.update(settings)
    machine = Machine()
    machine.connect()
    cupy = libraries.import_cupy(machine)
    arguments.check_raw_modules(cupy, machine)
    return machine


@contextmanager
def emulated_gpu(order="shuffled", pooled=False, schedule="lazy"):
    """While this is open there are two devices; CuPy keeps the first count that it sees.

    Yields the `Machine`. Unless `pooled`, each array is a fresh, poisoned allocation with a gap on
    either side. `order` is that of a kernel's threads, and `schedule` that of the streams' work.
    """
    machine = install()
    cupy = sys.modules["cupy"]
    pool = cupy.get_default_memory_pool()
    machine.switch_on(N_DEVICES, ORDERS.index(order), schedule)
    cupy.cuda.set_allocator(pool.malloc if pooled else None)
    try:
        yield machine
    finally:
        machine.streams.finish_all()
        pool.free_all_blocks()
        machine.n_devices = 0
        unreported, machine.fault_is_new = machine.fault_is_new, False
    assert not unreported, machine.fault


def forget_self_tests():
    """The next use of a device compiles its kernels and tests it again."""
    probe._backend_of.cache_clear()
