"""What holds for every binary format: a damaged file is read, or gets a ValueError."""

import io
import re
import warnings
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rstsf_gpu import read_recordings

from .writers import cells, edf, mat_5, mat_73

N_MUTATIONS = 60
VALUES = np.random.default_rng(0).normal(size=(2, 400)) / 8
VARIABLES = {"set": {"trials": cells([VALUES[:, :9], VALUES[:, :7]]), "y": cells(["a", "b"])}}
STAGES = [(0, 2, "wake"), (3, None, "doze")]


def sound(container, coding=None):
    write = pytest.importorskip("soundfile").write
    write(out := io.BytesIO(), VALUES.T, 8000, coding, format=container)
    return {"a": out.getvalue()}


def record():
    pytest.importorskip("wfdb")
    return {
        "a.hea": b"a 2 50 100\na.dat 212 200(3)/mV 12 0 0 0 0 I\na.dat 212x2:1 200 12 0 0 0 0 II\n",
        "a.dat": VALUES.tobytes()[:450],
        "a.atr": b"\x01\x70\x02\xfc(N\x10\x04\x10\x14\0\0",
    }


# The files of each kind. The first is the one to read.
FILES = {
    "MAT 4": lambda: {"a": mat_5({"X": VALUES[:, :9], "y": ["a", "b"]}, format="4")},
    "MAT 5": lambda: {"a": mat_5(VARIABLES)},
    "MAT 7": lambda: {"a": mat_5(VARIABLES, do_compression=True)},
    "MAT 7.3": lambda: {"a": mat_73(VARIABLES)},
    "EDF": lambda: {"a": edf({"Fz": VALUES[0, :16]}, STAGES).replace(b"EDF+C", b"EDF+D")},
    "BDF": lambda: {"a": edf({"Fz": VALUES[0, :16]}, STAGES, "Bdf")},
    "WFDB": record,
    "WAV": lambda: sound("WAV", "FLOAT"),
    "ADPCM": lambda: sound("WAV", "IMA_ADPCM"),
    **{
        name: lambda name=name: sound(name) for name in ("FLAC", "OGG", "MP3", "AIFF", "CAF", "W64")
    },
}


def mutate(content, rng):
    changed = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = int(len(content) * rng.random() ** 2)  # more often in the header
        changed[at] = rng.choice([0, 1, 255, *b"9-. ", rng.integers(256)])
    return changed[: rng.integers(len(content))] if rng.random() < 0.1 else changed


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, kind):
    files = FILES[kind]()
    path = tmp_path / next(iter(files))
    options = {"resample": 50} if kind == "WFDB" else {}
    rng = np.random.default_rng(0)
    n_refused = 0
    for attempt in range(1 + N_MUTATIONS):
        damaged = rng.choice(list(files)) if attempt else None
        for name, content in files.items():
            (tmp_path / name).write_bytes(mutate(content, rng) if name == damaged else content)
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                read_recordings(path, **options)
        except ValueError as error:
            assert damaged and str(error).startswith(str(path))
            n_refused += 1
    assert n_refused


def test_an_excel_formula_with_no_stored_value(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in ["label", "t0", "t1", "t2"], ["a", 1.5, "=B2+1", 3.5], ["b", 4.5, 5.5, 6.5]:
        book.active.append(row)
    book.active["E2"].number_format = "0.0"  # written out, yet no formula
    book.save(tmp_path / "fresh.xlsx")
    with pytest.warns(UserWarning, match="no stored value, first in cell C2"):
        read_recordings(tmp_path / "fresh.xlsx")

    def computed(cell):
        with zipfile.ZipFile(tmp_path / "fresh.xlsx") as fresh:
            parts = {name: fresh.read(name) for name in fresh.namelist()}
        with zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved:
            for name, text in parts.items():
                saved.writestr(name, re.sub(rb'<c r="C2".*?</c>', cell, text))
        with warnings.catch_warnings(action="error", category=UserWarning):
            return read_recordings(tmp_path / "saved.xlsx").X[0]

    assert_array_equal(computed(b'<c r="C2"><f>B2+1</f><v>2.5</v></c>'), [1.5, 2.5, 3.5])
    assert_array_equal(computed(b'<c r="C2" t="str"><f>""</f><v></v></c>'), [1.5, np.nan, 3.5])


@pytest.mark.parametrize("coding", [None, "DELTA_BYTE_ARRAY"])
def test_parquet_texts_in_several_row_groups(tmp_path, coding):
    pa = pytest.importorskip("pyarrow")
    labels = ["a", "b"] * 3
    steps = {f"t{step}": VALUES[0, step : step + 6] for step in range(4)}
    table = pa.table({"label": [[one] for one in labels], **steps})
    options = {"use_dictionary": False, "column_encoding": {"label.list.element": coding}}
    write = pytest.importorskip("pyarrow.parquet").write_table
    write(table, tmp_path / "a", row_group_size=4, **(options if coding else {}))
    assert read_recordings(tmp_path / "a").y.tolist() == labels
