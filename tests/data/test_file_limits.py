"""Small files that ask for much memory or time."""

import gzip
import io
import tracemalloc

import numpy as np
import pytest

from rstsf_gpu import read_dataset
from rstsf_gpu._data.files import allowance


def npy(shape, dtype="<f8"):
    header = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(out := io.BytesIO(), header)
    return out.getvalue() + bytes(64)


def zipped_zeros():
    np.savez_compressed(out := io.BytesIO(), X=np.zeros((1000, 10_000)))
    return out.getvalue()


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
