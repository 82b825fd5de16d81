"""MAT files of version 7.3, which are HDF5 files. Nothing outside the file is ever read."""

import io
import math
from typing import Any

import numpy as np

from .allowance import VALUE_BYTES, Budget, Refusal
from .matlab_values import Structs, as_cell, as_text, check_depth

NODE_BYTES = 10_000  # for a group or a dataset, however small
CHUNK_BYTES = 5000  # HDF5's records of one chunk, however small
FILTERS = {1, 2, 3}  # deflate, shuffle and a checksum. Others would load plug-ins
UNKNOWN = "?"
CLASSES = {"", UNKNOWN, "double", "single", "logical", "char", "cell", "struct"}
CLASSES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def read_variables(h5py: Any, content: bytes, budget: Budget) -> dict[str, Any]:
    with h5py.File(io.BytesIO(content), "r") as file:
        return _Reader(h5py, budget).read_group(file, 0)


class _Reader:
    def __init__(self, h5py: Any, budget: Budget) -> None:
        self.h5py = h5py
        self.budget = budget
        self.known: dict[int, Any] = {}  # the value of each node that has been read

    def read(self, node: Any, depth: int) -> Any:
        check_depth(depth)
        self.budget.spend(NODE_BYTES)
        place = hash(node)
        if place not in self.known:
            self.known[place] = self.read_new(node, depth)
            return self.known[place]
        # Empty cells share a node. If structs did, each level could double their number.
        value = self.known[place]
        if isinstance(value, dict) or getattr(value, "dtype", None) == np.dtype(object):
            raise Refusal("it holds the same cell or struct twice; the limit is once.")
        self.budget.spend(getattr(value, "nbytes", 0))  # each use may become a copy
        return value

    def read_new(self, node: Any, depth: int) -> Any:
        matrix_class = _class_of(node)
        if matrix_class not in CLASSES or "MATLAB_sparse" in node.attrs:
            return None
        if isinstance(node, self.h5py.Group):
            return self.read_group(node, depth)
        if "MATLAB_empty" in node.attrs:  # then its values are its shape
            return np.array("") if matrix_class == "char" else np.empty(0)
        is_cell = self.h5py.check_ref_dtype(node.dtype) is self.h5py.Reference
        if node.dtype.kind not in "biuf" and not is_cell:
            return None
        if matrix_class == UNKNOWN and node.dtype == np.uint16:  # it may be numbers or letters
            return None

        _check_dataset(node, self.budget, NODE_BYTES if is_cell else 0)
        values = np.asarray(node[()]).T  # HDF5 has MATLAB's axes in reverse
        if is_cell:
            file = node.file
            items = [self.read(file[one], depth + 1) for one in values.ravel(order="F")]
            return as_cell(items, values.shape)
        if matrix_class == "char":
            return as_text(values)
        return values.squeeze()

    def read_group(self, group: Any, depth: int) -> dict[str, Any]:
        fields = {}
        is_array = False
        for name in group:
            if name.startswith("#"):  # MATLAB's own: the contents of cells and of objects
                continue
            if not isinstance(group.get(name, getlink=True), self.h5py.HardLink):
                raise Refusal(f"{name!r} is a link, which could lead to another file.")
            node = group[name]
            fields[name] = self.read(node, depth + 1)
            # In an array of structs, each field is a cell array that has no class.
            is_cell = isinstance(node, self.h5py.Dataset) and node.dtype == object
            is_array |= is_cell and not _class_of(node)
        return Structs(fields) if is_array else fields


def _class_of(node: Any) -> str:
    if "MATLAB_class" not in node.attrs:
        return ""
    # MATLAB writes a text of fixed length. On a damaged one of any other kind, HDF5 may crash.
    if node.attrs.get_id("MATLAB_class").dtype.kind != "S":
        return UNKNOWN
    return node.attrs["MATLAB_class"].decode("latin-1")


def _check_dataset(dataset: Any, budget: Budget, item_bytes: int) -> None:
    if dataset.external or dataset.is_virtual:
        raise Refusal(f"{dataset.name!r} keeps its values in another file.")
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(place)[0] for place in range(settings.get_nfilters())]
    if len(FILTERS.intersection(filters)) < len(filters):  # packed twice, it could be any size
        raise Refusal(f"{dataset.name!r} is packed in a way that MATLAB does not use.")
    n_values = math.prod(dataset.shape)
    budget.allowance.check(item_bytes * n_values, f"its {n_values:,} cells")
    budget.spend(max(dataset.dtype.itemsize, VALUE_BYTES) * n_values)
    if dataset.chunks:  # each is unpacked whole, even one that is far larger than the dataset
        pairs = zip(dataset.shape, dataset.chunks, strict=True)
        n_chunks = math.prod(-(-size // chunk) for size, chunk in pairs)
        budget.spend(n_chunks * (CHUNK_BYTES + dataset.dtype.itemsize * math.prod(dataset.chunks)))
