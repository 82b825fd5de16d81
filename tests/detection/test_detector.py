"""The detector, from recordings to episodes."""

import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import cohen_kappa_score
from sklearn.model_selection import GridSearchCV

from rstsf_gpu import (
    Recordings,
    RSTSFDetector,
    RSTSFRegressor,
    evaluate,
    load_model,
    read_recordings,
)
from rstsf_gpu._saving import container
from tests.helpers import CLASSIFIERS, bursts, detector, per_step, small

TRAIN, TEST = bursts(), bursts(3, seed=1)


@pytest.fixture(scope="module")
def fitted():
    return detector().fit(TRAIN)


def painted(episodes, data, row):
    steps = np.full(data._lengths[row], "calm", "U5")
    for one in episodes[episodes.id == data.ids[row]]:
        steps[round(one.start * 20) : round(one.end * 20)] = one.label
    return steps


@pytest.mark.parametrize("kind", CLASSIFIERS)
@pytest.mark.parametrize("live", [False, True])
def test_it_finds_the_episodes_of_new_people(kind, live):
    model = detector(kind, live=live).fit(TRAIN)
    episodes = model.detect(TEST)
    assert episodes.dtype.names == ("id", "start", "end", "label", "probability")
    assert set(episodes.label) == {"burst"}
    assert (episodes.probability > 0.5).all()
    truth, found = (
        np.hstack([one(row) for row in range(3)])
        for one in (lambda r: per_step(TEST, r), lambda r: painted(episodes, TEST, r))
    )
    assert model.score(TEST) == pytest.approx(cohen_kappa_score(truth, found))
    assert model.score(TEST) > 0.75


def test_predictions_are_for_each_window_whatever_is_labelled(fitted):
    partly = TEST.relabel({"calm": None})
    windows = fitted.windows(partly)
    assert_array_equal(windows.starts, TEST.windows("2s", "0.5s").starts)
    assert_array_equal(windows.y.mask, fitted.windows(TEST).y == "calm")
    probabilities = fitted.predict_proba(partly)
    assert_allclose(probabilities.sum(axis=1), 1)
    assert_array_equal(fitted.predict(TEST), fitted.classes_[probabilities.argmax(axis=1)])
    assert_array_equal(fitted.predict_proba(TEST[1]), probabilities[windows.ids == TEST.ids[1]])


def test_an_event_shorter_than_half_a_window_is_found():
    model = detector(window="12s", step="1s").fit(bursts(size=3))
    data = bursts(3, size=3, seed=1)
    assert "burst" not in data.windows("12s", "1s").y
    assert evaluate(model, data).scores["episodes_found"] > 0.9


def test_a_live_detector_knows_nothing_of_the_future():
    model = detector(live=True).fit(TRAIN)
    model._rule = model._rule._replace(lean=1.0, smoothing=2.0)
    whole = model.predict_proba(TEST[0])
    early = model.predict_proba(Recordings(TEST.X[0][None, :, :1000], sampling_rate=20))
    assert_array_equal(early, whole[: len(early)])


def test_without_a_background_episodes_tile_and_without_a_rate_times_are_steps():
    data = bursts(sampling_rate=None)
    episodes = detector(window=40, step=13, background=None).fit(data).detect(data[1:3])
    for row in 1, 2:
        own = episodes[episodes.id == data.ids[row]]
        assert_array_equal(np.r_[own.start, data._lengths[row]], np.r_[0, own.end])
        assert (own.label[1:] != own.label[:-1]).all()


def test_no_episode_spans_a_pause_or_a_dropout(fitted, tmp_path):
    steps = np.arange(1200)
    X = np.random.default_rng(0).normal(size=(2, 1200))
    X[0] += 3 * np.sin(1.3 * steps) * (abs(steps - 300) < 100)
    X[0] += 3 * np.sin(1.3 * steps) * (abs(steps - 900) < 150)
    X[1, 850:950] = np.nan
    seconds = steps / 20 + 3600 * (steps >= 303)
    times = pd.Timestamp("2026-01-05 22:00") + pd.to_timedelta(seconds.round(2), "s")
    pd.DataFrame({"time": times, "x": X[0], "z": X[1]}).to_csv(tmp_path / "night.csv", index=False)
    with pytest.warns(UserWarning, match="across a pause"):
        episodes = fitted.detect(read_recordings(tmp_path / "night.csv"))
    episodes = episodes[episodes.end - episodes.start > 3]
    assert_allclose(episodes.start, [10, 3615.15, 3637.5, 3646], atol=1.1)
    assert_allclose([episodes.end[0], episodes.start[1]], [15.15, 3615.15], atol=1e-4)
    assert episodes.end[2] < episodes.start[3]
    elapsed = (episodes.end_time - np.datetime64("2026-01-05T22:00")) / np.timedelta64(1, "s")
    assert_allclose(elapsed, episodes.end, atol=1e-4)


def test_the_budget_sets_the_false_alarms_on_new_people():
    train, test = bursts(8, size=0.55), bursts(10, size=0.55, seed=1)
    strict, loose = (
        evaluate(detector(false_alarms_per_hour=limit), train, test=test).scores
        for limit in (5, 150)
    )
    assert strict["false_alarms_per_hour"] < 25 < loose["false_alarms_per_hour"] < 225
    assert strict["episodes_found"] + 0.1 < loose["episodes_found"]
    assert loose["normal_time_in_alarm"] < 0.25


@pytest.mark.parametrize(
    ("data", "told"),
    [
        (bursts(1, 8000), "by time"),
        (bursts(events=[True, False, False, False, False]), "for 'burst', for want of a second"),
        (bursts(3, groups=["a"] * 3), "by recording, since no class has two groups"),
    ],
)
def test_too_few_people_work_and_are_told(data, told):
    with pytest.warns(UserWarning, match=f"may not hold for new people.*{told}"):
        model = detector().fit(data)
    assert model.score(TEST) > 0.6


@pytest.mark.filterwarnings("error")
def test_people_with_no_event_or_no_label_are_no_trouble():
    data = bursts(6, events=[True, False, True])
    labels = [per_step(data, row) for row in range(6)]
    labels[0] = [None] * len(labels[0])
    model = detector().fit(Recordings(data.X, labels, groups=data.groups, sampling_rate=20))
    assert model.score(TEST) > 0.75
    assert len(model.detect(bursts(1, events=False, seed=2))) <= 1


def test_a_single_brief_episode_gives_no_threshold():
    labels = np.where(abs(np.arange(1000) - 500) < 15, "burst", "calm")
    data = Recordings(TRAIN.X[0][None, :, :1000], [labels], sampling_rate=20)
    with pytest.warns(UserWarning) as caught:
        model = detector().fit(data)
    assert "too few episodes" in str(caught[-1].message)
    assert_array_equal(model.predict(data), model.estimator_.predict(model.windows(data)))


def test_noise_and_a_long_step_are_told():
    with pytest.warns(UserWarning, match="hardly better than chance"):
        detector().fit(bursts(8, size=0))
    with pytest.warns(UserWarning, match="episodes lie at no window's middle"):
        detector(step="8s").fit(TRAIN)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, np.zeros((3, 500)), "takes Recordings"),
        ({}, TRAIN.windows(40), "cuts its own windows"),
        ({}, Recordings(TRAIN.X, sampling_rate=20), "no labels"),
        ({}, bursts(events=False), "only 'calm'"),
        ({}, Recordings(TRAIN.X, [0.5] * 5, sampling_rate=20), "numeric targets"),
        ({"background": "rest"}, TRAIN, "one of the labels, 'burst', 'calm'"),
        ({"background": None, "false_alarms_per_hour": 1}, TRAIN, "needs a background"),
        ({"false_alarms_per_hour": -1}, TRAIN, "not negative"),
        ({"window": 9, "false_alarms_per_hour": 1}, bursts(sampling_rate=None), "rate"),
        ({"window": "1h"}, TRAIN, "as long as a window"),
        ({"window": 2.5}, TRAIN, "window must be"),
        ({"estimator": RSTSFRegressor()}, TRAIN, "estimator must be"),
    ],
)
def test_bad_input_names_its_cause(options, data, message):
    with pytest.raises(ValueError, match=message):
        detector(**options).fit(data)


def test_new_recordings_are_checked(fitted):
    with pytest.raises(NotFittedError):
        detector().detect(TEST)
    with pytest.raises(ValueError, match="sampled at 40 Hz"):
        fitted.detect(TEST.resample(40))
    assert_array_equal(fitted.detect(bursts(3, seed=1, sampling_rate=None)), fitted.detect(TEST))


@pytest.mark.parametrize("template", [None, small(class_weight={"burst": 2.0})])
def test_it_saves_clones_and_explains(tmp_path, template):
    model = RSTSFDetector(
        timedelta(seconds=2), 20, estimator=template, background="calm", random_state=1
    )
    model.fit(TRAIN[:3]).save(tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert repr(loaded) == repr(model)
    assert set(vars(loaded)) == set(vars(model))
    for twin in loaded, pickle.loads(pickle.dumps(model)), clone(loaded).fit(TRAIN[:3]):
        assert_array_equal(twin.detect(TEST), model.detect(TEST))
    assert loaded.explain().describe(3) == model.explain().describe(3)
    windows = model.windows(TEST)[:5]
    parts = model.explain().contributions(windows, "burst")
    assert_allclose(
        parts.base + parts.values.sum(axis=1),
        model.estimator_.predict_proba(windows)[:, 0],
        atol=1e-6,
    )


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("rule", [2, 0, False]),
        ("rule", [0, 1e9, False]),
        ("rule", [0]),
        ("background", 2),
        ("parameters", {"window": 1, "estimator": 3}),
    ],
)
def test_a_corrupt_detector_is_refused(fitted, tmp_path, key, value):
    fitted.save(tmp_path / "model")
    header, arrays = container.read(tmp_path / "model")
    header["detector"][key] = value
    container.write(tmp_path / "model", header, arrays)
    with pytest.raises(ValueError, match="Cannot load"):
        load_model(tmp_path / "model")


def test_scikit_learn_can_choose_its_window():
    search = GridSearchCV(detector(), {"window": [2, "2s"]}, cv=TRAIN.folds(2), refit=False)
    assert search.fit(TRAIN).best_params_ == {"window": "2s"}


def test_every_backend_gives_the_same_episodes(other_backend):
    data = bursts(3, 700, size=3)
    found = []
    for name in "cpu", other_backend:
        template = small(
            backend=name, n_intervals=1, representations=["periodogram"], aggregations=["mean"]
        )
        found.append(detector(window=16, step=16, estimator=template).fit(data).predict_proba(data))
    assert_allclose(*found, atol=1e-6)


def test_only_a_common_class_is_thinned():
    data = bursts(3)
    fitted = detector(step=1).fit(data)
    windows = fitted.windows(data)
    is_learnt = fitted.estimator_._has_seen(windows)
    assert is_learnt[windows.y == "burst"].all()
    assert 1000 <= is_learnt[windows.y == "calm"].sum() < 1200
    assert fitted.score(bursts(2, seed=1)) > 0.8
    with pytest.warns(UserWarning, match="own training data"):
        evaluate(fitted, data)


def test_stretches_are_placed_by_the_models_rate(tmp_path):
    np.save(tmp_path / "new.npy", bursts(1, seed=1).X)
    fitted = detector().fit(bursts(3))
    data = fitted.read(tmp_path / "new.npy", labels=[(0, 10, "calm"), (10, 12.5, "burst")])
    assert np.flatnonzero(per_step(data, 0) == "burst").tolist() == list(range(200, 250))


def test_labels_of_the_events_alone_are_told_and_can_be_completed(fitted):
    events = TRAIN.relabel({"calm": None})
    with pytest.raises(ValueError, match=r"only 'burst'.*relabel\(\{None"):
        detector().fit(events)
    with pytest.warns(UserWarning, match="false alarms cannot be counted"):
        scores = evaluate(fitted, TEST.relabel({"calm": None})).scores
    assert np.isnan(scores["false_alarms_per_hour"])
    completed = detector().fit(events.relabel({None: "calm"}))
    assert_array_equal(completed.detect(TEST), fitted.detect(TEST))
    with pytest.raises(ValueError, match="No time step"):
        evaluate(detector(), TRAIN, test=TEST.relabel({"calm": None, "burst": None}))


def test_a_weight_for_a_class_that_an_inner_fold_lacks():
    labels = [per_step(TRAIN, row).astype("U9") for row in range(5)]
    labels[0][500:510] = "knock"
    data = Recordings(TRAIN.X, labels, groups=TRAIN.groups, sampling_rate=20)
    with pytest.warns(UserWarning):
        model = detector(estimator=small(class_weight={"knock": 3})).fit(data)
    assert model.score(TEST) > 0.75
