"""Saving, loading, and files that must be refused."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import MultiScaleRSTSFClassifier, load_model
from rstsf_gpu._saving import container
from tests.helpers import CLASSIFIERS, shifted, small

X, y = shifted(30, 24, 3)
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(tmp_path):
    small(MultiScaleRSTSFClassifier, n_estimators=3, n_intervals=1).fit(X, y).save(
        tmp_path / "model"
    )
    return tmp_path / "model"


@pytest.mark.parametrize("kind", CLASSIFIERS)
@pytest.mark.parametrize(
    "labels",
    [y.astype(np.int8), y > 0, np.array(["é", "=1", "b"])[y], y.astype(str).astype(object)],
)
def test_a_loaded_model_is_the_same_model(kind, labels, tmp_path):
    frame = pd.DataFrame(X).add_prefix("t")
    options = {
        "class_weight": {labels[0]: 2.0},
        "aggregations": ["mean", "iqr"],
        "max_memory": "1GB",
    }
    fitted = small(kind, **options).fit(frame, labels)
    fitted.save(tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert type(loaded) is kind
    assert loaded.get_params() == fitted.get_params()
    assert set(vars(loaded)) == set(vars(fitted))
    assert_array_equal(loaded.predict_proba(frame + 0.3), fitted.predict_proba(frame + 0.3))
    assert_array_equal(loaded.predict(frame), fitted.predict(frame), strict=True)
    assert loaded.explain().describe() == fitted.explain().describe()
    assert_array_equal(
        loaded.explain().contributions(frame).values, fitted.explain().contributions(frame).values
    )


def test_a_random_state_is_saved(tmp_path):
    fitted = small(random_state=np.random.RandomState(5)).fit(X, y)
    fitted.save(tmp_path / "model")
    assert load_model(tmp_path / "model").random_state.rand() == fitted.random_state.rand()


@pytest.mark.parametrize("name", ["format1-rstsf", "format1-multiscale"])
def test_released_formats_still_open(name):
    """These files are never regenerated: they stand for the models that users have saved."""
    record, loaded = (
        json.loads((FIXTURES / f"{name}.json").read_text()),
        load_model(FIXTURES / f"{name}.model"),
    )
    series = [np.array(one) for one in record["series"]]
    assert_allclose(loaded.predict_proba(series), record["probabilities"], atol=1e-6)
    assert loaded.predict(series).tolist() == record["labels"]
    assert_allclose(loaded.explain().top_intervals(1)["class_means"][0], record["class_means"])


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        small().fit(X, y).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_truncated_flipped_and_newer_files(path):
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for at in [*range(40), *rng.integers(len(whole), size=40)]:
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 64]) + whole[at + 1 :]):
            path.write_bytes(content)
            with pytest.raises(
                ValueError, match=r"Cannot load .*(truncated|corrupted|newer|not an rstsf)"
            ):
                load_model(path)
    path.write_bytes(whole[:8] + b"\2" + whole[9:])
    with pytest.raises(ValueError, match=r"format 2, newer.*upgrade"):
        load_model(path)


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        *[("forest.child", 0, v) for v in (0, -1, 2**31 - 1)],
        *[("forest.child", -1, 3), ("forest.feature", 0, 10**6), ("forest.feature", 0, -2)],
        *[("forest.roots", 1, 10**6), ("forest.threshold", 0, np.nan), ("linear.feature", 0, -1)],
        *[("intervals", (0, column), v) for column in range(5) for v in (-1, 10**6)],
        ("scale", 0, 0),
    ],
)
def test_a_bad_index_under_a_good_checksum(path, name, place, value):
    header, arrays = container.read(path)
    arrays[name][place] = value
    container.write(path, header, arrays)
    with pytest.raises(ValueError, match="corrupted"):
        load_model(path)


def test_every_part_is_checked(path):
    header, arrays = container.read(path)
    broken = [
        (header, arrays | {name: array[:-1]})
        for name, array in arrays.items()
        if len(array) and name != "forest.roots"
    ]
    for key in ("estimator", "parameters", "width", "length", "representations", "linear_share"):
        broken += [(header | {key: value}, arrays) for value in (None, -1, 10**12, "x", ["x"])]
    for parts in broken:
        container.write(path, *parts)
        with pytest.raises(ValueError, match="Cannot load"):
            load_model(path)


def test_a_declared_size_is_checked_before_allocating(path, monkeypatch):
    dumps = json.dumps
    monkeypatch.setattr(
        json, "dumps", lambda _: dumps({"arrays": [["scale", "<f8", [2**30, 2**30]]]})
    )
    container.write(path, {}, {})
    with pytest.raises(ValueError, match="declares more bytes"):
        load_model(path)
