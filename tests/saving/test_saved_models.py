"""Saving, loading, and files that must be refused."""

import json
import os
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import MultiScaleRSTSFClassifier, Recordings, load_model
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


@pytest.mark.parametrize("generator", ["MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64"])
def test_a_random_state_is_saved(tmp_path, generator):
    fitted = small(random_state=np.random.RandomState(getattr(np.random, generator)(5))).fit(X, y)
    fitted.random_state.normal()  # leaves a second value waiting
    fitted.save(tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert_array_equal(loaded.random_state.normal(size=9), fitted.random_state.normal(size=9))


def test_a_random_state_of_format_1_is_read(path):
    header, arrays = container.read(path)
    name, key, *rest = np.random.RandomState(5).get_state()
    header["parameters"]["random_state"] = {"random_state": {"tuple": [name, key.tolist(), *rest]}}
    container.write(path, header, arrays)
    assert load_model(path).random_state.rand() == np.random.RandomState(5).rand()


@pytest.mark.parametrize("kind", CLASSIFIERS)
@pytest.mark.parametrize(
    ("labels", "weights", "options"),
    [
        (y.astype(np.longdouble), None, {"class_weight": {np.longdouble(1): Fraction(1, 3)}}),
        (y.astype(">i2"), None, {"max_features": np.longdouble(0.5)}),
        (y.astype("m8[s]"), None, {}),
        (y, np.where(y == 1, 1e-310, 1), {}),
        (y, np.where(y == 1, 1e-310, 1e308), {"class_weight": None}),
        (y, None, {"class_weight": {0: 1e308, 1: 1e-310}}),
        (y, y != 1, {}),
    ],
)
def test_whatever_is_saved_loads(tmp_path, kind, labels, weights, options):
    fitted = small(kind, **options).fit(X, labels, weights)
    fitted.save(tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert_array_equal(loaded.predict(X), fitted.predict(X))
    assert loaded.classes_.dtype == fitted.classes_.dtype.newbyteorder("=")
    assert_array_equal(loaded.predict_proba(X), fitted.predict_proba(X))
    assert loaded.explain().describe()


def test_what_would_not_load_is_not_saved(path):
    before, fitted = path.read_bytes(), small().fit(X, y)
    with pytest.raises(ValueError, match=r"Cannot save .* cannot hold .* a complex"):
        fitted.set_params(class_weight={1j: 2}).save(path)
    fitted.set_params(class_weight=None)._model.importances[0] = np.nan
    with pytest.raises(ValueError, match=r"Cannot save .*importances"):
        fitted.save(path)
    assert path.read_bytes() == before


def test_the_largest_numbers_can_be_described():
    assert "inf" in "".join(small().fit(X * 3e307, y).explain().describe(1000))


@pytest.mark.parametrize("name", sorted(path.stem for path in FIXTURES.glob("*.model")))
def test_released_formats_still_open(name):
    """These files are never regenerated: they stand for the models that users have saved."""
    record, loaded = (
        json.loads((FIXTURES / f"{name}.json").read_text()),
        load_model(FIXTURES / f"{name}.model"),
    )
    series = [np.array(one) for one in record["series"]]
    if "episodes" in record:
        series = Recordings(series, sampling_rate=loaded.estimator_.sampling_rate_)
        episodes = loaded.detect(series)[["id", "start", "end", "label"]]
        assert list(map(list, episodes.tolist())) == record["episodes"]
    if "novelty" in record:
        assert_allclose(loaded.novelty(series), record["novelty"])
    if "intervals" in record:
        assert_allclose(loaded.predict_interval(series), record["intervals"], atol=1e-6)
    else:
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
    path.write_bytes(whole[:8] + b"\x63" + whole[9:])
    with pytest.raises(ValueError, match=r"format 99, newer.*upgrade"):
        load_model(path)


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        *[("forest.child", 0, v) for v in (0, -1, 2**31 - 1)],
        *[("forest.child", -1, 3), ("forest.feature", 0, 10**6), ("forest.feature", 0, -2)],
        *[("forest.roots", 1, 10**6), ("forest.threshold", 0, np.nan), ("linear.feature", 0, -1)],
        *[("intervals", (0, column), v) for column in range(5) for v in (-1, 10**6)],
        ("scale", 0, 0),
        *[("class_means", (0, 0), v) for v in (np.inf, np.nan)],
        ("class_means", slice(None), np.nan),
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
        # Of these, any count will do.
        if len(array) and name not in ("forest.roots", "familiar.fingerprints", "novelty.held_out")
    ]
    for key in (
        "estimator",
        "parameters",
        "width",
        "length",
        "resizing",
        "representations",
        "linear_share",
    ):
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


def test_a_pair_may_not_read_an_unmixed_channel(path):
    header, arrays = container.read(FIXTURES / "format2-multiscale.model")
    arrays |= {
        "unmixing.levels": np.zeros(2),
        "unmixing.fast": np.eye(2),
        "unmixing.slow": np.eye(2),
    }
    container.write(path, header, arrays)
    load_model(path)
    header["representations"] = [name.replace("_ch1", "_ch3") for name in header["representations"]]
    container.write(path, header, arrays)
    with pytest.raises(ValueError, match="corrupted"):
        load_model(path)
