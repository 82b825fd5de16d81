"""`adapt`: a few examples of a person whose signal differs."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import recall_score

from rstsf_gpu import MultiScaleRSTSFClassifier, Recordings, RSTSFRegressor, evaluate, load_model
from tests.helpers import bursts, detector, per_step, small

pytestmark = pytest.mark.filterwarnings("ignore:.*unlike the training")
NAMES = np.array(["low", "mid", "top"])


def voice(codes, seed, pitch=0.0):
    """The classes are tones 0.2 apart, and a person's are all higher by `pitch`."""
    rng = np.random.default_rng(seed)
    pitches = 0.6 + 0.2 * codes + pitch + rng.normal(0, 0.025, len(codes))
    return np.sin(
        np.outer(pitches, np.arange(96)) + rng.uniform(0, 7, (len(codes), 1))
    ) + 0.5 * rng.normal(size=(len(codes), 96))


@cache
def classifier():
    codes = np.resize(np.repeat([0, 1, 2], [12, 3, 1]), 320)  # one is rare
    return small(MultiScaleRSTSFClassifier).fit(voice(codes, 0), NAMES[codes])


def recalls(model, **person):
    codes = np.arange(300) % 3
    return recall_score(NAMES[codes], model.predict(voice(codes, 1, **person)), average=None)


def test_five_examples_a_class_mend_it_and_leave_the_old_model():
    few, old = np.arange(15) % 3, classifier()
    before = pickle.dumps(old._model.linear), old.get_params()
    new = old.adapt(voice(few, 2, 0.13), NAMES[few])
    assert recalls(old, pitch=0.13).mean() < 0.7
    assert recalls(new, pitch=0.13).min() > 0.9
    assert (pickle.dumps(old._model.linear), old.get_params()) == before


@pytest.mark.parametrize("few", [[0], [0] * 5, [2] * 40, [0, 1] * 5, [0] * 500 + [1]])
def test_examples_of_some_classes_do_not_erase_the_others(few):
    new = classifier().adapt(voice(np.array(few), 2), NAMES[few])
    assert recalls(new).min() > 0.8


def test_copies_of_one_example_do_no_harm():
    assert (
        recalls(classifier().adapt(voice(np.zeros(1), 2).repeat(9, axis=0), ["low"] * 9)).min()
        > 0.8
    )


def test_it_saves_streams_and_explains(tmp_path):
    few = np.arange(15) % 3
    unsaved = classifier().adapt(voice(few, 2, 0.13), NAMES[few])
    unsaved.save(tmp_path / "model")
    new, X = load_model(tmp_path / "model"), voice(few, 3, 0.13)
    assert_array_equal(new.stream(96).push(X.ravel()).label, unsaved.predict(X))
    parts = new.explain().contributions(X)
    assert_allclose(
        parts.base + parts.values.sum(axis=1), new.predict_proba(X).max(axis=1), atol=1e-6
    )


def test_the_person_is_no_longer_strange_and_their_examples_are_known():
    few = np.arange(15) % 3
    examples = Recordings(voice(few, 2) + 20, NAMES[few])
    new, X = classifier().adapt(examples), voice(np.arange(90) % 3, 3) + 20
    assert classifier().novelty(X).min() == 1
    assert np.mean(new.novelty(X) > 0.95) < 0.15
    with pytest.warns(UserWarning, match="own training data"):
        evaluate(new, examples)


def test_a_regressor_learns_a_persons_offset(tmp_path):
    y = np.random.default_rng(0).uniform(0, 2, 300)
    old = small(RSTSFRegressor).fit(voice(y[:200], 0), 100 * y[:200])
    old.adapt(voice(y[:8], 1), 100 * y[:8] + 60).save(tmp_path / "model")
    new, X = load_model(tmp_path / "model"), voice(y[200:], 2)
    errors = [np.abs(one.predict(X) - 100 * y[200:] - 60).mean() for one in (old, new)]
    assert errors[0] > 50 > 17 > errors[1]
    parts = new.explain().contributions(X)
    assert_allclose(parts.base + parts.values.sum(axis=1), new.predict(X), atol=1e-3)


@pytest.mark.parametrize("form", ["partly labelled", "windows", "array"])
def test_a_detector_finds_a_new_persons_fainter_episodes(form):
    old = detector(MultiScaleRSTSFClassifier, live=True).fit(bursts(4, 2000, size=3))
    day, later = bursts(1, 2000, size=1.2, seed=1), bursts(1, 5000, size=1.2, seed=2)
    labels = np.ma.masked_where(np.arange(2000) > 900, per_step(day, 0))
    X, y = Recordings(day.X, [labels], sampling_rate=20), None
    if form != "partly labelled":
        X = old.windows(day)[:90:2]
    if form == "array":
        X, y = X.X, X.y
    new = old.adapt(X, y)
    assert new.score(later) > max(old.score(later) + 0.15, 0.6)
    assert_array_equal(new.stream().push(later.X[0]).label, new.predict(later))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (["low", "odd"], "not learnt 'odd'"),
        (["low"], "inconsistent|2 series"),
        (None, "as y"),
        (["low", None], "no usable"),
    ],
)
def test_bad_labels_are_named(y, message):
    with pytest.raises(ValueError, match=message):
        classifier().adapt(voice(np.zeros(2), 0), y)


def test_it_needs_a_linear_part():
    X, y = voice(np.arange(20) % 2, 0), np.arange(20) % 2
    with pytest.raises(ValueError, match="Only a multi-scale model"):
        small(RSTSFRegressor, multiscale=False).fit(X, y).adapt(X, y)
    with pytest.raises(ValueError, match="Only a multi-scale model"):
        detector().fit(bursts(3, 1500)).adapt(bursts(1, 1500))


@pytest.mark.parametrize(("few", "pitch"), [([0, 1, 2] * 5, 0.13), ([0] * 5, 0), ([1], 0)])
def test_novelty_holds_after_it(few, pitch):
    new = classifier().adapt(voice(np.array(few), 2, pitch), NAMES[few])
    X = voice(np.resize(np.repeat([0, 1, 2], [12, 3, 1]), 160), 3, pitch)
    assert np.mean(new.novelty(X) > 0.95) < 0.2
    assert np.mean(new.novelty(voice(np.full(30, 9), 4)) > 0.95) > 0.9


def test_a_wrong_target_does_little_harm_or_is_refused():
    y = np.random.default_rng(0).uniform(0, 2, 300)
    old = small(RSTSFRegressor).fit(voice(y[:200], 0), y[:200])
    slip = y[:10] + 7 * (np.arange(10) == 3)
    assert old.adapt(voice(y[:10], 1), slip).score(voice(y[200:], 2), y[200:]) > 0.85
    with pytest.raises(ValueError, match=r"Series 3 .* Check its unit"):
        old.adapt(voice(y[:10], 1), slip**2)
    with pytest.raises(ValueError, match="needs some series"):
        old.adapt(Recordings(voice(y[:10], 1), y[:10])[:0])
