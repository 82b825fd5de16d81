"""MAT files of version 7.3, which are HDF5 files. Nothing outside the file is ever read."""

import io
import math
from typing import Any

import numpy as np

from .allowance import VALUE_BYTES, Budget, Refusal
from .matlab_values import Structs, as_cell, as_text, check_depth

NODE_BYTES = 50_000  # for a group or a dataset; cells may refer to the same one over and over
CHUNK_BYTES = 5000  # HDF5's records of one chunk, however small
FILTERS = {1, 2, 3}  # deflate, shuffle and a checksum. Others would load plug-ins
CLASSES = {"", "double", "single", "logical", "char", "cell", "struct"}
CLASSES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def read_variables(h5py: Any, content: bytes, budget: Budget) -> dict[str, Any]:
    with h5py.File(io.BytesIO(content), "r") as file:
        return _read_group(h5py, file, budget, 0)


def _read_node(h5py: Any, node: Any, budget: Budget, depth: int) -> Any:
    check_depth(depth)
    budget.spend(NODE_BYTES)
    matrix_class = _class_of(node)
    if matrix_class not in CLASSES or "MATLAB_sparse" in node.attrs:
        return None
    if isinstance(node, h5py.Group):
        return _read_group(h5py, node, budget, depth)
    if "MATLAB_empty" in node.attrs:  # then its values are its shape
        return np.array("") if matrix_class == "char" else np.empty(0)
    is_cell = h5py.check_ref_dtype(node.dtype) is h5py.Reference
    if node.dtype.kind not in "biuf" and not is_cell:
        return None

    _check_dataset(node, budget, NODE_BYTES if is_cell else 0)
    values = np.asarray(node[()]).T  # HDF5 has MATLAB's axes in reverse
    if is_cell:
        targets = (node.file[reference] for reference in values.ravel(order="F"))
        return as_cell([_read_node(h5py, one, budget, depth + 1) for one in targets], values.shape)
    return as_text(values) if matrix_class == "char" else values.squeeze()


def _read_group(h5py: Any, group: Any, budget: Budget, depth: int) -> dict[str, Any]:
    fields = {}
    is_array = False
    for name in group:
        if name.startswith("#"):  # MATLAB's own: the contents of cells and of objects
            continue
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise Refusal(f"{name!r} is a link, which could lead to another file.")
        node = group[name]
        fields[name] = _read_node(h5py, node, budget, depth + 1)
        # In an array of structs, each field is a cell array that has no class.
        is_array |= isinstance(node, h5py.Dataset) and node.dtype == object and not _class_of(node)
    return Structs(fields) if is_array else fields


def _class_of(node: Any) -> str:
    if "MATLAB_class" not in node.attrs:
        return ""
    name = node.attrs["MATLAB_class"]
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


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
