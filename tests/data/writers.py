"""The bytes of binary files, for the tests of their readers."""

import io
import struct

import numpy as np
import pytest
import scipy.io


def cells(items):
    return np.fromiter(items, object, len(items))


def mat_5(variables, **options):
    scipy.io.savemat(out := io.BytesIO(), variables, **options)
    return out.getvalue()


def element(kind, data):
    """A part of a MAT file of version 5."""
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(matrix_class, shape, data):
    flags = element(6, struct.pack("<II", matrix_class, 0))
    return element(14, flags + element(5, struct.pack("<2i", *shape)) + element(1, b"x") + data)


def mat_73(variables, finish=None):
    """Laid out as MATLAB does it. `finish` may add to the open file."""
    h5py = pytest.importorskip("h5py")
    with h5py.File(out := io.BytesIO(), "w", userblock_size=512) as file:
        for name, value in variables.items():
            _store(h5py, file, name, value)
        if finish:
            finish(file)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + out.getvalue()[128:]


def _store(h5py, group, name, value):
    array = np.atleast_2d(value)
    if isinstance(value, dict):
        node, matrix_class = group.create_group(name), "struct"
        for field, one in value.items():
            _store(h5py, node, field, one)
    elif array.dtype.names:
        node, matrix_class = group.create_group(name), "struct"
        for field in array.dtype.names:
            del _store(h5py, node, field, array[field]).attrs["MATLAB_class"]
    elif array.dtype == object:
        store = group.file.require_group("#refs#")
        targets = [_store(h5py, store, str(len(store)), one).ref for one in array.flat]
        references = np.array(targets, h5py.ref_dtype).reshape(array.shape)
        node, matrix_class = group.create_dataset(name, data=references.T), "cell"
    elif array.dtype.kind == "U":
        rows = [list(map(ord, text.ljust(array.itemsize // 4))) for text in array.flat]
        node, matrix_class = group.create_dataset(name, data=np.uint16(rows).T), "char"
    else:
        node = group.create_dataset(name, data=array.T, compression="gzip")
        matrix_class = array.dtype.name.replace("float64", "double").replace("float32", "single")
    node.attrs["MATLAB_class"] = np.bytes_(matrix_class)
    return node


def edf(signals, annotations=None, kind="Edf"):
    """`signals` map names to eight seconds of values. An annotation is onset, duration, text."""
    edfio = pytest.importorskip("edfio")
    signal = getattr(edfio, f"{kind}Signal")
    file = getattr(edfio, kind)(
        [signal(values, len(values) / 8, label=name) for name, values in signals.items()],
        annotations=annotations and [edfio.EdfAnnotation(*one) for one in annotations],
    )
    file.write(out := io.BytesIO())
    return out.getvalue()
