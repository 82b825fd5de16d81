"""A model knows its rate, its channels, and what its training series were like."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from rstsf_gpu import Recordings, RSTSFTransformer, load_model, read_recordings
from tests.helpers import CLASSIFIERS, shifted, small

pytestmark = pytest.mark.filterwarnings("error")
series, y = shifted(40, 100, size=0.6)
X = np.stack([series, series[::-1] * 50 + 1000], axis=1)
data = Recordings(X, y, sampling_rate=200, channel_names=["C3", "C4"])


@pytest.fixture(params=[*CLASSIFIERS, RSTSFTransformer])
def answer(request, tmp_path):
    """How each estimator answers new input; a classifier after it was saved and loaded."""
    if request.param is RSTSFTransformer:
        fitted = RSTSFTransformer(2, backend="cpu").fit(data)
    else:
        small(request.param).fit(data).save(tmp_path / "model")
        fitted = load_model(tmp_path / "model")
    assert (fitted.sampling_rate_, fitted.channel_names_) == (200, ("C3", "C4"))
    return getattr(fitted, "predict_proba", None) or fitted.transform


def test_channels_are_matched_by_name(answer):
    shuffled = np.stack([X[:, 1], 0 * series, X[:, 0]], axis=1)
    names = ["C4", "spare", "C3"]
    assert_array_equal(answer(Recordings(shuffled, channel_names=names)), answer(X))
    assert_array_equal(answer([pd.DataFrame(one.T, columns=names) for one in shuffled]), answer(X))
    with pytest.raises(ValueError, match="leaves 'C4' missing"):
        answer(Recordings(X, channel_names=["C3", "Cz"]))


def test_another_rate_is_refused_with_the_remedy(answer):
    fast = data.resample(400)
    with pytest.raises(ValueError, match=r"at 400 Hz.*takes 200 Hz.*resample\(200\)"):
        answer(fast)
    assert len(answer(fast.resample(200))) == 40


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda values: 0 * values + 1000, "is dead"),
        (lambda values: (values - 1000) * 10 + 1000, "has a range of"),
        (lambda values: values / 32768, "has a range of"),
        (lambda values: values - 3000, "has a mean of"),
    ],
)
def test_unfamiliar_input_gets_one_warning(answer, change, message):
    new = np.tile(X, (10, 1, 1))
    new[397:, 1] = change(new[397:, 1])
    with pytest.warns(
        UserWarning, match=rf"series 397 \(and 2 more\), channel 'C4' {message}"
    ) as caught:
        answer(new)
    assert len(caught) == 1
    answer(new[:397] * 1.2)


def test_an_unfamiliar_length():
    fitted = small(unequal_length="pad").fit(data)
    fitted.predict(np.tile(X, 2)[:, :, :120])
    for length in 30, 130:
        with pytest.warns(UserWarning, match=f"the length is {length}, against 100 to 100"):
            fitted.predict(np.tile(X, 2)[:, :, :length])


def test_a_channel_that_is_often_dead_in_training_is_no_news():
    silent = X.copy()
    silent[::8, 0] = 0
    small().fit(silent, y).predict(silent)


def test_an_older_model_skips_the_check():
    model = load_model(Path(__file__).parents[1] / "fixtures/format2-padded.model")
    model.predict(np.zeros((1, 500)))
    assert (model.sampling_rate_, model.channel_names_) == (None, None)


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_explanations_need_no_rate(kind):
    fitted = small(kind).fit(data)
    assert fitted.score(data) == fitted.score(X, y)
    assert fitted.explain().describe(50) == fitted.explain(sampling_rate=200).describe(50)
    assert fitted.explain().describe(50) != fitted.explain(sampling_rate=100).describe(50)
    parts = fitted.explain().contributions(data[:2])
    assert_array_equal(parts.values, fitted.explain().contributions(X[:2]).values)


def test_a_model_recognises_its_training_series_and_no_others():
    rng = np.random.default_rng(0)
    coarse = rng.permuted(np.tile(np.arange(20), (80, 1)), axis=1)  # with equal means and extremes
    fitted = small().fit(coarse[:40], y)
    assert fitted._has_seen(list(coarse[30:].astype("f4"))).tolist() == [True] * 10 + [False] * 40


def test_a_model_reads_new_files_as_it_read_its_own(tmp_path):
    rng, labels = np.random.default_rng(0), np.arange(400) // 100 % 2
    for path in "old/ann", "old/bo", "new/cy":
        table = pd.DataFrame(
            rng.normal(size=(400, 2)) * (1 + 3 * labels[:, None]), columns=["x", "z"]
        )
        table["time (ms)"] = 20 * np.arange(400)
        table = (
            table.assign(label=labels) if "old" in path else table.assign(note="a").iloc[:, ::-1]
        )
        (tmp_path / path).mkdir(parents=True)
        table.to_csv(tmp_path / path / "day.csv", index=False)
    windows = read_recordings(tmp_path / "old").windows("1s", "0.5s")
    assert set(windows.groups) == {"ann", "bo"}
    small().fit(windows).save(tmp_path / "model")
    model = load_model(tmp_path / "model")
    new = model.read(tmp_path / "new")
    assert (new.shape, new.y, new.channel_names) == ((15, 2, 50), None, ("x", "z"))
    assert_array_equal(model.predict(new)[::2], labels[::50])


def test_new_files_are_resampled_from_the_rate_that_was_given(tmp_path):
    np.savez(tmp_path / "set.npz", X=X, y=y)
    for slow in (
        read_recordings(tmp_path / "set.npz", sampling_rate=200, resample=100),
        read_recordings(tmp_path / "set.npz", sampling_rate=200).resample(100),
    ):
        windows = slow.windows(25)
        small().fit(windows).save(tmp_path / "model")
        assert_array_equal(load_model(tmp_path / "model").read(tmp_path / "set.npz").X, windows.X)
    late = read_recordings(tmp_path / "set.npz", sampling_rate=200).windows(50, 20).resample(100)
    assert_array_equal(small().fit(late).read(tmp_path / "set.npz").starts, late.starts)
    with pytest.raises(ValueError, match="present rate must be known"):
        small().fit(data.resample(100).windows(25)).read(tmp_path / "set.npz")


def test_a_constant_channel_stays_familiar_however_its_mean_is_rounded():
    steady = np.stack([series, np.full_like(series, 0.1)], axis=1)
    fitted = small(unequal_length="stretch").fit(steady, y)
    fitted.predict([one[:, : 60 + i] for i, one in enumerate(steady)])
    fitted.predict(steady.astype(np.float32))
    steady[:, 1] = 0.11
    with pytest.warns(UserWarning, match="channel 1 has a mean of 0.11"):
        fitted.predict(steady)


def test_new_labels_are_text_if_the_models_are(tmp_path):
    fitted = small().fit(series, np.where(y == 0, "1", "noise"))
    np.savez(tmp_path / "new.npz", X=series[y == 0], y=np.ones(np.sum(y == 0), int))
    assert fitted.score(fitted.read(tmp_path / "new.npz")) == 1


def test_an_uncut_recording_is_told_to_be_cut():
    fitted = small().fit(data.windows(20))
    with pytest.raises(ValueError, match=r"Cut it as in training, with Recordings\.windows"):
        fitted.predict(data)


def test_a_dead_sensor_warns_in_every_call(answer):
    dead = X[:1].copy()
    dead[:, 1] = 1000
    with warnings.catch_warnings(record=True, action="default") as caught:
        for _ in range(3):
            answer(dead)
    assert len(caught) == 3


@pytest.mark.parametrize("ends_in_gap", [True, False])
def test_a_window_that_is_mostly_gaps_is_named(answer, ends_in_gap):
    values = np.hstack(X[:3])
    values[:, 104:200] = np.nan
    values[:, 199] = np.nan if ends_in_gap else values[:, 200]
    windows = Recordings([values], ids=["ann"], sampling_rate=200).windows(100)
    with pytest.warns(
        UserWarning, match=r"window at 0.5 s of 'ann', channel \S+ is mostly gaps: 95%"
    ):
        answer(windows)


def test_scattered_gaps_are_news_only_where_channels_are_combined():
    is_lost = np.random.default_rng(0).random(X.shape) < 0.05
    is_lost[:, :, -1] = False
    scattered, shared = (np.where(lost, np.nan, X) for lost in (is_lost, is_lost[:, :1]))
    combining = small(combine_channels=True).fit(X, y)
    with pytest.warns(UserWarning, match="lack only some of the channels"):
        combining.predict(scattered)
    combining.predict(shared)
    small().fit(X, y).predict(scattered)
    small(combine_channels=True).fit(scattered, y).predict(scattered)
