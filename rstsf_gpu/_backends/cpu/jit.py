"""How numba compiles our kernels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

from .cache import KernelCache


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    # Callers bring their own threads: numba's `parallel=True` does not survive a fork.
    options = {
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "_nrt": False,
    } | options

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = KernelCache(function.__name__)
        return dispatcher

    return decorate


# A kernel allocates nothing, so arrays pass without reference counting.
kernel = _compiler()
# For the few that do.
allocating = _compiler(_nrt=True)
# May reorder sums, which is what lets a reduction use vector registers.
reduction = _compiler(fastmath={"reassoc"})
# Called from kernels only. The first is compiled into each caller, and the second is not.
_inner = partial(
    numba.njit, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False
)
helper = _inner(forceinline=True)
shared_helper = _inner()
