"""NumPy's `.npy` and `.npz`."""

import io
import math
import os
import zipfile
import zlib
from tokenize import TokenError
from typing import IO

import numpy as np

from .allowance import Refusal

MAX_DIMENSION = 2**40
# What NumPy and zipfile raise on damage.
_DAMAGE = (
    *(ValueError, OSError, EOFError, RuntimeError, SyntaxError, TypeError, OverflowError),
    *(TokenError, zipfile.BadZipFile, zlib.error),
)


def load_numpy(source: str | io.BytesIO) -> dict[str, np.ndarray]:
    """`source` is the path of a `.npy` file, which is then memory-mapped, or either in memory."""
    try:
        return _load(source)
    except Refusal:
        raise
    except _DAMAGE as error:
        raise ValueError(f"the NumPy file is damaged or holds Python objects ({error}).") from None


def _load(source: str | io.BytesIO) -> dict[str, np.ndarray]:
    if isinstance(source, str):
        with open(source, "rb") as file:
            _check_header(file, os.path.getsize(source))
        return {"x": np.load(source, "c", allow_pickle=False)}
    if source.getbuffer()[:2] != b"PK":
        _check_header(source, len(source.getbuffer()))
        source.seek(0)
        return {"x": np.load(source, allow_pickle=False)}
    with zipfile.ZipFile(source) as archive:
        members = archive.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise Refusal("this is a zip archive. Unpack it.")
        arrays = {}
        for member in members:
            with archive.open(member) as file:
                _check_header(file, member.file_size)
                file.seek(0)
                arrays[member.filename.removesuffix(".npy")] = np.lib.format.read_array(file)
        return arrays


def _check_header(file: IO[bytes], n_bytes: int) -> None:
    """NumPy would allocate whatever the header declares."""
    major, _ = np.lib.format.read_magic(file)
    formats = np.lib.format
    read = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
    shape, _, dtype = read(file)
    if max(shape, default=0) > MAX_DIMENSION:
        raise Refusal(f"it declares the shape {shape}; a dimension's limit is {MAX_DIMENSION:,}.")
    if not dtype.hasobject and math.prod(shape) * max(dtype.itemsize, 1) > n_bytes:
        raise Refusal(
            f"the NumPy file is damaged: it declares the shape {shape} of {dtype}, but its own "
            f"size is a limit of {n_bytes:,} bytes."
        )
