"""Patterns with a field that stands twice, and with folders of any depth."""

import numpy as np
import pytest

from rstsf_gpu import read_recordings

pytestmark = pytest.mark.filterwarnings("error")


def fill(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(folder / name, np.random.default_rng(0).normal(size=20))


def test_a_field_that_stands_twice_may_hold_the_mark_of_its_end(tmp_path):
    fill(tmp_path, "head_shake/head_shake_1.npy", "nod/nod_2.npy", "nod/other_3.npy")
    data = read_recordings(tmp_path, pattern="{label}/{label}_*.npy")
    assert data.y.tolist() == ["head_shake", "nod"]


def test_two_stars_at_the_end_take_all_below(tmp_path):
    fill(tmp_path, "nod/1.npy", "shake/old/2.npy")
    assert read_recordings(tmp_path, pattern="{label}/**").y.tolist() == ["nod", "shake"]


def test_a_channel_that_stands_twice_joins_its_files(tmp_path):
    fill(tmp_path, "flow/nod_flow.npy", "heat/nod_heat.npy")
    data = read_recordings(tmp_path, pattern="{channel}/{label}_{channel}.npy")
    assert data.channel_names == ("flow", "heat")
    assert data.ids.tolist() == ["*/nod_*.npy"]
