"""`evaluate`, against scikit-learn's scores and timescoring's."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import metrics
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, cross_val_predict
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from rstsf_gpu import Evaluation, Recordings, RSTSFRegressor, RSTSFTransformer, evaluate, load_model
from rstsf_gpu._evaluation.answers import Answers
from tests.helpers import CLASSIFIERS, bursts, detector, per_step, shifted, small

pytestmark = pytest.mark.filterwarnings("ignore:.*(effect, from only|unlike the training)")


def people(n_classes=2, size=0.5, seed=0):
    """Uneven groups in shuffled rows, and a last class that is rare."""
    rng = np.random.default_rng(seed)
    X, y = shifted(240, 32, n_classes, seed, size)
    kept = rng.permutation(np.flatnonzero((y < n_classes - 1) | (rng.random(240) < 0.25)))
    groups = rng.choice(list("abcdef"), len(kept), p=[0.35, 0.25, 0.15, 0.1, 0.1, 0.05])
    return Recordings(X[kept], np.array(["z", "y", "x"])[y[kept]], groups=groups)


def by_scikit_learn(truth, predicted, probabilities, classes, sought):
    columns = [(truth == one, probabilities[:, list(classes).index(one)]) for one in sought]
    return {
        "accuracy": metrics.accuracy_score(truth, predicted),
        "balanced_accuracy": metrics.balanced_accuracy_score(truth, predicted),
        "kappa": metrics.cohen_kappa_score(truth, predicted),
        "macro_f1": metrics.f1_score(truth, predicted, average="macro"),
        "auc": np.mean([metrics.roc_auc_score(*one) for one in columns]),
        "average_precision": np.mean([metrics.average_precision_score(*one) for one in columns]),
    }


@pytest.mark.parametrize("kind", CLASSIFIERS)
@pytest.mark.parametrize(("n_classes", "sought"), [(2, "y"), (3, "xyz")])
def test_a_classifier_by_folds(kind, n_classes, sought):
    data, model = people(n_classes), small(kind)
    found = evaluate(model, data, folds=3)
    assert not hasattr(model, "classes_")
    assert found.split == "3 folds, by group"
    expected = cross_val_predict(model, data, data.y, cv=data.folds(3, 0), method="predict")
    assert_array_equal(found.predicted, expected)
    assert_array_equal(found.truth, data.y)
    assert all(len(set(found.fold_numbers[data.groups == one])) == 1 for one in "abcdef")
    arrays = data.y, found.predicted, found.probabilities
    assert found.scores == pytest.approx(by_scikit_learn(*arrays, found.classes, sought))
    assert all(low <= found.scores[name] <= high for name, (low, high) in found.ranges.items())
    assert 0 < np.ptp(found.ranges["accuracy"]) < 0.4
    record = found.by_group[found.by_group.group == "a"][0]
    own = by_scikit_learn(*(one[data.groups == "a"] for one in arrays), found.classes, sought)
    assert {name: record[name] for name in own} == pytest.approx(own)
    assert found.pooled is None


def test_random_state_gives_other_splits_by_group():
    data = Recordings(*shifted(48, 8), groups=np.arange(48) // 4)
    a, b, c = (
        evaluate(small(), data, folds=3, random_state=seed).fold_numbers for seed in (1, 1, 2)
    )
    assert_array_equal(a, b)
    assert metrics.adjusted_rand_score(a, c) < 1


def test_a_regressor_and_whole_numbered_targets():
    X, y = shifted(90, 24, 5)
    found = evaluate(small(RSTSFRegressor), X, y, groups=np.arange(90) // 9)
    assert found.scores["rmse"] == pytest.approx(
        metrics.root_mean_squared_error(y, found.predicted)
    )
    assert found.scores["mae"] == pytest.approx(metrics.mean_absolute_error(y, found.predicted))
    assert found.scores["r2"] == pytest.approx(metrics.r2_score(y, found.predicted))
    assert 0.8 < found.scores["coverage"] <= 1
    assert found.by_group.r2[3] == pytest.approx(metrics.r2_score(y[27:36], found.predicted[27:36]))


@pytest.mark.parametrize("n_groups", [5, 20])
def test_ranges_cover_the_truth_when_people_differ(n_groups):
    rng, n_covered = np.random.default_rng(0), 0
    groups = np.arange(n_groups).repeat(40)
    for _ in range(100):
        is_right = rng.random(len(groups)) < rng.beta(3, 1.5, n_groups)[groups]
        data = Recordings._of(np.zeros((len(groups), 1)), groups=groups)
        answers = Answers(data, np.arange(2), np.eye(2)[is_right * 1]).beside(0 * groups + 1)
        low, high = Evaluation(answers, "").ranges["accuracy"]
        n_covered += low < 2 / 3 < high
    assert 88 <= n_covered < 100


@pytest.mark.parametrize("n_ill", [1, 3])
def test_a_resample_without_the_rare_class_does_not_flatter_the_range(n_ill):
    groups = np.arange(10).repeat(20)
    data = Recordings._of(np.zeros((200, 1)), groups=groups)
    always_well = Answers(data, np.arange(2), np.eye(2)[0 * groups]).beside(1 * (groups < n_ill))
    centre = np.mean(Evaluation(always_well, "").ranges["balanced_accuracy"])
    assert_allclose(centre, 0.5 if n_ill > 1 else np.nan)


def test_a_perfect_score_on_few_people_has_a_wide_range():
    data = Recordings._of(np.zeros((120, 1)), groups=np.arange(6).repeat(20))
    truth = np.arange(120) % 2
    found = Evaluation(Answers(data, np.arange(2), np.eye(2)[truth]).beside(truth), "")
    assert_allclose(found.ranges["accuracy"], stats.binomtest(6, 6).proportion_ci())
    calm = evaluate(detector().fit(bursts()), bursts(2, events=False, seed=3))
    hours = calm.by_group["n"].sum() / 20 / 3600
    assert_allclose(calm.ranges["false_alarms_per_hour"], [0, stats.chi2.ppf(0.975, 2) / 2 / hours])


def test_a_diagnosis_that_one_person_has_is_not_scored_by_person():
    tones = np.sin(np.outer(0.3 * np.arange(1, 7), np.arange(600)))
    data = Recordings(
        tones + np.random.default_rng(0).normal(size=(6, 600)), np.arange(6) == 0, groups=range(6)
    )
    with pytest.warns(UserWarning, match="same group lies on both sides"):
        assert evaluate(small(), data.windows(50)).pooled is None


def test_a_recording_without_a_window_is_named():
    data = bursts(2, seed=1)
    data.X[1][0] = np.nan
    with pytest.warns(
        UserWarning, match="windows are left out|No window of 'p11' is usable"
    ) as caught:
        found = evaluate(detector().fit(bursts()), data)
    assert len(caught) == 2
    assert "without 'p11'" in found.split


@pytest.mark.parametrize("kind", [*CLASSIFIERS, RSTSFRegressor])
def test_a_diagnosis_is_pooled_by_person(kind):
    rng = np.random.default_rng(0)
    is_ill = np.arange(12) % 3 == 0
    signals = [rng.normal(size=rng.integers(300, 900)) + 0.3 * one for one in is_ill.repeat(2)]
    groups = np.repeat([f"p{i}" for i in range(12)], 2)
    windows = Recordings(signals, is_ill.repeat(2) * 1, groups=groups).windows(20)
    windows = windows[rng.permutation(len(windows))]
    model = small(kind, **{} if kind is RSTSFRegressor else {"class_prior": "uniform"})
    found = evaluate(model, windows, folds=4)
    pooled = found.pooled
    assert sorted(pooled.ids[pooled.truth == 1]) == ["p0", "p3", "p6", "p9"]
    assert "one answer for each of the 12 groups" in str(found)

    records = model.fit(windows).predict_groups(windows)
    own = windows[windows.groups == records.group[2]]
    assert records.n_series[2] == len(own)
    if kind is RSTSFRegressor:
        assert_allclose(
            pooled.predicted[2], found.predicted[windows.groups == pooled.ids[2]].mean()
        )
        assert_allclose(records.prediction[2], model.predict(own).mean())
    else:
        assert pooled.scores["auc"] > 0.95 > 0.85 > found.scores["auc"]
        assert_allclose(records["p(1)"][2], model.predict_proba(own)[:, 1].mean())
        assert_array_equal(records.label, records["p(1)"] > 0.5)
    with pytest.raises(ValueError, match="groups must be known"):
        model.predict_groups(windows.X)


def test_a_saved_model_says_when_people_overlap(tmp_path):
    X, y = shifted(60)
    small().fit(X[:40], y[:40], groups=np.arange(40) // 10 + 1234567).save(tmp_path / "model")
    assert b"1234567" not in (tmp_path / "model").read_bytes()
    model = load_model(tmp_path / "model")
    assert (
        evaluate(model, X[40:], y[40:], groups=["new"] * 20).split == "a test set, with new groups"
    )
    assert evaluate(model, X[40:], y[40:]).split == "a test set"
    with pytest.warns(UserWarning, match="shares the groups '1234568'"):
        evaluate(model, X[40:], y[40:], groups=["new", "1234568"] * 10)
    with pytest.warns(UserWarning, match="own training data"):
        evaluate(model, X[:40], y[:40])


def test_labels_that_the_model_lacks_are_scored_as_missed():
    train, (X, y) = Recordings(*shifted()), shifted(30, 48, 3, seed=1)
    with pytest.warns(UserWarning, match="'2' were never seen"):
        found = evaluate(small(), train, test=Recordings(X, y))
    assert found.classes.tolist() == [0, 1, 2]
    assert found.scores["accuracy"] == pytest.approx(np.mean(found.predicted == y))


def test_folds_that_are_given_are_questioned():
    data = people()
    assert evaluate(small(), data, folds=GroupKFold(2)).split == "2 folds, by group"
    with pytest.warns(UserWarning, match="same group on both sides"):
        evaluate(small(), data, folds=KFold(2))
    with pytest.warns(UserWarning, match="same series on both sides"):
        evaluate(small(), np.tile(data.X, (2, 1)), np.tile(data.y, 2), folds=KFold(2))
    with pytest.raises(ValueError, match="more than once"):
        evaluate(small(), data, folds=ShuffleSplit(9, random_state=0))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (RSTSFTransformer(), {}, "got RSTSFTransformer"),
        (small(), {"folds": 3, "test": people()}, "not both"),
        (small(), {"folds": "many"}, "folds must be"),
        (small(), {"folds": 1}, "must be from 2"),
        (small(), {"test": np.zeros((2, 32))}, "test must be Recordings"),
        (small(), {"groups": [None] * len(people())}, "groups has no entry"),
        (small(), {"merge": 5}, "are for a detector"),
    ],
)
def test_bad_arguments_name_their_cause(model, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate(model, people(), **options)


@pytest.mark.parametrize("rules", [(0, 0, 0, 60), (1, 2, 3, 4)])
def test_a_detector_is_scored_as_timescoring_does(rules):
    data = bursts(6, size=0.7, events=[True, True, False])
    before, after, merge, longest = (one and f"{one}s" for one in rules)
    found = evaluate(
        detector(), data, folds=3, tolerance=(before, after), merge=merge, longest=longest
    )
    truths = [per_step(data, row) == "burst" for row in range(6)]
    # At 1 Hz, since timescoring rounds to tenths of a second.
    rules = EventScoring.Parameters(20 * rules[0], 20 * rules[1], 0, 20 * rules[3], 20 * rules[2])
    alarms = []
    for truth, record in zip(truths, found.by_group, strict=True):
        own = found.episodes[found.episodes.id == record.group]
        alarms.append(
            Annotation(
                [(round(20 * a), round(20 * b)) for a, b in zip(own.start, own.end, strict=True)],
                1,
                len(truth),
            )
        )
        expected = EventScoring(Annotation(truth, 1), alarms[-1], rules)
        assert (record.episodes, record.found, record.false_alarms) == (
            expected.refTrue,
            expected.tp,
            expected.fp,
        )
        assert record.false_alarms_per_hour == pytest.approx(expected.fpRate * 20 / 24)
    truth, alarms = np.hstack(truths), np.hstack([one.mask for one in alarms])
    assert found.counts["false_alarms"] > 0 and 0 < found.counts["found"] < found.counts["episodes"]
    assert found.scores["normal_time_in_alarm"] == pytest.approx(alarms[~truth].mean())
    assert found.scores["kappa"] == pytest.approx(metrics.cohen_kappa_score(truth, alarms))


def test_the_delay_of_a_live_detector_includes_the_wait_for_its_window():
    train, test = bursts(size=4), bursts(3, size=4, seed=1)
    later, live = (evaluate(detector(live=one), train, test=test) for one in (False, True))
    assert later.scores["delay"] < 0.3
    assert live.scores["delay"] == pytest.approx(1.25, abs=0.3)


def test_an_endless_alarm_is_many_false_ones():
    model = detector().fit(bursts())
    model._rule = model._rule._replace(offsets=np.array([99.0, 0]))
    data = bursts(2, seed=1)
    found = evaluate(model, data)
    assert found.scores["episodes_found"] == found.scores["normal_time_in_alarm"] == 1
    # It is cut into parts of three usual episodes, and each part without an episode is false.
    truths = [per_step(data, row) == "burst" for row in range(2)]
    edges = np.flatnonzero(np.diff(np.hstack(truths)))
    part = 3 * int(np.median(edges[1::2] - edges[::2]))
    parts = [one[i : i + part] for one in truths for i in range(0, len(one), part)]
    assert found.counts["false_alarms"] == sum(not one.any() for one in parts) > 10


def test_a_lone_recording_is_split_by_time_and_a_lone_patient_is_told():
    with pytest.warns(UserWarning, match="may not hold"):
        found = evaluate(detector(), bursts(1, 9000), folds=3)
    assert "by time" in found.split
    assert (np.diff(found.fold_numbers) >= 0).all()
    assert found.scores["kappa"] > 0.7
    with pytest.raises(ValueError, match="All of 'burst' lies in one fold"):
        evaluate(detector(), bursts(3, events=[False, False, True]), random_state=2)


def page_of(write, tmp_path, *data):
    write(tmp_path / "page.html", *data)
    page = re.sub(r'src="data:[^"]*"', "", (tmp_path / "page.html").read_text(encoding="utf-8"))
    assert not re.search(r"\b(nan|inf)\b", page)
    return page


@pytest.mark.parametrize("background", ["calm", None])
def test_a_detectors_report_shows_the_worst_recordings(tmp_path, background):
    model, data = detector(background=background).fit(bursts()), bursts(6, seed=1)
    data.X[4][0] = np.random.default_rng(0).normal(size=data.X[4].shape[1])
    page = page_of(model.save_report, tmp_path, data)
    assert re.findall(r"Recording (p\d+)", page)[0] == "p14"
    assert ("Found against false" in page) == bool(background)
    assert all(part in page for part in ("By group", "with new groups", "What it relies on"))
    assert page_of(evaluate(model, data).save_report, tmp_path).count("<img") == 3 + bool(
        background
    )
    assert "no labels" in page_of(model.save_report, tmp_path, Recordings(data.X))
    calm = page_of(model.save_report, tmp_path, bursts(1, events=False, seed=3))
    assert ("0 of 0 episodes" in calm) == bool(background)


def test_a_classifiers_report_shows_the_worst_recordings(tmp_path):
    model = small().fit(bursts().windows(40))
    data = bursts(5, events=[True] * 4 + [False], seed=1)
    data.X[4][0] += 3 * np.sin(1.3 * np.arange(data.X[4].shape[1]))  # flat, and wrong throughout
    page = page_of(model.save_report, tmp_path, data.windows(40))
    assert re.findall(r"Recording (p\d+)", page)[0] == "p14"
