"""The data that people really have."""

import multiprocessing
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import RSTSFTransformer
from rstsf_gpu._cli.examples import noisy_series
from rstsf_gpu._data.arrays import as_series
from rstsf_gpu._machine import count_threads
from rstsf_gpu._method.prepare import Preparation
from tests.helpers import CLASSIFIERS, polars_frame, run_python, shifted, small

X, y = shifted()
X_test, y_test = shifted(200, seed=1)
both = pytest.mark.parametrize("kind", CLASSIFIERS)


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["1", "2"])[y],
        y.astype(bool),
        (2 * y - 1).astype(np.int8),
        y.astype(np.float32),
        np.array(["x", "y"], object)[y],
        y.astype(object),
        pd.Categorical.from_codes(y, ["low", "high"]),
        pd.Series(np.array(["a", "b"])[y], dtype="string"),
    ],
)
def test_labels_come_back_as_they_were_given(labels):
    predicted = small().fit(X, labels).predict(X)
    assert predicted.dtype == np.asarray(labels).dtype
    assert_array_equal(predicted, np.asarray(labels))


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


@pytest.mark.parametrize(
    "convert",
    [
        *[lambda a, t=t: a.astype(t) for t in ("i2", "u1", "f2", "f4", ">f8", "O", np.longdouble)],
        *[
            read_only,
            np.asfortranarray,
            lambda a: np.repeat(a, 2, axis=1)[:, ::2],
            lambda a: a[:, None],
        ],
        *[
            pd.DataFrame,
            lambda a: pd.DataFrame(a).astype("Int64"),
            polars_frame,
            list,
            np.ndarray.tolist,
        ],
        lambda a: pd.Series(list(a)),
    ],
)
def test_every_container_gives_the_same_result(convert):
    whole = np.round(X * 20 + 100)
    given = convert(whole.copy())
    expected = small().fit(whole, y)
    fitted = small().fit(given, y)
    assert_array_equal(fitted.feature_importances_, expected.feature_importances_)
    assert_array_equal(fitted.predict_proba(given), expected.predict_proba(whole))
    assert_array_equal(
        np.array([*given] if isinstance(given, pd.Series) else given, float).reshape(whole.shape),
        whole,
    )


@both
@pytest.mark.parametrize("length", range(1, 13))
def test_short_series(kind, length):
    fitted = small(kind).fit(*shifted(40, length, size=6))
    assert fitted.score(*shifted(40, length, seed=1, size=6)) > 0.9


def test_series_too_short_for_what_is_asked():
    with pytest.raises(ValueError, match="length 48 are too short for intervals of 49"):
        small(min_interval_length=49).fit(X, y)


@both
def test_degenerate_series_give_finite_features_and_no_warning(kind):
    steps = np.arange(80.0)
    shapes = np.array(
        [0 * steps, 0 * steps + 0.1, steps, np.sin(steps * np.pi / 8), steps > 40, steps == 3]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isfinite(
            RSTSFTransformer(5, backend="cpu").fit_transform(shapes, [0, 1] * 3)
        ).all()
        assert small(kind).fit(shapes, range(6)).score(shapes, range(6)) == 1


def faint(n, seed):
    """Four classes, by a shift and by a tone. Each is faint, so losing either shows."""
    series, labels = noisy_series(n, 64, seed)
    return series + 0.7 * np.random.default_rng(seed + 9).normal(size=series.shape), labels


@cache
def faint_score(kind, change=lambda series: series):
    (series, labels), (new, truth) = faint(160, 0), faint(1000, 1)
    fitted = small(kind, n_estimators=200, n_intervals=20).fit(change(series), labels)
    return fitted.score(change(new), truth)


@both
@pytest.mark.parametrize(
    ("scale", "offset"), [(1e-23, 0), (1e25, 0), (1, 1e6), (1e-3, -1e9), (1e-300, 0), (1e300, 0)]
)
def test_scale_and_offset_do_not_matter(kind, scale, offset):
    assert 0.6 < faint_score(kind) < 0.85
    assert faint_score(kind, lambda series: series * scale + offset) > faint_score(kind) - 0.03


@both
@pytest.mark.parametrize("size", [1e4, 1e8, 1e15])
def test_a_wild_series_harms_no_other(kind, size):
    def with_outlier(series):
        return np.r_[series[:1] * size, series[1:]]

    assert faint_score(kind, with_outlier) > faint_score(kind) - 0.03
    assert_allclose(small(kind).fit(with_outlier(X), y).predict_proba(X[:2] * 1e300).sum(axis=1), 1)


@both
@pytest.mark.parametrize("mark", [9.96921e36, -3.4028235e38, 1e20])
@pytest.mark.parametrize("where", ["one step", "scattered", "at the end"])
def test_a_fill_value_is_a_gap(kind, mark, where):
    steps = np.arange(X.shape[1])
    missing = {
        "one step": steps == 5,
        "scattered": np.random.default_rng(0).random(X.shape) < 0.05,
        "at the end": steps > 30 + np.arange(len(X))[:, None] % 20,
    }[where]
    marked, gappy = (np.where(missing, value, X).astype("f4") for value in (mark, np.nan))
    with pytest.warns(UserWarning, match="fill values"):
        found = small(kind).fit(marked, y).predict_proba(marked[::-1])
    assert_array_equal(found, small(kind).fit(gappy, y).predict_proba(gappy[::-1]))


@pytest.mark.parametrize(("scale", "marks"), [(1, [9.96921e36, 1e30, -1e20]), (1e-12, [-9999])])
def test_several_marks_and_small_ones(scale, marks):
    marked = X * scale
    marked[:, 5 : 5 + len(marks)] = marks
    gappy = np.where(marked == X * scale, marked, np.nan)
    with pytest.warns(UserWarning, match="fill values"):
        found, _ = as_series(marked).read(np.arange(60))
    assert_array_equal(found, as_series(gappy).read(np.arange(60))[0])


@both
def test_a_rare_kind_of_loud_event_is_learnt(kind):
    def machines(n, seed):
        """A fifth are faulty. Of those, two in five knock, and the others hum."""
        rng, places = np.random.default_rng(seed), np.arange(n) % 25
        series = rng.normal(size=(n, 200)) + np.isin(places, [2, 3, 4])[:, None] * np.sin(
            range(200)
        )
        series[places < 2, rng.integers(200, size=np.sum(places < 2))] += 20
        return series, places < 5, places < 2

    fitted = small(kind, n_estimators=200, n_intervals=20).fit(*machines(200, 0)[:2])
    new, _, knocks = machines(500, 1)
    assert fitted.predict(new[knocks]).mean() > 0.9


@both
def test_a_channel_that_is_mostly_one_fill_value_sets_no_scale(kind):
    series, labels = shifted(120)
    series[40:] = 9.96921e36
    assert small(kind).fit(series, labels).score(X_test, y_test) > 0.9


@pytest.mark.filterwarnings("error")
def test_large_values_are_no_fill_values():
    pulses = np.eye(60, 48) + np.eye(60, 48, -12)
    for series in (pulses * 1e25, X * 1e25, X + 1e12, pulses + X * 1e-17):
        assert_array_equal(as_series(series).read(np.arange(60))[0][:, 0], series)


def test_another_length_or_channel_count_is_refused():
    fitted = small().fit(X, y)
    for other in (X[:, :40], [X[0], X[1, :40]]):
        with pytest.raises(ValueError, match=r"40 .* 48"):
            fitted.predict(other)
    with pytest.raises(ValueError, match=r"3 channels.* 1"):
        fitted.predict(np.stack([X] * 3, axis=1))
    assert small(unequal_length="stretch").fit(X, y).score(np.repeat(X, 2, axis=1), y) > 0.9


@pytest.mark.parametrize("mode", ["auto", "stretch", "pad"])
def test_lists_and_padded_rows_agree(mode):
    series = [row[: 30 + i % 19] for i, row in enumerate(X)]
    padded = np.array([np.pad(row, (0, 55 - len(row)), constant_values=np.nan) for row in series])
    from_list, from_array = (small(unequal_length=mode).fit(given, y) for given in (series, padded))
    assert_array_equal(from_list.feature_importances_, from_array.feature_importances_)
    assert_array_equal(from_list.predict_proba(padded), from_array.predict_proba(series))
    assert from_list.predict([np.arange(200.0), np.ones(1)]).shape == (2,)


def prepared(rows, resizing="stretch"):
    series = as_series(rows)
    preparation = Preparation(5, resizing, True, np.ones(1), np.zeros(1), np.ones(1))
    return preparation.apply(series.device, *series.read(np.arange(len(rows)))).values[:, 0]


def test_gaps_stretching_and_padding():
    nan = np.nan
    assert_allclose(
        prepared([[nan, 1, nan, nan, 7], [0, 4, 2, nan, nan]]), [[1, 1, 3, 5, 7], [0, 2, 4, 3, 2]]
    )
    rows = [[5, nan, 1], range(9)]
    assert_allclose(prepared(rows, "pad and crop"), [[5, 3, 1, 3, 3], [0, 1, 2, 3, 4]])
    assert_allclose(prepared(rows, "pad and squeeze"), [[5, 3, 1, 0, 0], [0, 2, 4, 6, 8]])
    assert_allclose(prepared(np.ma.masked_equal([[1, -99, 3, 4, 5]], -99)), [[1, 2, 3, 4, 5]])


def test_length_alone_can_separate_classes():
    series, labels = [np.ones(10 + i % 2 * 5) for i in range(20)], np.arange(20) % 2
    fitted = small().fit(series, labels)
    assert fitted.score(series, labels) == 1
    assert fitted.intervals_[fitted.feature_importances_.argmax()]["representation"] == "length"


@pytest.mark.parametrize(
    ("place", "value", "message"), [(3, np.inf, "infinity"), (slice(None), np.nan, "all NaN")]
)
def test_an_unusable_series_is_named(place, value, message):
    broken = X_test.copy()
    broken[137, place] = value
    for attempt in (
        lambda: small().fit(broken, y_test),
        lambda: small().fit(X, y).predict(list(broken)),
    ):
        with pytest.raises(ValueError, match=f"Series 137 .*{message}"):
            attempt()


@pytest.mark.parametrize(
    "labels",
    [
        [0, 1, np.nan, 1],
        ["a", "b", None, "a"],
        ["a", "b", np.nan, "a"],
        pd.array([0, 1, None, 1]),
        pd.Categorical(["a", "b", None, "a"]),
    ],
)
def test_a_missing_label_is_named(labels):
    with pytest.raises(ValueError, match="Series 2 has no usable label"):
        small().fit(X[:4], labels)


@pytest.mark.parametrize(
    ("series", "labels", "message"),
    [
        (X[:, None, None], y, r"shape .* got \(60, 1, 1, 48\)"),
        (X, y[:-1], "60 series, but y has 59"),
        ([X[:2], X[:3]], [0, 1], "Series 1 has 3 channels"),
        ([X[0], []], [0, 1], "Series 1 must have shape"),
        ([X[0], ["a"]], [0, 1], "Series 1 is not an array of real"),
        (X[:2], np.array([1, "a"], object), "mixes text"),
        (X.astype("datetime64[s]"), y, "real numbers"),
    ],
)
def test_wrong_shapes_and_types(series, labels, message):
    with pytest.raises(ValueError, match=message):
        small().fit(series, labels)


@both
@pytest.mark.parametrize(
    ("series", "labels"),
    [(X, 0 * y), (X[:1], [7]), (X, np.arange(60)), (X[[0, 0, 0, 1]], [0, 1, 2, 0]), (0 * X, y)],
)
def test_degenerate_classes_give_valid_probabilities(kind, series, labels):
    fitted = small(kind).fit(series, labels)
    probabilities = fitted.predict_proba(X_test)
    assert probabilities.min() >= 0
    assert_allclose(probabilities.sum(axis=1), 1)
    assert fitted.explain().describe(1)


@both
def test_channels_may_have_very_different_units(kind):
    def stacked(series):
        return np.stack([series[::-1].T.reshape(series.shape) * 1e20, series * 1e-20], axis=1)

    fitted = small(kind).fit(stacked(X), y)
    assert fitted.score(stacked(X_test), y_test) > 0.95
    assert fitted.intervals_[fitted.feature_importances_.argmax()]["channel"] == 1


@both
def test_many_channels_keep_the_features_bounded_and_the_signal_found(kind):
    def buried(series, n_channels):
        noise = np.random.default_rng(len(series)).normal(
            size=(len(series), n_channels, series.shape[1])
        )
        noise[:, 3] = series
        return noise

    options = {"n_intervals": 10, "n_estimators": 100}
    few, many = (small(kind, **options).fit(buried(X, n), y) for n in (8, 100))
    assert many.score(buried(X_test, 100), y_test) > 0.95
    with pytest.warns(UserWarning, match=r"order is \(n_series, n_channels, length\)"):
        most = small(kind, **options).fit(buried(X[:12], 1000), y[:12])
    assert max(len(many.intervals_), len(most.intervals_)) < 2 * len(few.intervals_)


def fit_and_predict(fitted):
    return small(n_jobs=2).fit(X, y).predict_proba(X_test), fitted.predict_proba(X_test)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_pools_and_many_threads():
    fitted = small(n_jobs=2).fit(X, y)
    expected = fitted.predict_proba(X_test)
    with multiprocessing.get_context("spawn" if os.name == "nt" else "fork").Pool(2) as pool:
        results = pool.map_async(fit_and_predict, [fitted] * 2).get(120)
    with ThreadPoolExecutor(6) as threads:
        results += threads.map(fit_and_predict, [fitted] * 12)
    assert np.all(np.array(results) == expected)


def test_worker_processes_do_not_oversubscribe(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert (count_threads(-1), count_threads(None), count_threads(3)) == (1, 1, 3)


def test_import_compiles_nothing_and_needs_no_cache_folder():
    nowhere = f"{os.devnull}/folder"  # permissions would not stop root
    run_python(
        "from numba.core import event\n"
        "with event.install_recorder('numba:compile') as compiled:\n"
        "    from rstsf_gpu import *\n"
        "assert not compiled.buffer\n"
        "model = RSTSFClassifier(5, 1, backend='reference').fit([[1, 2, 3], [3, 1, 0]], [0, 1])\n"
        "assert model.predict([[1, 2, 3]]) == 0",
        NUMBA_CACHE_DIR=nowhere,
        HOME=nowhere,
        XDG_CACHE_HOME=nowhere,
    )


@pytest.mark.parametrize(("mode", "length"), [("stretch", 3000), ("pad", 3001)])
def test_a_long_common_length_is_rounded_only_if_series_are_stretched(mode, length):
    X, y = shifted(12, 3001)  # a prime
    series = [row[: 3001 - 40 * i] for i, row in enumerate(X)]
    model = small(unequal_length=mode).fit(series, y)
    assert len(model.explain().curve("original")) == length
    assert model.score(series, y) == 1
    assert len(model.explain().contributions(series[:1]).heat_map()[0]) == 3001


def hums(lengths, seed, size=1.0):
    """Noise with a tone of 50 or 55 Hz, at 1,000 Hz."""
    rng, labels = np.random.default_rng(seed), np.arange(len(lengths)) % 2
    phases = [
        2 * np.pi * (rng.random() + np.arange(n) * (0.05 + c / 200))
        for n, c in zip(lengths, labels, strict=True)
    ]
    return [size * np.sin(one) + rng.normal(size=len(one)) for one in phases], labels


@both
@pytest.mark.parametrize("spread", [0, 300])
def test_padding_is_each_series_own_level(kind, spread):
    def recordings(seed):
        rng = np.random.default_rng(seed)
        series, labels = hums(rng.integers(400, 1000, 100), seed, size=0.35)
        return [2047 + spread * rng.normal() + one for one in series], labels

    fitted = small(kind, unequal_length="pad", n_estimators=100, n_intervals=20).fit(*recordings(0))
    assert fitted.score(*recordings(1)) > 0.9


@both
def test_a_padding_model_keeps_the_pitch_of_a_longer_clip(kind):
    fitted = small(kind, unequal_length="pad").fit(*hums(np.arange(900, 1001, 2), 0))
    assert fitted.score(*hums([1100] * 40, 1)) == 1


def test_a_padding_model_speaks_in_hertz():
    fitted = small(unequal_length="pad").fit(*hums(np.arange(900, 1001, 2), 0))
    explanation = fitted.explain(sampling_rate=1000)
    sentences = "".join(explanation.describe(200))
    assert "periodogram over 4" in sentences
    assert " Hz, in the" in sentences
    assert "cycles" not in sentences
    _, frequencies, heat = explanation.contributions(hums([3000], 1)[0]).time_frequency()
    assert frequencies[heat.sum(axis=1).argmax()] == pytest.approx(50, abs=16)


def test_a_cropped_end_holds_no_evidence():
    fitted = small(unequal_length="pad").fit(X, y)
    parts = fitted.explain().contributions(np.tile(X[:2], 2))
    assert_allclose(parts.heat_map()[:, :48], fitted.explain().contributions(X[:2]).heat_map())
    assert not parts.heat_map()[:, 48:].any()
    times, _, picture = parts.time_frequency()
    assert picture[:, times < 48].any() and not picture[:, times > 56].any()
