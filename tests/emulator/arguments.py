"""Holds each launch of a raw kernel to its signature, which CuPy does not."""

import re
from itertools import combinations
from typing import NamedTuple

import numpy as np

C_TYPES = {
    "short": np.int16,
    "int": np.int32,
    "i64": np.int64,
    "float": np.float32,
    "double": np.float64,
}


class Parameter(NamedTuple):
    const: bool
    kind: str
    pointer: bool
    name: str


def signatures(code):
    """Each kernel's parameters."""
    code = re.sub(r"//.*|/\*.*?\*/", "", code)
    found = {}
    for name, listed in re.findall(r"__global__ void (\w+)\((.*?)\)", code, re.DOTALL):
        parts = re.findall(r"(const )?(\w+)(\*?) (\w+)\s*(?:,|$)", listed)
        found[name] = [Parameter(bool(c), kind, bool(p), label) for c, kind, p, label in parts]
    return found


def check_raw_modules(cupy, machine):
    real_module = cupy.RawModule

    class CheckedModule:
        def __init__(self, *, code, options=()):
            code = machine.edit_source(code)
            self.module = real_module(code=code, options=options)
            self.signatures = signatures(code)

        def get_function(self, name):
            kernel = self.module.get_function(name)

            def launch(grid, block, arguments, shared_mem=0):
                _check_shape(name, grid, block)
                if shared_mem > 48 << 10:
                    raise ValueError(f"{name}: too much shared memory")
                machine.thread.ranges = _check_arguments(
                    cupy, name, self.signatures[name], arguments
                )
                try:
                    kernel(grid, block, arguments, shared_mem=shared_mem)
                finally:
                    machine.thread.ranges = None

            return launch

    cupy.RawModule = CheckedModule


def _check_shape(name, grid, block):
    if len(grid) != 1 or not 1 <= grid[0] < 2**31:
        raise ValueError(f"{name}: bad grid {grid}")
    if len(block) != 1 or block[0] not in range(32, 1025, 32):
        raise ValueError(f"{name}: bad block {block}")


def _check_arguments(cupy, name, parameters, arguments):
    """Returns the start, the size and whether it is writable, for each array."""
    if len(arguments) != len(parameters):
        raise TypeError(f"{name} takes {len(parameters)} arguments, not {len(arguments)}")
    ranges = {}
    for argument, parameter in zip(arguments, parameters, strict=True):
        title = f"{name}: {parameter.name}"
        container = cupy.ndarray if parameter.pointer else np.generic
        if not isinstance(argument, container) or argument.dtype != C_TYPES[parameter.kind]:
            expected = f"{parameter.kind}* on the device" if parameter.pointer else parameter.kind
            raise TypeError(f"{title} must be {expected}, not {argument!r:.60}")
        if parameter.pointer and argument.size:
            if not argument.flags.c_contiguous:
                raise ValueError(f"{title} is not contiguous")
            if argument.device.id != cupy.cuda.runtime.getDevice():
                raise ValueError(f"{title} is on another device")
            ranges[parameter.name] = argument.data.ptr, argument.nbytes, not parameter.const
    for first, second in combinations(ranges, 2):
        (a, a_size, a_written), (b, b_size, b_written) = ranges[first], ranges[second]
        if (a_written or b_written) and a < b + b_size and b < a + a_size:
            raise ValueError(f"{name}: {first} overlaps {second}")
    return list(ranges.values())
