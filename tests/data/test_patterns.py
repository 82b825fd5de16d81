"""Labels, groups and channels from the paths of a folder's files."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import read_dataset, read_recordings
from tests.data.test_folders import write_wav
from tests.helpers import link

pytestmark = pytest.mark.filterwarnings("error")


def fill(folder, *names, rate=8000):
    for i, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_wav(folder / name, np.full((1, 40), i / 64), rate)


def table(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(path, index=False)


@pytest.mark.parametrize(
    ("pattern", "labels", "groups"),
    [
        ("{group}/{label}_*.wav", ["nod", "shake"], ["ann", "bo"]),
        ("**/*_{label}.wav", [1, 2, 3], None),
        ("{group}/*_{group}_{label}.wav", [1], ["ann"]),
        ("bo/{label}_*", ["shake"], None),
    ],
)
def test_a_pattern_picks_files_and_takes_fields(tmp_path, pattern, labels, groups):
    fill(tmp_path, "ann/nod_ann_1.wav", "bo/shake_x_2.wav", "old/deep/nod_3.wav")
    data = read_recordings(tmp_path, pattern=pattern)
    assert data.y.tolist() == labels
    assert (groups and data.groups.tolist()) == groups
    assert ("passed over" in repr(data)) == (len(labels) < 3)


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("{class}/*", "the field {class}"),
        ("{label}{group}", "nothing to mark"),
        ("{label/*", "brace"),
        ("/{label}/*", "within the folder"),
        ("*a" * 19 + "b", "no file matches.*It has 'aaa"),
    ],
)
def test_a_wrong_pattern_is_named(tmp_path, pattern, message):
    fill(tmp_path, "a" * 100 + ".wav")
    with pytest.raises(ValueError, match=message):
        read_recordings(tmp_path, pattern=pattern)


def test_a_file_for_each_sensor_on_its_own_clock(tmp_path):
    fast, slow = np.arange(200) / 100, np.arange(0, 2.1, 0.04)
    for take in "nod/1", "shake/1":
        table(tmp_path / take / "acc.csv", time_s=fast, x=np.sin(fast), z=np.cos(3 * fast))
        table(tmp_path / take / "heat.csv", time_ms=1000 * slow, value=np.sin(2 * slow))
    data = read_recordings(tmp_path, pattern="{label}/*/{channel}.csv")
    assert (data.channel_names, data.sampling_rate) == (("acc x", "acc z", "heat"), 100)
    assert data.ids.tolist() == ["nod/1/*.csv", "shake/1/*.csv"]
    assert_allclose(data.X[1], [np.sin(fast), np.cos(3 * fast), np.sin(2 * fast)], atol=1e-3)
    (tmp_path / "shake/1/heat.csv").unlink()
    with pytest.raises(ValueError, match=r"shake.1.\*\.csv: it has 2 channels"):
        read_recordings(tmp_path, pattern="{label}/*/{channel}.csv")


def test_folders_below_the_classes_are_groups(tmp_path):
    fill(tmp_path, "nod/ann/1.wav", "nod/ann/2.wav", "nod/bo/1.wav", "shake/bo/1.wav")
    assert read_recordings(tmp_path).groups.tolist() == ["ann", "ann", "bo", "bo"]
    assert read_recordings(tmp_path, group_column=None).groups is None
    fill(tmp_path, "shake/ann/1.wav")
    with pytest.warns(UserWarning, match="same sub-folders, 'ann', 'bo'.*Set pattern"):
        read_recordings(tmp_path)


@pytest.mark.parametrize(
    ("inside", "labels", "groups"),
    [
        ("aabb", [1, 1, 2, 2], None),
        ("abab", list("abab"), list("1122")),
        ("aaaa", [1, 1, 2, 2], None),
    ],
)
def test_labels_in_the_files_count_unless_the_folders_say_the_same(
    tmp_path, inside, labels, groups
):
    for i, label in enumerate(inside):
        table(
            tmp_path / str(1 + i // 2) / f"{i}.csv", time=range(9), x=np.sin(range(9)), label=label
        )
    data = read_recordings(tmp_path)
    assert data.y.tolist() == labels
    assert (data.groups if data.groups is None else data.groups.tolist()) == groups


def test_what_is_passed_over_is_mentioned(tmp_path):
    fill(tmp_path, "nod/1.wav", "nod/2.wma", "shake/1.wav", "shake/photo.jpg")
    with pytest.warns(UserWarning, match=r"1 file passed over \(1 .wma\), such as nod/2.wma"):
        assert len(read_recordings(tmp_path)) == 2


def test_rates_must_agree_or_be_converted(tmp_path):
    fill(tmp_path, "nod/1.wav", "shake/1.wav")
    fill(tmp_path, "shake/2.wav", rate=8100)
    with pytest.raises(ValueError, match=r"8100, but others have 8000 Hz\. Set resample"):
        read_recordings(tmp_path)
    assert read_recordings(tmp_path, resample=4000).shape == (3, 20)
    with pytest.warns(UserWarning, match="own rate is 8.00 Hz"):
        assert read_recordings(tmp_path, sampling_rate=100).sampling_rate == 100


def test_a_device_keeps_only_roughly_to_its_rate(tmp_path):
    for step in 51, 52, 54:
        table(tmp_path / f"{step}.csv", time_ms=step * np.arange(30), x=np.sin(range(30)))
    with pytest.warns(UserWarning, match="54.csv has a sampling rate of 18.5"):
        assert read_recordings(tmp_path).sampling_rate == pytest.approx(1000 / 52, rel=1e-5)


def test_stereo_is_mixed_down(tmp_path):
    write_wav(tmp_path / "1.wav", np.array([[0.5, 0], [0.25, 0.5]]))
    write_wav(tmp_path / "2.wav", np.array([[0.5, 0]]))
    assert_array_equal(read_recordings(tmp_path, mono=True).X, [[0.375, 0.25], [0.5, 0]])


def test_names_match_in_any_unicode_form(tmp_path):
    fill(tmp_path, unicodedata.normalize("NFD", "grün_1.wav"))
    assert read_recordings(tmp_path, labels={"grün_1.wav": "a"}).y == "a"
    assert read_recordings(tmp_path, pattern="grün_{label}.wav").y == 1


def test_each_folder_is_read_once_however_it_is_linked(tmp_path):
    fill(tmp_path, *(f"c{i}/1.wav" for i in range(10)))
    link(tmp_path / "a_latest", tmp_path / "c3")
    for i, j in np.ndindex(10, 10):
        (tmp_path / f"c{i}/to{j}").symlink_to(tmp_path / f"c{j}", target_is_directory=True)
    with pytest.warns(UserWarning, match="101 links to folders that are read already.*a_latest"):
        assert read_recordings(tmp_path).y.tolist() == [f"c{i}" for i in range(10)]


def test_a_folder_that_is_too_deep(tmp_path):
    fill(tmp_path, "a/" * 70 + "1.wav")
    with pytest.raises(ValueError, match="over 64 deep"):
        read_recordings(tmp_path)


@pytest.mark.parametrize("name", ["participant", "speaker", "subject"])
def test_a_column_gives_the_groups_where_folders_give_the_labels(tmp_path, name):
    for label, person in np.ndindex(2, 2):
        table(tmp_path / f"c{label}/{person}.csv", x=[1, 3, 2], z=[2, 1, 3], **{name: person})
    data = read_recordings(tmp_path)
    assert (data.channel_names, data.groups.tolist()) == (("x", "z"), [0, 1, 0, 1])
    table(tmp_path / "c1/2.csv", x=[1, 3, 2], z=[2, 1, 3])
    with pytest.warns(UserWarning, match="2.csv does not say whose it is"):
        assert read_recordings(tmp_path).groups is None


def test_a_flat_folder_has_the_labels_in_its_files(tmp_path):
    for name in "ab":
        table(tmp_path / f"{name}.csv", x=np.sin(range(20)), label=name)
    assert read_recordings(tmp_path).y.tolist() == ["a", "b"]
    table(tmp_path / "c.csv", x=np.sin(range(20)), label=np.repeat(["b", "a"], 10))
    assert read_recordings(tmp_path).windows(10).y.tolist() == list("aabbba")
    with pytest.warns(UserWarning, match="so y is None"):
        assert read_dataset(tmp_path)[1] is None


@pytest.mark.parametrize("resample", [None, 20])
def test_a_slower_sensor_may_have_the_labels_and_the_subject(tmp_path, resample):
    table(tmp_path / "acc.csv", time_s=np.arange(200) / 100, x=np.sin(range(200)))
    slow = {"time_ms": np.arange(100) * 20, "x": np.cos(range(100)), "subject": "ann"}
    table(tmp_path / "gyro.csv", **slow, label=np.repeat(["a", "b"], [25, 75]))
    windows = read_recordings(tmp_path, pattern="{channel}.csv", resample=resample).windows("0.1s")
    assert windows.y.tolist() == ["a"] * 5 + ["b"] * 15
    assert set(windows.groups) == {"ann"}
