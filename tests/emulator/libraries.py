"""NumPy in place of the libraries that come as machine code: cuFFT, cuBLAS, cuSOLVER, Thrust."""

import ctypes
import math
import sys
import threading
import time
from functools import partial
from types import ModuleType

import numpy as np

CUFFT_CONSTANTS = {"FORWARD": -1, "INVERSE": 1, "C2C": 0x29, "R2C": 0x2A, "C2R": 0x2C}
CUFFT_CONSTANTS |= {"Z2Z": 0x69, "D2Z": 0x6A, "Z2D": 0x6C}


def _view(address, shape, dtype):
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_char * size).from_address(address), dtype).reshape(shape)


def _view_of(array):
    """Of one that is contiguous, or its transpose."""
    if not array.flags.c_contiguous:
        assert array.flags.f_contiguous
        return _view_of(array.T).T
    return _view(array.data.ptr, array.shape, array.dtype)


def import_cupy(machine):
    def launch(name, run):
        machine.launches[name] += 1
        start = time.perf_counter()
        machine.queue(cupy.cuda.get_current_stream().ptr, "launch", run)
        machine.counts["seconds"] += time.perf_counter() - start  # it may have run at once

    current = threading.local()

    class Plan1d:
        gpus = None

        @staticmethod
        def _create(length, kind, batch, devices=None):
            plan = Plan1d()
            plan.nx, plan.fft_type, plan.batch = length, kind, batch
            plan.work_area = cupy.cuda.alloc(8 * length * batch)
            machine.counts["plans"] += 1
            return plan

        def __enter__(self):
            current.plan = self

        def __exit__(self, *_):
            current.plan = None

        def get_output_array(self, given):
            shape = (*given.shape[:-1], given.shape[-1] // 2 + 1)
            return cupy.empty(shape, np.result_type(given.dtype, np.complex64))

        def fft(self, given, out, direction):
            """By another algorithm than the CPU's `rfft`, so that its rounding differs too."""
            series = _view(given.data.ptr, given.shape, given.dtype)
            result = _view(out.data.ptr, out.shape, out.dtype)

            def transform():
                spectrum = np.fft.ifft(series * (1 + 3j), norm="forward") / (1 + 3j)
                result[...] = spectrum[..., : result.shape[-1]].conj()

            launch("(cuFFT)", transform)

    def matmul(a, b):
        """In float64, so that its rounding differs from the CPU's."""
        out = cupy.empty(a.shape[:1] + b.shape[1:], np.result_type(a.dtype, b.dtype))
        first, second, result = map(_view_of, (a, b, out))
        launch("(cuBLAS)", lambda: np.copyto(result, first.astype(float) @ second, "same_kind"))
        return out

    def solve(a, b):
        out = cupy.empty(b.shape, b.dtype)
        system, wanted, result = map(_view_of, (a, b, out))
        launch("(cuSOLVER)", lambda: np.copyto(result, np.linalg.solve(system, wanted)))
        return out

    def sort(a, axis=-1, kind=None):
        out = a.copy()
        launch("(Thrust)", partial(_view_of(out).sort, axis))
        return out

    cufft = ModuleType("cupy.cuda.cufft")
    vars(cufft).update({f"CUFFT_{name}": value for name, value in CUFFT_CONSTANTS.items()})
    vars(cufft).update(Plan1d=Plan1d, PlanNd=type("PlanNd", (), {}))
    cufft.get_current_plan = lambda: getattr(current, "plan", None)
    sys.modules[cufft.__name__] = cufft
    import cupy

    cupy.cuda.cufft = cufft
    cupy.matmul, cupy.linalg.solve, cupy.sort = matmul, solve, sort
    return cupy
