"""NumPy's `.npy` and `.npz`."""

import io
import math
import os
import zipfile
import zlib
from tokenize import TokenError
from typing import IO

import numpy as np

from .allowance import Allowance
from .columns import Options, label_rank

NPY, ZIP = b"\x93NUMPY", b"PK\x03\x04"
MAX_DIMENSION = 2**40
# What NumPy and zipfile raise on damage.
_DAMAGE = (
    *(ValueError, OSError, EOFError, RuntimeError, SyntaxError, TypeError, OverflowError),
    *(TokenError, zipfile.BadZipFile, zlib.error),
)


class _Refusal(ValueError):
    """Says what is wrong in words of its own."""


def read_numpy(source: str | io.BytesIO, options: Options) -> tuple[np.ndarray, np.ndarray | None]:
    """`source` is the path of a `.npy` file, which is then memory-mapped, or either in memory."""
    try:
        arrays = _load(source, options.allowance)
    except _Refusal:
        raise
    except _DAMAGE as error:
        raise ValueError(f"the NumPy file is damaged or holds Python objects ({error}).") from None
    return choose_arrays(arrays, options.label_column)


def _load(source: str | io.BytesIO, allowance: Allowance) -> dict[str, np.ndarray]:
    if isinstance(source, str):
        with open(source, "rb") as file:
            _check_header(file, os.path.getsize(source))
        return {"x": np.load(source, "c", allow_pickle=False)}
    if source.getbuffer()[: len(NPY)] == NPY:
        _check_header(source, len(source.getbuffer()))
        source.seek(0)
        return {"x": np.load(source, allow_pickle=False)}
    with zipfile.ZipFile(source) as archive:
        members = archive.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise _Refusal("this is a workbook or a zip archive. Save it as CSV, or unpack it.")
        try:
            unpacked = sum(member.file_size for member in members)
            allowance.check(unpacked, "unpacking it", "If it is sound, save it uncompressed.")
        except ValueError as error:
            raise _Refusal(error) from None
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
        raise _Refusal(f"it declares the shape {shape}; a dimension's limit is {MAX_DIMENSION:,}.")
    if not dtype.hasobject and math.prod(shape) * max(dtype.itemsize, 1) > n_bytes:
        raise _Refusal(
            f"the NumPy file is damaged: it declares the shape {shape} of {dtype}, but its own "
            f"size is a limit of {n_bytes:,} bytes."
        )


def choose_arrays(
    arrays: dict[str, np.ndarray], column: str | int | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The series and the labels among named arrays."""
    series = [name for name in arrays if arrays[name].ndim in (2, 3) and label_rank(name) is None]
    if len(series) != 1 or arrays[series[0]].dtype.kind not in "biuf":
        found = {name: f"{array.dtype}{list(array.shape)}" for name, array in arrays.items()}
        raise ValueError(f"expected one array of numbers with 2 or 3 dimensions; found {found}.")
    X = arrays.pop(series[0])
    if column is None or (column == "auto" and not arrays):
        return X, None
    if not isinstance(column, str):
        if X.ndim != 2 or not -X.shape[1] <= column < X.shape[1]:
            raise ValueError(
                f"label_column={column} is not a column of an array of shape {X.shape}."
            )
        return np.delete(X, column, axis=1), np.array(X[:, column])
    if column == "auto":
        named = [name for name in arrays if label_rank(name) is not None or len(arrays) == 1]
    else:
        named = [name for name in arrays if name == column]
    if len(named) != 1 or arrays[named[0]].shape not in ((len(X),), (len(X), 1)):
        raise ValueError(
            f"expected one array of {len(X)} labels among {list(arrays)}. Set label_column to its "
            "name, or to None."
        )
    return X, arrays[named[0]].ravel()
