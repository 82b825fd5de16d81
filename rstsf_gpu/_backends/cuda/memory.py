"""A device's memory: our pool, what stays resident, and the pinned memory beside it."""

import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Array

from .context import selecting

# cuFFT, cuBLAS, the runtime and the driver report exhaustion as RuntimeError.
_EXHAUSTED = (
    "_ALLOC_FAILED",
    "cudaErrorMemoryAllocation",
    "CUDA_ERROR_OUT_OF_MEMORY",
    "CUBLAS_STATUS_NOT_INITIALIZED",  # with no room for its handle
)


def is_exhaustion(error: Exception) -> bool:
    return isinstance(error, MemoryError) or any(word in str(error) for word in _EXHAUSTED)


class Pool:
    """Working memory. It goes back to the driver once a device has no work and no working array.

    So nobody need say that a fit has ended, however it ends. The pool stands in only for CuPy's
    default one: an allocator that the user chose, such as RMM's, gives all memory.
    """

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._blocks = cupy.cuda.MemoryPool()
        # For each device: its arrays' blocks by address, and a mark for each open `in_use`.
        self._claims: dict[int, dict[object, Any]] = defaultdict(dict)
        self._malloc = cupy.cuda.PythonFunctionAllocator(self._lend, self._drop_claim).malloc

    @contextmanager
    def in_use(self, device: int) -> Iterator[None]:
        """New arrays come from this pool."""
        cuda = self._cupy.cuda
        is_default = cuda.get_allocator() == self._cupy.get_default_memory_pool().malloc
        mark = object()
        self._claims[device][mark] = None
        try:
            with cuda.using_allocator(self._malloc) if is_default else nullcontext():
                yield
        except Exception:  # perhaps cuFFT or a resident found that we had taken everything
            self._release(device)
            raise
        finally:
            self._drop_claim(mark, device)

    def bypassed(self) -> AbstractContextManager[None]:
        """New arrays come from the driver: for those that outlive a call."""
        return self._cupy.cuda.using_allocator(None) if self._is_in_use() else nullcontext()

    def free_bytes(self) -> int:
        """What the current device can still give."""
        free, total = self._cupy.cuda.runtime.memGetInfo()
        if not self._is_in_use():
            return _probe_foreign_pool(self._cupy, free, total)
        free += self._blocks.free_bytes()
        default = self._cupy.get_default_memory_pool()
        if limit := default.get_limit():  # the user meant it for all of CuPy
            free = min(free, limit - default.used_bytes() - self._blocks.used_bytes())
        return max(free, 0)

    def _is_in_use(self) -> bool:
        return self._cupy.cuda.get_allocator() == self._malloc

    def _lend(self, size: int, device: int) -> int:
        block = self._blocks.malloc(size)
        self._claims[device][block.ptr] = block
        return block.ptr

    def _drop_claim(self, key: object, device: int) -> None:
        del self._claims[device][key]
        if not self._claims[device]:
            self._release(device)

    def _release(self, device: int) -> None:
        """Give the driver what no array is using."""
        with selecting(self._cupy, device):
            self._blocks.free_all_blocks()


@cache
def shared_pool(cupy: Any) -> Pool:
    """One for all devices, since work on one may be inside work on another."""
    return Pool(cupy)


class Residents:
    """Device arrays that each live as long as an array on the host, their *owner*.

    A model holds only host arrays, so nothing here is ever pickled, and all goes with the model.
    """

    def __init__(self, upload: Callable[[np.ndarray], Array]) -> None:
        self._upload = upload
        self._kept: dict[int, dict[str, tuple[bytes, Array]]] = {}

    def get(
        self, owner: np.ndarray, role: str, make: Callable[[], np.ndarray], key: bytes = b""
    ) -> Array:
        """`make()` on the device. It goes up again only if `key` is not the last one's."""
        if id(owner) not in self._kept:
            self._kept[id(owner)] = {}
            weakref.finalize(owner, self._kept.pop, id(owner), None).atexit = False
        own = self._kept[id(owner)]
        entry = own.get(role)
        if entry is None or entry[0] != key:
            entry = own[role] = key, self._upload(make())
        return entry[1]

    def clear(self) -> None:
        for own in list(self._kept.values()):
            own.clear()


def _probe_foreign_pool(cupy: Any, free: int, total: int) -> int:
    """A pool such as RMM's looks full to the driver, and CuPy cannot ask it. So try it.

    Only sizes that the driver could not give are tried, so that the pool does not grow.
    """
    size = total // 2
    while size > free:
        try:
            cupy.cuda.alloc(size)
            return size
        except (MemoryError, RuntimeError) as error:
            if not is_exhaustion(error):
                raise
            size //= 2
    return free


def pinned_empty(cupy: Any, shape: tuple[int, ...]) -> np.ndarray:
    """float32 that the device can write directly; ordinary memory if the system will not pin it."""
    count = int(np.prod(shape))
    try:
        # Not from CuPy's pool, which would round the size up to a power of two and keep it.
        memory = cupy.cuda.PinnedMemoryPointer(cupy.cuda.PinnedMemory(4 * max(count, 1)), 0)
    except RuntimeError:
        return np.empty(shape, np.float32)
    return np.frombuffer(memory, np.float32, count).reshape(shape)
