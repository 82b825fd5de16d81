"""`novelty`: known series are ranked evenly, and others high."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

from rstsf_gpu import RSTSFRegressor, load_model
from rstsf_gpu._method import samples
from rstsf_gpu._method.novelty import Clouds
from tests.helpers import CLASSIFIERS, bursts, shifted, small

KINDS = [*CLASSIFIERS, RSTSFRegressor]
pytestmark = pytest.mark.filterwarnings("error")


def tones(y, seed=0, hum=0):
    rng, steps = np.random.default_rng(seed), np.arange(128)
    phases = 0.3 * (1 + np.c_[y]) * steps + rng.uniform(0, 7, (len(y), 1))
    return np.sin(phases) + np.c_[hum] * np.sin(2.9 * steps) + 0.7 * rng.normal(size=phases.shape)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shares", [[1, 1, 1], [20, 3, 1]])
def test_one_known_series_in_twenty_is_turned_away_and_most_others(kind, shares):
    y = np.resize(np.repeat([0, 1, 3], shares), 360)
    model = small(kind, n_estimators=100).fit(tones(y), y)
    known, other = model.novelty(tones(y, 1)), model.novelty(tones(np.full(100, 5), 2))
    assert np.mean(known > 0.95) < 0.1
    assert 0.25 < known.mean() < 0.65
    assert roc_auc_score(np.arange(460) >= 360, np.r_[known, other]) > 0.9
    assert np.mean(model.novelty(np.random.default_rng(3).normal(size=(100, 128))) > 0.95) > 0.6


@pytest.mark.parametrize("kind", KINDS)
def test_with_groups_it_holds_for_new_people(kind):
    def people(seed):
        rng, groups = np.random.default_rng(seed), np.arange(400) // 20
        y = np.arange(400) % 2
        pitches = rng.uniform(1, 3, 20)[groups, None]
        return tones(y, seed) + 0.7 * np.sin(pitches * np.arange(128)), y, groups

    X, y, groups = people(0)
    model = small(kind).fit(X, y, groups=groups)
    assert np.mean(model.novelty(people(1)[0]) > 0.95) < 0.12


@pytest.mark.parametrize("kind", KINDS)
def test_repeated_rows_do_not_make_new_ones_strange(kind):
    y = np.arange(100) % 2
    model = small(kind).fit(np.tile(tones(y), (3, 1)), np.tile(y, 3))
    assert np.mean(model.novelty(tones(y, 1)) > 0.95) < 0.2


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_the_same_alone_in_a_batch_and_from_a_file(kind, tmp_path):
    X, y = shifted(80, n_classes=3)
    model = small(kind).fit(X[:60], y[:60])
    model.save(tmp_path / "model")
    found = model.novelty(X[60:])
    assert len(set(found)) > 5
    assert_array_equal(np.hstack([model.novelty(one[None]) for one in X[60:]]), found)
    assert_array_equal(load_model(tmp_path / "model").novelty(X[60:]), found)


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_other_backends_agree(kind, other_backend):
    X, y = shifted(40, 24)
    model = small(kind, n_intervals=1).fit(X[:30], y[:30])
    expected = model.novelty(X[30:])
    assert_allclose(model.set_params(backend=other_backend).novelty(X[30:]), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_is_as_strange_as_can_be_and_needs_no_warning(kind):
    X, y = shifted()
    new = X[:4].copy()
    new[1], new[2], new[3, 2:-1] = 0, 100 * X[2], np.nan
    assert (small(kind).fit(X, y).novelty(new) == 1).tolist() == [False, True, True, True]


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_classes_beyond_the_sample_are_known_too(kind, monkeypatch):
    monkeypatch.setattr(samples, "MOST_CLASSES", 4)
    y = np.arange(320) % 8
    assert np.mean(small(kind).fit(tones(y), y).novelty(tones(y, 1)) > 0.95) < 0.25


def test_a_model_without_the_figures_says_so():
    old = load_model(Path(__file__).parents[1] / "fixtures/format3-rstsf.model")
    for model in old, small().fit(*shifted(2)):
        with pytest.raises(ValueError, match="lacks the figures"):
            model.novelty(np.zeros((1, model.n_features_in_)))
    values = np.sin(np.arange(old.n_features_in_)) * np.ones((len(old.channel_names_ or "a"), 1))
    assert len(old.stream(1).push(values)) == 1


def test_the_distance_is_the_mean_squared_z_score_in_the_nearest_class():
    clouds = Clouds(np.float32([[0, 0], [10, 10]]), np.float32([[1, 0.5], [2, 0]]))
    assert_allclose(clouds.distances(np.float32([[1, 4], [11, 99], [1e30, 0]])), [2.5, 2, 32])


def test_the_papers_classifier_holds_overlapping_windows_out_by_time():
    windows = bursts(1, 8000).windows(40, 2)
    train, test = windows[:1000], windows[1100::20]
    found, with_starts = (small().fit(one, train.y).novelty(test) for one in (train.X, train))
    assert abs(found.mean() - with_starts.mean()) < 0.05
