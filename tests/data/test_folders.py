"""Folders of recordings, and labels that are kept apart."""

import re
import sys
import wave
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from rstsf_gpu import read_dataset, read_recordings

pytestmark = pytest.mark.filterwarnings("error")
X = np.random.default_rng(0).integers(-128, 128, (6, 2, 40)) / 128
y = np.array(["cat"] * 3 + ["dog"] * 3)


def write_wav(path, values, rate=8000, width=2):
    whole = (values.T * 2 ** (8 * width - 1) + 128 * (width == 1)).astype("<i4", order="C")
    with wave.open(str(path), "wb") as file:
        file.setparams((len(values), width, rate, 0, "NONE", ""))
        file.writeframes(whole.view("u1").reshape(-1, 4)[:, :width].tobytes())


WRITERS = {
    "8.wav": lambda path, values: write_wav(path, values, width=1),
    "16.WAV": write_wav,
    "24.wav": lambda path, values: write_wav(path, values, width=3),
    "rows.npy": np.save,
    "columns.npy": lambda path, values: np.save(path, values.T),
    "columns.csv": lambda path, values: np.savetxt(path, values.T, delimiter=","),
    "rows.txt": np.savetxt,
    "timed.csv": lambda path, v: pd.DataFrame(v.T).add_prefix("lead").to_csv(path, index_label="t"),
    "a.mat": lambda path, values: scipy.io.savemat(path, {"signal": values.T, "fs": 250}),
}


def fill(folder, kind="16.WAV", flat=False, series=X):
    names = []
    for i, (values, label) in enumerate(zip(series, y, strict=True)):
        path = folder / ("" if flat else label) / f"take{8 + i}_{kind}"
        path.parent.mkdir(exist_ok=True)
        WRITERS[kind](path, values)
        names.append(path.name)
    for stray in ".DS_Store", "README.txt", "notes.md", f"._take1_{kind}":
        (folder / stray).write_text("no recording")
        (path.parent / stray).write_text("no recording")
    return names


@pytest.mark.parametrize("n_channels", [1, 2])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_folder_for_each_class(tmp_path, kind, n_channels):
    fill(tmp_path, kind, series=[X[0, :n_channels, :30], *X[1:, :n_channels]])
    expected = X[:, :n_channels].copy()
    expected[0, :, 30:] = np.nan
    found, labels = read_dataset(tmp_path)
    assert_array_equal(found, expected.squeeze(), strict=True)
    assert_array_equal(labels, y)


@pytest.mark.parametrize(
    "table",
    [
        lambda names: pd.DataFrame({"file": names, "label": y})[::-1].to_csv(index=False),
        lambda names: pd.DataFrame({"animal": y, "clip": names}).to_csv(index=False, sep=";"),
        lambda names: pd.DataFrame({"file": names, "fold": 1, "class": y}).to_csv(),
        lambda names: "".join(f"{name[:-4]},{one}\n" for name, one in zip(names, y, strict=True)),
        lambda names: "".join(f"a\\{name}\t{one}\n" for name, one in zip(names, y, strict=True)),
    ],
)
def test_a_flat_folder_with_a_table_of_labels(tmp_path, table):
    names = fill(tmp_path, flat=True)
    assert read_dataset(tmp_path)[1] is None
    (tmp_path / "labels.csv").write_text(table(names))
    found, labels = read_dataset(tmp_path, labels=tmp_path / "labels.csv")
    assert_array_equal(found, X)
    assert_array_equal(labels, y)
    with pytest.raises(ValueError, match=r"labels\.csv looks like a table of labels"):
        read_dataset(tmp_path)


def test_labels_must_match_the_recordings(tmp_path):
    labels = dict(zip(fill(tmp_path, flat=True), y, strict=True))
    with pytest.warns(UserWarning, match="1 of the labels belong to no series"):
        read_dataset(tmp_path, labels=labels | {"other.wav": "cat"})
    del labels["take9_16.WAV"]
    with pytest.raises(ValueError, match="no label for 'take9_16"):
        read_dataset(tmp_path, labels=labels)


def test_labels_for_a_single_file(tmp_path):
    np.savetxt(tmp_path / "X.txt", X[:, 0])
    np.save(tmp_path / "X.npy", X[:, 0])
    pd.DataFrame(X[:, 0], index=list("abcdef")).add_prefix("t").to_csv(tmp_path / "X.csv")
    np.save(tmp_path / "y.npy", y)
    np.savetxt(tmp_path / "y.txt", y, "%s")
    pd.DataFrame({"id": list("abcdef"), "animal": y})[::-1].to_csv(tmp_path / "y.csv", index=False)
    for data, table in ("X.txt", "y.txt"), ("X.npy", "y.npy"), ("X.csv", "y.csv"):
        found, labels = read_dataset(tmp_path / data, labels=tmp_path / table)
        assert_array_equal(found, X[:, 0])
        assert_array_equal(labels, y)
    with pytest.raises(ValueError, match="5 labels for 6 series"):
        read_dataset(tmp_path / "X.npy", labels=y[:5])


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("dog/odd.wav", lambda path: write_wav(path, X[0], 16000), "16000, but others have 8000"),
        ("dog/odd.wav", lambda path: write_wav(path, X[0, :1]), "1 channel, but"),
        ("dog/odd.wav", lambda path: path.write_bytes(b""), "empty"),
        ("dog/odd.wav", lambda path: path.write_bytes(b"RIFF1234WAVEfmt "), "damaged"),
        ("dog/take12_16.WAV", lambda path: path.write_bytes(path.read_bytes()[:-40]), "cut short"),
        ("dog/odd.mp3", lambda path: path.write_bytes(b"ID3\x04"), "MP3"),
        ("dog/odd.npy", lambda path: np.save(path, X[0] * np.nan), "no values"),
        ("odd.wav", lambda path: write_wav(path, X[0]), "beside the classes"),
    ],
)
def test_a_bad_recording_is_named(tmp_path, name, damage, message):
    fill(tmp_path)
    damage(tmp_path / name)
    with pytest.raises(ValueError, match=f"{re.escape(str(Path(name)))}.*{message}"):
        read_dataset(tmp_path)


def test_splits_are_no_classes(tmp_path):
    for split in "train", "test":
        (tmp_path / split).mkdir()
        fill(tmp_path / split)
    with pytest.raises(ValueError, match="look like splits"):
        read_dataset(tmp_path)


def test_one_very_long_recording_is_not_padded_to(tmp_path):
    fill(tmp_path, series=[np.zeros((2, 10**6)), *X[1:]])
    found, _ = read_dataset(tmp_path)
    assert [one.shape[1] for one in found] == [10**6] + [40] * 5


def test_mat_and_npz_files(tmp_path):
    scipy.io.savemat(
        tmp_path / "set.mat", {"X": X, "labels": y.astype(object)}, do_compression=True
    )
    found, labels = read_dataset(tmp_path / "set.mat")
    assert_array_equal(found, X)
    assert_array_equal(labels, y)
    np.savez(tmp_path / "one.npz", recording=X[0], labels=np.arange(40) // 10)
    found, labels = read_dataset(tmp_path / "one.npz")
    assert (found.shape, labels.shape) == ((1, 2, 40), (40,))


def test_a_missing_library_names_its_extra(tmp_path, monkeypatch):
    pd.DataFrame({"a": [1]}).to_parquet(tmp_path / "data")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match=r"\[tables\]"):
        read_dataset(tmp_path / "data")


@pytest.mark.parametrize(("between", "classes"), [("", {"tremor"}), ("tremor", {"ann", "bob"})])
def test_a_column_that_marks_only_events_outranks_the_folders(tmp_path, between, classes):
    for name in ("ann", "bob"):
        rows = [
            f"{i},{i % 7 + len(name)},{'tremor' if 20 < i < 40 else between}" for i in range(60)
        ]
        (tmp_path / name).mkdir()
        (tmp_path / name / "day.csv").write_text("\n".join(["time,x,label", *rows]))
    assert set(read_recordings(tmp_path)._all_labels.tolist()) == classes
