"""The HTML report, as Python writes it."""

import html
import re

import numpy as np
import pytest

from rstsf_gpu import (
    Evaluation,
    MultiScaleRSTSFClassifier,
    Recordings,
    RSTSFClassifier,
    RSTSFRegressor,
)
from rstsf_gpu._data.words import distinct
from rstsf_gpu._evaluation.answers import Answers
from rstsf_gpu._explain.explanation import in_thirds
from tests.helpers import shifted, small

LONG = [f"a very long name of a class, number {i}, that differs only within" for i in (1, 2)]
NAMES = np.array([*LONG, "راحة", "走る"])


@pytest.fixture
def report(tmp_path):
    def write(model, *data):
        model.save_report(tmp_path / "report.html", *data)
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        return re.sub(r'src="data:[^"]*"', "", page)

    return write


def test_scores_and_the_matrix_are_those_of_the_predictions(report):
    model = small().fit(*shifted(60, 48, 3, size=0.6))
    X, y = shifted(50, 48, 4, seed=1, size=0.6)
    predicted, page = model.predict(X), report(model, X, y)
    assert f"<strong>{np.mean(predicted == y):.1%}</strong> of 50 series" in page
    assert "would get 26.0%" in page
    assert "Never found:</strong> <q>3</q> (12 series)" in page
    matrix = re.search('class="matrix">(.*?)</table>', page)[1]
    counts = [int(cell or 0) for cell in re.findall(r"<td(?: style[^>]*)?>(\d*)</td>", matrix)]
    assert counts == np.bincount(4 * y + predicted, minlength=16).tolist()
    assert "Split: a test set." in page
    assert "own training data" in report(model, *shifted(60, 48, 3, size=0.6))
    assert "no labels" in report(model, X)
    assert "own training data" in report(model, shifted(60, 48, 3, size=0.6)[0])


def test_the_bars_are_shares_and_the_picture_follows_them(report):
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    tones = np.sin(np.arange(600) * (0.5 + 0.2 * y[:, None]) + rng.uniform(0, 7, (40, 1)))
    X = tones + rng.normal(size=tones.shape)
    model = small(MultiScaleRSTSFClassifier).fit(X, y)
    page = report(model, X, y)
    is_band = np.char.startswith(model.intervals_["representation"], "bins")
    share = model.feature_importances_[is_band].sum()
    assert model.explain().representation_share["bands"] == pytest.approx(share)
    assert re.search(rf"\(bands\)</small></th><td><span[^>]*></span>{share:.0%}<", page)
    assert "The mean spectrum" in page
    assert "The mean series" not in page
    assert "The mean series" in report(small().fit(*shifted()), *shifted())


def test_near_repeats_are_left_out(report):
    y = np.arange(40) % 2
    X = (y + np.random.default_rng(0).normal(size=40) / 4)[:, None] * np.linspace(1, 2, 30)
    assert report(small(representations=["original"]).fit(X, y), X, y).count("Highest for") == 1


def test_any_name_stays_text_and_stays_distinct(report):
    channels = ["price_$_usd_$", "<b>", *LONG]
    X, y = shifted(40, 4 * 30, 4)
    data = Recordings(X.reshape(40, 30, 4).transpose(0, 2, 1), NAMES[y], channel_names=channels)
    model = small(RSTSFClassifier).fit(data)
    page = report(model, data)
    assert all(f"channel {html.escape(name)}</th>" in page for name in channels)
    assert all(f"</i>{name}</span>" in page for name in [*LONG, f"\u2068{NAMES[2]}\u2069", "走る"])
    assert len(set(distinct([*LONG, "a b", "a\xa0b"]))) == 4


def test_evaluate_keeps_names_distinct_and_its_columns_straight():
    answers = Answers(Recordings(np.eye(4)), NAMES, np.eye(4)).beside(NAMES)
    lines = str(Evaluation(answers, "")).splitlines()
    lines = [line for line in lines if "1.000  " in line and not line.startswith(" ")]
    assert len(set(lines)) == 4
    assert [len(line) - len(lines[0]) for line in lines] == [0, 0, 2, -2]  # two marks; two wide


@pytest.mark.parametrize("kind", [RSTSFClassifier, RSTSFRegressor])
def test_windows_have_a_timeline(report, kind):
    steps = np.arange(2000) // 250 % 3
    signal = steps + np.random.default_rng(0).normal(size=2000)
    is_number = kind is RSTSFRegressor
    data = Recordings([signal], [steps], sampling_rate=50, regression=is_number).windows(50, 50)
    page = report(small(kind).fit(data), data)
    assert "Over time" in page
    assert ("Always guessing the training mean would err by 0.7806" in page) == is_number


@pytest.mark.parametrize("kind", [RSTSFClassifier, MultiScaleRSTSFClassifier, RSTSFRegressor])
@pytest.mark.parametrize(("length", "n_classes", "size"), [(2, 2, 1), (9, 35, 1e200), (40, 2, 0)])
def test_awkward_series_still_give_a_page(report, kind, length, n_classes, size):
    X, y = shifted(70, length, n_classes)
    model = small(kind).fit(size * X, y)
    for rows in (slice(None), slice(1)):
        assert not re.search(r"\b(nan|inf)\b", report(model, size * X[rows], y[rows]))


def test_a_matrix_that_is_cut_loses_no_series(report):
    X, y = shifted(140, 20, 35, size=0)
    page = report(small().fit(X[:70], y[:70]), X[70:], y[70:])
    matrix = re.search('class="matrix">(.*?)</table>', page)[1]
    assert sum(map(int, re.findall(r"<td style[^>]*>(\d+)</td>", matrix))) == 2 * 30


def test_tied_and_missing_targets(report):
    X, _ = shifted(40)
    targets = np.arange(40) // 36 * 1.0
    model = small(RSTSFRegressor).fit(X, targets)
    assert sum(map(len, in_thirds(targets).values())) == 40
    with pytest.raises(ValueError, match="series 3 is not finite"):
        report(model, X, np.where(np.arange(40) == 3, np.nan, targets))


def test_booleans_match_numbers_and_a_missing_label_is_refused(report):
    X, y = shifted()
    model = small().fit(X, y > 0)
    assert "<strong>100.0%</strong> of 60" in report(model, X, y)
    with pytest.raises(ValueError, match="series 0 is not finite"):
        report(model, X, np.r_[np.nan, y[1:]])


def test_a_model_that_learnt_nothing_gives_no_reasons(report):
    X, _ = shifted()
    page = report(small(RSTSFRegressor).fit(X, np.full(len(X), 3.0)), X)
    assert "Nothing: no feature" in page
    assert "most important" not in page
