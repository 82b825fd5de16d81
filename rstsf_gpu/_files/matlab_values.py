"""MATLAB's values, whichever version of the format they came from.

An array is an ndarray with no axis of length 1, a cell array is one of objects, and a struct is a
dict. What cannot be read, such as a `string`, a table or a sparse matrix, is None.
"""

from typing import Any

import numpy as np

from .allowance import Refusal

MAX_DEPTH = 32
LONGEST_WORD = 500  # letters of a label, or of a field's full name


class Structs(dict[str, Any]):
    """An array of structs, as a cell array for each field."""


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise Refusal(f"its cells or structs are nested past the limit of {MAX_DEPTH} levels.")


def as_cell(items: list[Any], shape: tuple[int, ...]) -> Any:
    """`items` are in MATLAB's order, with the first axis running fastest."""
    if len(items) == 1:
        return items[0]
    if items and all(isinstance(one, dict) and one.keys() == items[0].keys() for one in items):
        return Structs({name: as_cell([one[name] for one in items], shape) for name in items[0]})
    return np.fromiter(items, object, len(items)).reshape(shape, order="F").squeeze()


def as_text(codes: np.ndarray) -> np.ndarray:
    """A matrix of letters' codes becomes a text for each row."""
    if not codes.size:
        return np.array("")
    letters = np.ascontiguousarray(codes, np.uint32)
    if letters.max() > 0x10FFFF:
        raise ValueError("a text has codes that are no letters")
    return letters.view(f"U{letters.shape[-1]}").squeeze()


def named_arrays(struct: dict[str, Any], prefix: str = "") -> dict[str, np.ndarray]:
    """Fields get names as in MATLAB: "train.X", and "trials(:).signal" in an array of structs."""
    arrays: dict[str, np.ndarray] = {}
    for name, value in struct.items():
        if len(prefix) + len(name) > LONGEST_WORD:
            raise Refusal(f"a name goes past the limit of {LONGEST_WORD} letters.")
        if isinstance(value, dict):
            mark = "(:)." if isinstance(value, Structs) else "."
            arrays |= named_arrays(value, prefix + name + mark)
        else:
            arrays[prefix + name] = _plain(value)
    return arrays


def _plain(value: Any) -> np.ndarray:
    """A cell array of words or of single numbers becomes an ordinary array."""
    array = np.asanyarray(value)
    if array.dtype == object and all(map(_is_single, array.flat)):
        array = np.array([one.item() for one in array.flat]).reshape(array.shape)
    elif array.ndim == 0:
        array = np.array(array.item())  # a whole number may be stored in a single byte
    return np.asarray(np.strings.strip(array)) if array.dtype.kind == "U" else array


def _is_single(value: Any) -> bool:
    # A long text is no label, and would make every entry as wide.
    return isinstance(value, np.ndarray) and value.ndim == 0 and value.nbytes <= 4 * LONGEST_WORD
