"""The text and the options that go to the compiler."""

import sys
from pathlib import Path

import numpy as np

from rstsf_gpu._backends import bands, base, index, signals

# Without fused multiply-add the kernels round as the CPU does. They wait on memory anyway.
OPTIONS = ("--std=c++17", "--fmad=false")
NARROW = 8  # points whose order statistics need no ranks
BURG_TILE = 2048

_PACKAGE = Path(__file__).parents[2]
# A wheel holds the kernels inside the package; a checkout holds them beside it.
FOLDER = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


def operations() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.cu"))


def source(*wanted: str) -> str:
    """Some operations or all, as one string with no includes, so that CuPy notices every change."""
    constants = [
        f"#define {name} {_literal(value)}"
        for module in (base, index, signals, bands, sys.modules[__name__])
        for name, value in vars(module).items()
        if name.isupper() and isinstance(value, int | float | np.ndarray)
    ]
    files = [
        f"namespace {name}_file {{\n{_read(f'{name}.cu')}}}" for name in wanted or operations()
    ]
    return "\n".join([*constants, _read("common.cuh"), *files])


def _read(name: str) -> str:
    return (FOLDER / name).read_text(encoding="utf-8")


def _literal(value: float | np.ndarray) -> str:
    if isinstance(value, np.ndarray):
        return str(value.tolist()).replace("[", "{").replace("]", "}")
    return repr(value)
