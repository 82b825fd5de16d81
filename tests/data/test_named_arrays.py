"""MAT files of every version, and NumPy's archives."""

import io
import struct
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from rstsf_gpu import read_recordings

from .writers import cells, element, mat_5, mat_73, matrix

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

rng = np.random.default_rng(0)
X = rng.normal(size=(12, 3, 30))
y = np.arange(12) % 2
WORDS = np.array(["nod", "shäke"])[y]
PEOPLE = np.arange(12) // 3
TRIALS = [X[i, :, : 19 + i] for i in range(12)]
PADDED = np.where(np.arange(30) < np.arange(19, 31)[:, None, None], X, np.nan)
VERSIONS = {"5": mat_5, "7": lambda arrays: mat_5(arrays, do_compression=True), "7.3": mat_73}


@pytest.fixture
def read_bytes(tmp_path):
    def read(content, **options):
        (tmp_path / "set").write_bytes(content)
        return read_recordings(tmp_path / "set", **options)

    return read


@pytest.fixture(params=VERSIONS)
def read(read_bytes, request):
    return lambda arrays, **options: read_bytes(VERSIONS[request.param](arrays), **options)


def npz(**arrays):
    np.savez(out := io.BytesIO(), **arrays)
    return out.getvalue()


@pytest.mark.parametrize("labels", [y, WORDS, cells(WORDS.tolist()), cells(y.tolist())])
def test_series_labels_groups_and_rate(read, labels):
    found = read({"X": X, "y": labels, "subject_id": PEOPLE, "fs": 250, "note": "by the sea"})
    assert_array_equal(found.X, X)
    assert found.y.tolist() == labels.tolist()
    assert_array_equal(found.groups, PEOPLE)
    assert found.sampling_rate == 250


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_numbers_of_every_type(read, dtype):
    values = np.abs(20 * X).astype(dtype)
    assert_array_equal(read({"X": values}).X, values, strict=True)


def test_version_4(read_bytes):
    found = read_bytes(mat_5({"X": X[:, 0], "y": y, "fs": 50}, format="4"))
    assert_array_equal(found.y, y)
    assert_array_equal(found.X, X[:, 0])
    assert found.sampling_rate == 50
    big_endian = struct.pack(">5i", 1000, 1, 30, 0, 4) + b"val\0" + X[0, 0].astype(">f8").tobytes()
    assert_array_equal(read_bytes(big_endian).X, X[:1, 0])


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_cell_for_each_trial(read, turn):
    found = read({"trials": cells([turn(one) for one in TRIALS]), "labels": y})
    assert_array_equal(found.X, PADDED)
    assert_array_equal(found.y, y)
    assert_array_equal(read({"trials": cells([turn(one) for one in X])}).X, X)


def test_cells_of_one_channel_or_of_unlike_channels(read):
    assert_array_equal(read({"trials": cells([one[0] for one in TRIALS])}).X, PADDED[:, 0])
    with pytest.raises(ValueError, match="same number of channels"):
        read({"trials": cells([X[0, :2, :20], *X[1:]]), "labels": y})


def test_a_struct_for_each_trial(read):
    trials = np.empty(12, [(name, object) for name in ("signal", "label", "subject", "fs")])
    for i in range(12):
        trials[i] = TRIALS[i], str(WORDS[i]), PEOPLE[i], 100
    for key in None, "trials.signal", "signal":
        found = read({"trials": trials}, key=key)
        assert_array_equal(found.X, PADDED)
        assert_array_equal(found.y, WORDS)
        assert_array_equal(found.groups, PEOPLE)
        assert found.sampling_rate == 100
    with pytest.warns(UserWarning, match="'X' is read as the series, though 'trials"):
        assert read({"X": X[:, 0], "trials": trials}).y is None


def test_settings_are_no_series(read):
    rig = {"signal": X[0, 0], "setup": {"gains": np.eye(3)}, "marks": cells([y[:3], y[:4]])}
    assert_array_equal(read({"rig": rig}, label_column=None).X, X[:1, 0])


def test_two_structs_keep_their_own_labels_and_rates(read):
    sets = {"train": {"X": X, "y": y, "fs": 10}, "test": {"X": X + 1, "y": 1 - y, "fs": 20}}
    with pytest.raises(ValueError, match=r"'train\.X'.*Set key"):
        read(sets)
    for key in "train.X", "train":
        found = read(sets, key=key)
        assert_array_equal(found.X, X)
        assert_array_equal(found.y, y)
        assert found.sampling_rate == 10
    assert_array_equal(read(sets, key="test.X", label_column="y").y, 1 - y)
    assert read({**sets, "test": {"X": X}}, key="test.X").y is None


def test_splits_that_are_told_apart_by_name(read_bytes):
    content = npz(X_train=X, y_train=y, X_test=X[:4], y_test=1 - y[:4])
    assert_array_equal(read_bytes(content, key="X_test").y, 1 - y[:4])


def test_several_rates(read):
    assert read({"rig": {"g": X[0, 0], "sr": 8000, "rate": 30}}).sampling_rate == 8000
    arrays = {"g": X[0, 0], "sr": 8000, "fs": 30}
    with pytest.warns(UserWarning, match="several sampling rates.*Set sampling_rate"):
        assert read(arrays).sampling_rate is None
    assert read(arrays, sampling_rate=30).sampling_rate == 30


def test_a_key_with_a_star(tmp_path):
    for i in range(2):
        scipy.io.savemat(tmp_path / f"{i}.mat", {f"R{i}_near": X[i, 0], f"R{i}_far": X[i, 1]})
    assert_array_equal(read_recordings(tmp_path, key="*_near").X, X[:2, 0])
    assert "no labels" in repr(read_recordings(tmp_path / "0.mat", key="*_near"))
    with pytest.raises(ValueError, match=r"key='R\*' names; found 'R0_near'"):
        read_recordings(tmp_path, key="R*")


def test_trials_along_the_last_axis(read):
    for axes in (2, 1, 0), (1, 2, 0):
        assert_array_equal(read({"x": X.transpose(axes), "y": y}).X, X)
    assert_array_equal(read({"x": X[:, 0].T, "y": y}).X, X[:, 0])
    short = {"x": X[:, 0, :8].T, "y": y}
    with pytest.raises(ValueError, match="layout='wide' if each column"):
        read(short)
    assert_array_equal(read(short, layout="wide").X, X[:, 0, :8])


def test_one_hot_labels(read_bytes):
    for rows in np.eye(3)[y + 1], np.eye(3, dtype=bool)[y + 1].T:
        assert_array_equal(read_bytes(npz(X=X, y=rows)).y, y + 1)
    with pytest.raises(ValueError, match="one-hot rows with a single 1"):
        read_bytes(npz(X=X, y=np.ones((12, 2))))


def test_which_array_gives_the_groups(read_bytes):
    content = npz(X=X, y=y, groups=PEOPLE, site=PEOPLE // 2, days=y[:5])
    assert_array_equal(read_bytes(content).groups, PEOPLE)
    assert_array_equal(read_bytes(content, group_column="site").groups, PEOPLE // 2)
    assert read_bytes(content, group_column=None).groups is None
    for wrong in "days", "town", 1:
        with pytest.raises(ValueError, match="group_column"):
            read_bytes(content, group_column=wrong)
    assert_array_equal(read_bytes(npz(X=X, kind=y, speaker=PEOPLE)).y, y)
    alone = read_bytes(npz(X=X, speaker=PEOPLE))  # then the speakers are to be told apart
    assert (alone.y.tolist(), alone.groups) == (PEOPLE.tolist(), None)


def opaque(name):
    flags = element(6, struct.pack("<II", 17, 0))
    return element(14, flags + element(1, name) + element(1, b"MCOS") + element(1, b"string"))


def test_what_cannot_be_read_matters_only_as_labels(read_bytes):
    content = mat_5({"X": X, "links": scipy.sparse.eye(3), "z": 1j * y, "kind": y})
    assert_array_equal(read_bytes(content + opaque(b"note") + opaque(b"place")).y, y)
    with pytest.raises(ValueError, match=r"'labels' holds neither.*cellstr"):
        read_bytes(content + opaque(b"labels"))


def test_a_type_code_that_does_not_exist(read_bytes):
    """SciPy's reader would look it up outside its table."""
    with pytest.raises(ValueError, match=r"set: .*damaged.*type 9999"):
        read_bytes(mat_5({}) + matrix(6, (1, 2), element(9999, bytes(16))))


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_version_73_reads_no_other_file(tmp_path, read_bytes, way):
    h5py = pytest.importorskip("h5py")
    other = str(tmp_path / "other")
    with h5py.File(other, "w") as file:
        file["X"] = X

    def lead_out(file):
        if way == "link":
            file["X"] = h5py.ExternalLink(other, "X")
        elif way == "storage":
            file.create_dataset("X", (4, 8), "u1", external=[(other, 0, 32)])
        else:
            layout = h5py.VirtualLayout(X.shape, X.dtype)
            layout[:] = h5py.VirtualSource(other, "X", X.shape)
            file.create_virtual_dataset("X", layout)

    with pytest.raises(ValueError, match="another file"):
        read_bytes(mat_73({}, lead_out))


def test_only_version_73_needs_the_extra(read_bytes, monkeypatch):
    content = mat_73({"X": X})
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert_array_equal(read_bytes(mat_5({"X": X})).X, X)
    with pytest.raises(ImportError, match=r"h5py.*\[recordings\]"):
        read_bytes(content)


def test_version_73_with_classes_that_matlab_did_not_write(read_bytes):
    def retype(file):
        for name, matrix_class in ("X", "double"), ("y", "char"):
            file[name].attrs["MATLAB_class"] = matrix_class  # a text of variable length

    content = mat_73({"X": X, "y": WORDS}, retype)
    assert_array_equal(read_bytes(content, label_column=None).X, X)
    with pytest.raises(ValueError, match="'y' holds neither"):
        read_bytes(content)
