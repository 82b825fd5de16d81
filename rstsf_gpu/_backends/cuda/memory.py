"""A device's memory: what is free, what stays resident, and the pinned memory beside it."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from rstsf_gpu._backends.base import Array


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


def free_bytes(cupy: Any) -> int:
    free, total = cupy.cuda.runtime.memGetInfo()
    pool = cupy.get_default_memory_pool()
    if cupy.cuda.get_allocator() != pool.malloc:
        return _probe_foreign_pool(cupy, free, total)
    free += pool.free_bytes()
    return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free


def _probe_foreign_pool(cupy: Any, free: int, total: int) -> int:
    """A pool such as RMM's looks full to the driver, and CuPy cannot ask it. So try it.

    Only sizes that the driver could not give are tried, so that the pool does not grow.
    """
    size = total // 2
    while size > free:
        try:
            cupy.cuda.alloc(size)
            return size
        except MemoryError:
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
