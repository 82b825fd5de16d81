"""MATLAB's `.mat`, up to version 7."""

import io
import math
import struct
import warnings
import zlib

import numpy as np
import scipy.io

from .allowance import CHUNK, Allowance

HEADER, COMPRESSED = 128, 15


def load_matlab(content: bytes, allowance: Allowance) -> dict[str, np.ndarray]:
    """The numeric and text variables, with a struct's fields among them. Vectors have one axis."""
    _check_size(content, allowance)
    try:
        shapes = [shape for _, shape, _ in scipy.io.whosmat(io.BytesIO(content))]
        if 8 * sum(map(math.prod, shapes)) > allowance.limit:
            raise ValueError(f"it declares the shapes {shapes}")
        with warnings.catch_warnings(action="error"):
            variables = scipy.io.loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # on damage, SciPy raises nearly anything
        raise ValueError(f"the MAT file is damaged ({error}).") from None
    arrays: dict[str, np.ndarray] = {}
    for name, value in variables.items():
        fields = value if isinstance(value, dict) else {name: value}
        arrays |= {key: _plain(one) for key, one in fields.items() if not key.startswith("__")}
    return arrays


def _plain(value: object) -> np.ndarray:
    """A cell array of words, or a matrix of letters, becomes an array of text."""
    array = value if isinstance(value, np.ndarray) else np.array(value, object)
    if array.dtype == object and all(map(np.isscalar, array.flat)):
        array = np.array(array.tolist())
    return np.strings.strip(array) if array.dtype.kind == "U" else array


def _check_size(content: bytes, allowance: Allowance) -> None:
    """SciPy would unpack a variable of any size."""
    layout = "<II" if content[HEADER - 2 : HEADER] == b"IM" else ">II"
    start = HEADER
    total = 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(layout, content, start)
        rest = content[start + 8 : start + 8 + size] if kind == COMPRESSED else b""
        unpacker = zlib.decompressobj()
        while rest and not unpacker.eof:
            try:
                total += len(unpacker.decompress(rest, CHUNK))
            except zlib.error as error:
                raise ValueError(f"the MAT file is damaged ({error}).") from None
            allowance.check(2 * total, "unpacking it", "If it is sound, save it uncompressed.")
            rest = unpacker.unconsumed_tail
        start += 8 + size
