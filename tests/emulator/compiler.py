"""Compiles CUDA source with g++, and launches it with every argument checked."""

import ctypes
import re
import subprocess
import tempfile
from functools import cache
from itertools import combinations
from pathlib import Path
from threading import Lock

import numpy as np

ORDERS = ("forward", "reverse", "shuffled")
C_TYPES = {"int": np.int32, "i64": np.int64, "float": np.float32, "double": np.float64}
FLAGS = [
    *("-std=c++17", "-O1", "-shared", "-fPIC", "-ffp-contract=off", "-U_FORTIFY_SOURCE"),
    "-fsanitize=bounds-strict,shift,signed-integer-overflow,integer-divide-by-zero",
    "-fsanitize-undefined-trap-on-error",
]
_one_launch = Lock()


class KernelFault(Exception):
    pass


def signatures(code):
    """For each kernel, its parameters as (is const, C type, is a pointer, name)."""
    code = re.sub(r"//.*", "", code)
    return {
        name: [
            re.fullmatch(r"\s*(const )?(\w+)(\*?) (\w+)\s*", text).groups()
            for text in found.split(",")
        ]
        for name, found in re.findall(r"__global__ void (\w+)\((.*?)\)", code, re.DOTALL)
    }


@cache
def build(code):
    text = f'#include "{Path(__file__).with_name("cuda.h")}"\n{code}\n'
    for name, parameters in signatures(code).items():
        values = ", ".join(
            f"({kind}*)a[{i}]" if pointer else f"*({kind}*)a[{i}]"
            for i, (_, kind, pointer, _) in enumerate(parameters)
        )
        text += f'extern "C" void enter_{name}(void** a) {{ {name}({values}); }}\n'
    with tempfile.TemporaryDirectory() as folder:
        command = ["g++", *FLAGS, "-x", "c++", "-", "-o", f"{folder}/kernels.so"]
        subprocess.run(command, input=text, text=True, check=True)
        library = ctypes.CDLL(f"{folder}/kernels.so")
    library.launch.restype = ctypes.c_char_p
    return library, signatures(code)


def launch(code, name, grid, block, args, order):
    """`args` holds NumPy arrays, which stand for device memory, and NumPy scalars."""
    library, kernels = build(code)
    parameters = kernels[name]
    if len(grid) != 1 or not 1 <= grid[0] < 2**31:
        raise ValueError(f"{name}: bad grid {grid}")
    if len(block) != 1 or block[0] not in range(32, 1025, 32):
        raise ValueError(f"{name}: bad block {block}")
    if len(args) != len(parameters):
        raise TypeError(f"{name} takes {len(parameters)} arguments, not {len(args)}")
    for arg, (_, kind, pointer, label) in zip(args, parameters, strict=True):
        if not isinstance(arg, np.ndarray if pointer else np.generic) or arg.dtype != C_TYPES[kind]:
            raise TypeError(
                f"{name}: {label} must be {kind}{pointer}, not {getattr(arg, 'dtype', type(arg))}"
            )
        if not arg.flags.c_contiguous:
            raise ValueError(f"{name}: {label} is not contiguous")
    writable = [bool(pointer and not const) for const, _, pointer, _ in parameters]
    for i, j in combinations(range(len(args)), 2):
        if (writable[i] or writable[j]) and np.may_share_memory(args[i], args[j]):
            raise ValueError(f"{name}: {parameters[i][3]} overlaps {parameters[j][3]}")

    held = [np.asarray(arg) for arg in args]
    values = (ctypes.c_void_p * len(args))(*(arg.ctypes.data for arg in held))
    sizes = (ctypes.c_longlong * len(args))(
        *(a.nbytes if isinstance(a, np.ndarray) else -1 for a in args)
    )
    flags, entry = (ctypes.c_int * len(args))(*writable), library[f"enter_{name}"]
    with _one_launch:
        fault = library.launch(
            entry, *grid, *block, ORDERS.index(order), len(args), values, sizes, flags
        )
    if fault:
        raise KernelFault(f"{name}: {fault.decode()}")
