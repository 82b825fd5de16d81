"""Selects a device without disturbing the others."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def selecting(cupy: Any, device: int) -> Iterator[None]:
    """As `cupy.cuda.Device`, but it goes back only to a device that this thread has used.

    Selecting a device makes a context on it. On GPU 0, which is merely the default, that would
    take memory from others, or fail if it is full or exclusive.
    """
    runtime = cupy.cuda.runtime
    earlier = runtime.getDevice() if cupy.cuda.driver.ctxGetCurrent() else None
    runtime.setDevice(device)
    try:
        yield
    finally:
        if earlier is not None:
            runtime.setDevice(earlier)
