"""Small files that ask for much memory or time."""

import gzip
import io
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest

from rstsf_gpu import read_dataset
from rstsf_gpu._files import allowance

from .writers import edf, element, mat_5, mat_73, matrix


def npy(shape, dtype="<f8"):
    header = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(out := io.BytesIO(), header)
    return out.getvalue() + bytes(64)


def zipped_zeros():
    np.savez_compressed(out := io.BytesIO(), X=np.zeros((1000, 10_000)))
    return out.getvalue()


def packed_mat(variable):
    packed = zlib.compress(variable)
    return mat_5({}) + struct.pack("<II", 15, len(packed)) + packed


def nested_cells(depth=50_000):
    head = matrix(1, (1, 1), b"")[8:]
    sizes = (level * (len(head) + 8) for level in range(depth, 0, -1))
    return packed_mat(b"".join(struct.pack("<II", 14, n) + head for n in sizes) + element(14, b""))


def dataset(shape, **options):
    return mat_73({}, lambda file: file.create_dataset("X", shape, "f8", **options))


def cells_that_refer_back(file):
    cell = file.create_dataset("X", (2, 1), pytest.importorskip("h5py").ref_dtype)
    cell[:] = cell.ref


def cells_that_share(file):
    inner = file.create_dataset("#0", data=[1.0])
    for level in range(1, 30):
        references = np.array([inner.ref] * 2, pytest.importorskip("h5py").ref_dtype)
        inner = file.create_dataset(f"#{level}", data=references)
    file["X"] = inner


def parquet(wrap=lambda texts: texts, **options):
    """One text of 100 KB, in each of 2,000 rows."""
    pa = pytest.importorskip("pyarrow")
    texts = pa.DictionaryArray.from_arrays([0] * 2000, ["a" * 10**5])
    table = pa.table({"x": wrap(texts)})
    write = pytest.importorskip("pyarrow.parquet").write_table
    write(table, out := io.BytesIO(), compression="zstd", store_schema=False, **options)
    return out.getvalue()


def in_one_list(texts):
    return pytest.importorskip("pyarrow").ListArray.from_arrays([0, len(texts)], texts)


def workbook(part, before, added):
    pytest.importorskip("openpyxl").Workbook().save(plain := io.BytesIO())
    source = zipfile.ZipFile(plain)
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as book:
        for name in source.namelist():
            text = source.read(name).replace(b"<sheetData/>", b"<sheetData></sheetData>")
            book.writestr(name, text.replace(before, added + before) if part in name else text)
    return out.getvalue()


def silence(container, stated=True):
    write = pytest.importorskip("soundfile").write
    write(out := io.BytesIO(), np.zeros(5 * 10**6, np.int16), 48_000, format=container)
    content = bytearray(out.getvalue())
    if not stated:
        content[22:26] = bytes(4)
    return content


RAGGED = ["1," * 20_000 + "1", *["1,2", "1,2,3"] * 1000]
HOSTILE = {
    "zeros": lambda: gzip.compress(bytes(10**7)) * 10,
    "lines": lambda: gzip.compress(b"1\n" * 10**6),
    "ragged ts": lambda: "\n".join(["@classLabel false", "@data", *RAGGED]).encode(),
    "ragged table": lambda: "\n".join(RAGGED).encode(),
    "long label": lambda: b"a,1.5\nb,2.5\n" * 1000 + b"c" * 30_000 + b",3.5\n",
    "npy dimension": lambda: npy((10**20, 2)),
    "npy empty dimension": lambda: npy((10**20, 0)),
    "npy size": lambda: gzip.compress(npy((10**6, 10**6))),
    "npz": zipped_zeros,
    "mat nesting": nested_cells,
    "mat cells": lambda: packed_mat(matrix(1, (10**9, 10**9), b"")),
    "mat zeros": lambda: mat_5({"X": np.zeros(5 * 10**6)}, do_compression=True),
    "hdf5 shape": lambda: dataset((10**6, 10**6)),
    "hdf5 chunk": lambda: dataset((2, 2), chunks=(20_000, 20_000), maxshape=(None, None)),
    "hdf5 chunks": lambda: dataset((1000, 1000), chunks=(1, 1)),
    "hdf5 cycle": lambda: mat_73({}, cells_that_refer_back),
    "hdf5 sharing": lambda: mat_73({}, cells_that_share),
    "parquet dictionary": parquet,
    "parquet list": lambda: parquet(in_one_list),
    "parquet prefixes": lambda: parquet(
        use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY", data_page_size=2**30
    ),
    "workbook styles": lambda: workbook("styles", b"</cellXfs>", b"<xf/>" * 10**5),
    "workbook cells": lambda: workbook(
        "sheet1", b"</sheetData>", (b"<row>" + b"<c><v>1</v></c>" * 500 + b"</row>") * 500
    ),
    "flac": lambda: silence("FLAC"),
    "flac of no length": lambda: silence("FLAC", stated=False),
}


@pytest.mark.parametrize("kind", HOSTILE)
def test_a_small_file_cannot_ask_for_much_memory(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(allowance, "LEAST", 5 * 10**7)  # a tenth, to keep the test small
    (tmp_path / "data").write_bytes(HOSTILE[kind]())
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"data: .*limit"):
        read_dataset(tmp_path / "data")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10**8


def test_an_ogg_that_declares_a_great_length(tmp_path, monkeypatch):
    monkeypatch.setattr(allowance, "LEAST", 10**6)
    silent = np.zeros(500_000)
    pytest.importorskip("soundfile").write(tmp_path / "data.ogg", silent, 48_000)
    with pytest.raises(ValueError, match=r"data\.ogg: decoding it.*limit"):
        read_dataset(tmp_path / "data.ogg")


@pytest.mark.parametrize(
    ("start", "field", "message"),
    [(236, b"99999999", "cut short"), (252, b"9999", "9,999 signals"), (472, b"99999999", "short")],
)
def test_an_edf_that_declares_a_great_size(tmp_path, start, field, message):
    content = bytearray(edf({"Fz": np.arange(80.0)}))
    content[start : start + len(field)] = field
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(ValueError, match=f"data: .*{message}"):
        read_dataset(tmp_path / "data")


HEADERS = {
    "length": ("a 1 25 999999999999\na.dat 16", "cut short"),
    "flac length": ("a 1 25 999999999999\na.dat 516", "limit"),
    "signals": ("a 999999999999 25 10\na.dat 16", "lists 1 of"),
    "frame": ("a 2 25\na.dat 16\nb.hea 516x999999999", "limit"),
    "skew": ("a 1 25 10\na.dat 16:999999999999", "limit"),
    "gap": ("a/2 1 25 999999999999\nb 10\n~ 999999999989", "limit"),
    "segments": ("a/9000 1 25 90000" + "\nb 10" * 9000, "limit"),
    "line": ("a 1 25 10\n" + "a" * 500_000, "limit"),
}


@pytest.mark.parametrize("kind", HEADERS)
def test_a_wfdb_header_that_declares_a_great_size(tmp_path, kind):
    pytest.importorskip("wfdb")
    header, message = HEADERS[kind]
    (tmp_path / "a.dat").write_bytes(bytes(20))
    (tmp_path / "b.hea").write_text("b 1 25 10\na.dat 16")
    (tmp_path / "a.hea").write_text(header)
    with pytest.raises(ValueError, match=rf"a\.hea: .*{message}"):
        read_dataset(tmp_path / "a.hea")


def test_a_row_beyond_the_last_that_excel_has(tmp_path):
    (tmp_path / "data").write_bytes(workbook("sheet1", b"</sheetData>", b'<row r="999999999"/>'))
    with pytest.raises(ValueError, match=r"data: .*limit of 1,048,576 rows"):
        read_dataset(tmp_path / "data")


def test_a_file_beyond_the_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(allowance, "usable_memory", lambda: 10**6)
    (tmp_path / "data").write_bytes(b"a,1.5,2\nb,3,4\n" * 10**4)
    with pytest.raises(ValueError, match="the limit for this process is 1 MB"):
        read_dataset(tmp_path / "data")


def test_an_honest_file_may_pass_the_least_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(allowance, "LEAST", 1000)
    X = np.random.default_rng(0).integers(0, 50, (200, 300)) // 49 / 2  # nearly all zeros
    np.savetxt(tmp_path / "data.gz", np.c_[np.arange(200) % 2, X], "%g")
    assert np.array_equal(read_dataset(tmp_path / "data.gz")[0], X)


def test_spaces_before_a_stray_quote(tmp_path):
    """With a pattern that backtracks, this would take hours."""
    head = "@relation r\n@attribute a numeric\n@attribute b numeric\n@data\n"
    (tmp_path / "data").write_text(head + "1," + " " * 2 * 10**6 + "'2\n")
    with pytest.raises(ValueError, match="line 5: a quotation mark"):
        read_dataset(tmp_path / "data")
