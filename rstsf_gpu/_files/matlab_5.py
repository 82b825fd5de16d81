"""MAT files of versions 5 to 7.

SciPy reads them too, but it trusts their sizes and type codes, and a damaged file crashes it.
Such a file is a series of elements: a type, a size and so many bytes. A matrix holds more of them.
"""

import math
import struct
import zlib
from typing import Any

import numpy as np

from .allowance import CHUNK, Budget
from .matlab_values import as_cell, as_text, check_depth

HEADER = 128
MAX_AXES = 64
MATRIX_BYTES = 2000  # Python's objects for one matrix, however small

# The types of elements.
NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
WIDE_LETTERS = {17: "u2", 18: "u4"}
MATRIX, COMPRESSED, UTF8 = 14, 15, 16
# The classes of matrices.
CELL, STRUCT, TEXT, OPAQUE = 1, 2, 4, 17
NUMERIC = range(6, 16)
COMPLEX = 0x800  # a flag


class Elements:
    """Reads them one after another. `order` is "<" or ">"."""

    def __init__(self, data: memoryview, order: str) -> None:
        self.rest = data
        self.order = order

    def take(self, n_bytes: int) -> memoryview:
        if n_bytes > len(self.rest):
            raise ValueError("it is cut short")
        data = self.rest[:n_bytes]
        self.rest = self.rest[n_bytes:]
        return data

    def word(self) -> int:
        return struct.unpack(f"{self.order}I", self.take(4))[0]

    def next(self) -> tuple[int, memoryview]:
        kind = self.word()
        if kind >> 16:  # up to four bytes are packed into the tag
            size, kind = divmod(kind, 2**16)
            return kind, self.take(4)[:size]
        data = self.take(self.word())
        self.rest = self.rest[-len(data) % 8 :]  # padding
        return kind, data

    def numbers(self) -> np.ndarray:
        kind, data = self.next()
        if kind == UTF8:
            return np.frombuffer(str(data, "utf-8", "replace").encode("utf-32-le"), "<u4")
        code = NUMBERS.get(kind) or WIDE_LETTERS.get(kind)
        if code is None:
            raise ValueError(f"found the type {kind} in place of numbers")
        return np.frombuffer(data, self.order + code)

    def name(self) -> str:
        return str(self.next()[1], "latin-1")


def read_variables(content: bytes, budget: Budget) -> dict[str, Any]:
    order = "<" if content[HEADER - 2 : HEADER] == b"IM" else ">"
    file = Elements(memoryview(content)[HEADER:], order)
    variables = {}
    while file.rest:
        start = file.rest
        kind = file.word()
        size = file.word()
        if kind == COMPRESSED:
            parts = Elements(_unpack(file.take(size), budget), order)
        else:
            parts = Elements(start[: 8 + size], order)
            file.rest = file.rest[size:]
        name, value = _read_matrix(parts, budget, 0)
        if kind == COMPRESSED and parts.rest:
            raise ValueError(f"{name!r} unpacks to more than it declares")
        if name:  # the nameless one holds the insides of objects
            variables[name] = value
    return variables


def _read_matrix(parts: Elements, budget: Budget, depth: int) -> tuple[str, Any]:
    """Its name and its value. Some writers get its size wrong, so that serves only to skip it."""
    check_depth(depth)
    budget.spend(MATRIX_BYTES)
    if (kind := parts.word()) != MATRIX:
        raise ValueError(f"found the type {kind} in place of a matrix")
    size = parts.word()
    if not size:
        return "", np.empty(0)
    following = parts.rest[size:]

    flags = int(parts.numbers()[0])
    matrix_class = flags & 0xFF
    shape = () if matrix_class == OPAQUE else _read_shape(parts)
    name = parts.name()
    if matrix_class in NUMERIC and not flags & COMPLEX:
        return name, parts.numbers().reshape(shape, order="F").squeeze().copy("F")
    if matrix_class == TEXT:
        budget.spend(8 * size)  # a letter of one byte becomes four, and is copied
        codes = parts.numbers()
        return name, as_text(codes.reshape(shape, order="F") if codes.size else codes)
    if matrix_class == CELL:
        return name, as_cell(_read_items(parts, math.prod(shape), budget, depth), shape)
    if matrix_class == STRUCT:
        return name, _read_struct(parts, shape, budget, depth)
    parts.rest = following
    return name, None


def _read_shape(parts: Elements) -> tuple[int, ...]:
    sizes = parts.numbers()
    if not 0 < len(sizes) <= MAX_AXES or sizes.dtype.kind == "f" or sizes.min() < 0:
        raise ValueError("a matrix has an impossible shape")
    return tuple(sizes.tolist())


def _read_items(parts: Elements, count: int, budget: Budget, depth: int) -> list[Any]:
    budget.allowance.check(MATRIX_BYTES * count, f"its {count:,} cells")
    return [_read_matrix(parts, budget, depth + 1)[1] for _ in range(count)]


def _read_struct(parts: Elements, shape: tuple[int, ...], budget: Budget, depth: int) -> Any:
    width = int(parts.numbers()[0])
    padded = parts.name()
    starts = range(0, len(padded), max(width, 1))
    items = _read_items(parts, len(starts) * math.prod(shape), budget, depth)
    if not items:
        return None
    names = [padded[start : start + width].partition("\0")[0] for start in starts]
    rows = (items[first : first + len(names)] for first in range(0, len(items), len(names)))
    return as_cell([dict(zip(names, row, strict=True)) for row in rows], shape)


def _unpack(packed: memoryview | bytes, budget: Budget) -> memoryview:
    unpacker = zlib.decompressobj()
    data = bytearray()
    while packed and not unpacker.eof:
        chunk = unpacker.decompress(packed, CHUNK)
        budget.spend(2 * len(chunk))  # as bytes, and as an array
        data += chunk
        packed = unpacker.unconsumed_tail
    data += unpacker.flush()
    return memoryview(data)
