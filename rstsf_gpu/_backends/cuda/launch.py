"""A device, its memory, and the ways to start a kernel on it.

All work on a device goes through one stream of ours, whichever thread asks for it. So what one call
leaves there is ready for the next, and freed memory can be used again at once. Only the methods
here touch the device, and each selects the device and that stream itself.

CuPy checks no kernel argument, so callers give every scalar its exact NumPy type.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from importlib import import_module
from threading import Lock
from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Array, Backend

from .context import selecting
from .fourier import Plans
from .memory import Residents, is_exhaustion, shared_pool
from .source import OPTIONS, source

WARP = 32
BLOCK = 128
SLICES = 16  # warps that share one sum over trees or terms
# Values that one block passes over in a launch, if its work can be split. A display's watchdog ends
# a launch after two seconds.
MOST_IN_LAUNCH = 2**23


def in_steps(n_steps: int, n_values: int) -> list[tuple[np.int32, np.int32]]:
    """Each launch's first step and the one after its last, where a step passes over `n_values`."""
    count = max(MOST_IN_LAUNCH // n_values, 1)
    return [(np.int32(i), np.int32(min(i + count, n_steps))) for i in range(0, n_steps, count)]


class Launcher(Backend):
    on_host = False

    def __init__(self, device: int) -> None:
        self.cupy = import_module("cupy")
        self.xp = import_module("array_api_compat.cupy")
        self.device, self.name = device, f"cuda:{device}"
        self._pool = shared_pool(self.cupy)
        self._residents = Residents(self._upload_resident)
        self._plans = Plans(self.cupy)
        self._functions: dict[str, Any] = {}
        # Made at first use, since a stream needs a context on the device.
        self._stream: Any = None
        self._side_stream: Any = None
        self._stream_lock = Lock()

    @contextmanager
    def activate(self) -> Iterator[None]:
        """Our work follows what the caller has queued, and has finished when this ends."""
        try:
            with nullcontext() if self._is_active() else self._taking_over():
                yield
        except (MemoryError, RuntimeError) as error:
            if not is_exhaustion(error):
                raise
            self._residents.clear()
            raise MemoryError(str(error)) from None

    def _is_active(self) -> bool:
        cuda = self.cupy.cuda
        return cuda.runtime.getDevice() == self.device and cuda.get_current_stream() is self._stream

    @contextmanager
    def _taking_over(self) -> Iterator[None]:
        with selecting(self.cupy, self.device), self._pool.in_use(self.device), self._on_stream():
            yield

    @contextmanager
    def _on_stream(self) -> Iterator[None]:
        with self._stream_lock:
            if self._stream is None:
                self._side_stream = self.cupy.cuda.Stream(non_blocking=True)
                self._stream = self.cupy.cuda.Stream(non_blocking=True)
        callers = self.cupy.cuda.get_current_stream()
        self._stream.wait_event(callers.record())
        try:
            with self._stream:
                yield
        finally:
            callers.use()  # `with` need not put back a stream that was chosen this way
            self._stream.synchronize()
            self._plans.clear()

    def for_other_threads(self, work: Callable[..., Any]) -> Callable[..., Any]:
        """`work` with this thread's allocator, since CuPy lets each thread choose its own."""
        allocator = self.cupy.cuda.get_allocator()

        def run(*arguments: Any) -> Any:
            with self.cupy.cuda.using_allocator(allocator):
                return work(*arguments)

        return run

    def free_memory(self) -> int:
        with self.activate():
            return self._pool.free_bytes()

    def to_device(self, array: Array) -> Array:
        with self.activate():
            return self._upload(array)

    def _upload_resident(self, array: np.ndarray) -> Array:
        with self.activate(), self._pool.bypassed():
            return self._upload(array)

    def _upload(self, array: Array) -> Array:
        if isinstance(array, np.ndarray):  # CuPy has no long doubles and no foreign byte order
            kind = np.float64 if array.dtype.itemsize > 8 else array.dtype.newbyteorder("=")
            array = np.ascontiguousarray(array, kind)
        return self.cupy.asarray(array)

    def to_host(self, array: Array) -> np.ndarray:
        with self.activate():
            return self.cupy.asnumpy(array)

    def _to_host_rows(self, rows: Array, address: int, pitch: int) -> None:
        """Copy each row to the host, `pitch` bytes after the last one."""
        runtime = self.cupy.cuda.runtime
        row_bytes = rows.nbytes // len(rows)
        source = rows.data.ptr, row_bytes
        shape = row_bytes, len(rows), runtime.memcpyDeviceToHost
        with self.activate():
            runtime.memcpy2DAsync(address, pitch, *source, *shape, self._stream.ptr)
            self._stream.synchronize()

    def constant(self, array: np.ndarray) -> Array:
        return self._residents.get(array, "itself", lambda: array)

    def _recent(self, owner: np.ndarray, role: str, small: np.ndarray) -> Array:
        """For what depends on the series' lengths, which seldom change from call to call."""
        return self._residents.get(owner, role, lambda: small, small.tobytes())

    def upload_aside(self, array: np.ndarray) -> Array:
        with self.activate():
            with self._side_stream:
                uploaded = self._upload(array)
            self._stream.wait_event(self._side_stream.record())
        return uploaded

    @cached_property
    def _module(self) -> Any:
        return self.cupy.RawModule(code=source(), options=OPTIONS)

    def _launch(
        self, name: str, n_threads: int, *args: Any, block: int = BLOCK, shared: int = 0
    ) -> None:
        """Run a kernel on at least `n_threads` threads."""
        if not n_threads:  # CuPy would run an empty grid as one block
            return
        with self.activate():
            if name not in self._functions:
                self._functions[name] = self._module.get_function(name)
            self._functions[name]((-(-n_threads // block),), (block,), args, shared_mem=shared)

    def _launch_per_row(self, name: str, rows: Array, *args: Any, most: int = 2 * BLOCK) -> None:
        """With a block for each row, of about a thread for every 16 of its values."""
        n_rows, width = rows.shape
        block = min(-(-width // (16 * WARP)) * WARP, most)
        self._launch(name, n_rows * block, *args, block=block)

    def _launch_sliced(self, name: str, n_sums: int, *args: Any) -> None:
        """With a lane for each sum, in each of a block's warps."""
        self._launch(name, -(-n_sums // WARP) * SLICES * WARP, *args, block=SLICES * WARP)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        with self.activate():
            return self.cupy.empty(shape, dtype=dtype)

    def empty_result(self, shape: tuple[int, ...]) -> Array:
        with selecting(self.cupy, self.device):
            return self.cupy.empty(shape, np.float64)

    def _contiguous(self, values: Array, dtype: Any = None) -> Array:
        with self.activate():
            return self.cupy.ascontiguousarray(values, dtype)

    def _doubles(self, values: Array) -> Array:
        return self._contiguous(values, np.float64)

    def _rfft(self, rows: Array) -> Array:
        with self.activate():
            return self._plans.rfft(rows)
