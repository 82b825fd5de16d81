"""Renaming, merging and dropping labels."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rstsf_gpu import Recordings, load_model, read_recordings
from tests.helpers import per_step, shifted, small

X, y = shifted(12, 20, 4)


def test_series_are_renamed_merged_and_dropped():
    data = Recordings(X, y, groups=np.arange(12) // 2)
    found = data.relabel({0: None, 1: "a", "2": "a"})
    assert found.y.tolist() == ["a", "a", "3"] * 3
    assert_array_equal(found.X, X[y > 0])
    assert_array_equal(found.groups, data.groups[y > 0])
    assert data.relabel({1: 0, 0: 1.0}).y.tolist()[:4] == [1, 0, 2, 3]
    assert_array_equal(data.y, y)


def test_time_steps_lose_their_label_and_stay():
    steps = np.arange(20) // 5
    data = Recordings(X[:2], [steps, 0 * steps]).relabel({0: None, 1: "walk", 2: "walk", 3: "run"})
    assert per_step(data, 0).tolist() == [None] * 5 + ["walk"] * 10 + ["run"] * 5
    assert per_step(data, 1).mask.all()
    with pytest.warns(UserWarning, match="5 unlabelled"):
        assert data.windows(5).y.tolist() == ["walk", "walk", "run"]


def test_slips_are_told():
    data = Recordings(X, y)
    with pytest.warns(UserWarning, match="found no '7' among the labels, '0', '1'"):
        data.relabel({0: 1, 7: 1})
    for mapping, message in [
        ({"a": 1}, "found no 'a'"),
        ([1], "takes a dict"),
        ({0: 0.5}, "whole"),
    ]:
        with pytest.raises(ValueError, match=message):
            data.relabel(mapping)
    with pytest.raises(ValueError, match="needs labels"):
        Recordings(X).relabel({0: 1})


def test_a_model_reads_new_files_with_the_same_names(tmp_path):
    for row, label in enumerate(y):
        (tmp_path / "data" / str(label)).mkdir(parents=True, exist_ok=True)
        np.savetxt(tmp_path / "data" / str(label) / f"{row}.txt", X[row])
    data = (
        read_recordings(tmp_path / "data")
        .relabel({0: None, 1: "a"})
        .relabel({"a": "b", 2: "b", 3: "c"})
    )
    small().fit(data).save(tmp_path / "model")
    assert load_model(tmp_path / "model").read(tmp_path / "data").y.tolist() == list("bbbbbbccc")


def test_what_is_unlabelled_can_be_named():
    steps = np.ma.masked_equal(np.arange(20) // 5 % 3, 0)
    data = Recordings(X[:2], [steps, [None] * 20]).relabel({None: "calm", 1: None})
    assert per_step(data, 0).tolist() == np.repeat(["calm", None, "2", "calm"], 5).tolist()
    assert per_step(data, 1).tolist() == ["calm"] * 20
    assert Recordings(X[:3], [1, None, 2]).relabel({None: 0}).y.tolist() == [1, 0, 2]
