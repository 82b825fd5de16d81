"""Work under max_memory, and refusal beyond it."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from joblib import Parallel, cpu_count, delayed
from numpy.testing import assert_allclose

from rstsf_gpu import RSTSFRegressor, RSTSFTransformer, _machine
from rstsf_gpu._backends.cpu.self_test import all_subjects, verify
from rstsf_gpu._machine import container_limits, parse_memory
from rstsf_gpu._method import linear
from tests.helpers import CLASSIFIERS, shared_intervals, shifted, small


def peak_of(work):
    for subject in all_subjects():  # kernels compile at their first use, which is not measured
        verify(*subject)
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("kind", "limit"), [(CLASSIFIERS[0], 6e6), (CLASSIFIERS[1], 16e6)])
def test_a_mapped_file_is_worked_in_blocks_under_the_limit(kind, limit, tmp_path):
    X, y = shifted(120, 4000, size=0.1)
    small(kind, n_intervals=1).fit(X[:4], y[:4]).predict(X[:4])  # compiling is not measured
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    free, free_peak = peak_of(lambda: small(kind, n_intervals=1).fit(X, y))
    bounded, peak = peak_of(lambda: small(kind, n_intervals=1, max_memory=limit).fit(mapped, y))
    assert peak < limit < free_peak
    assert shared_intervals(free, bounded) == 1
    expected = free.predict_proba(X)
    probabilities, peak = peak_of(
        lambda: bounded.set_params(max_memory="4MB").predict_proba(mapped)
    )
    assert peak < 4e6
    assert_allclose(probabilities, expected, atol=1e-6)


def test_a_fit_that_cannot_be_held_is_refused_with_its_size():
    X = np.broadcast_to(np.nan, (2_000_000, 500))  # reading a single series would raise ValueError
    with pytest.raises(
        MemoryError, match=r"needs about [\d.]+ GB, but max_memory is 4.00 GB. Raise"
    ):
        small(n_estimators=500, max_memory="4GB").fit(X, np.arange(len(X)) % 2)


def test_predict_does_not_hold_all_probabilities():
    X, y = shifted(400, 8, n_classes=200)
    fitted, many = small(n_intervals=1, n_estimators=3).fit(X, y), np.tile(X, (25, 1))
    expected = np.tile(fitted.predict_proba(X).argmax(axis=1), 25)
    labels, peak = peak_of(lambda: fitted.set_params(max_memory="2MB").predict(many))
    assert peak < 2e6 < 8 * len(many) * 200
    assert (labels == expected).all()


def test_a_result_that_cannot_be_held_is_refused():
    X, y = shifted()
    many = np.broadcast_to(np.nan, (10**12, X.shape[1]))
    for work in (small().fit(X, y).predict_proba, RSTSFTransformer(1).fit(X, y).transform):
        with pytest.raises(MemoryError, match=r"The result, 1,000,000,000,000 x .* fewer series"):
            work(many)


@pytest.mark.parametrize(
    ("held", "mapped", "left"),
    [(1e9, 0, "6.00 GB"), (7e9, 0, "2.70 GB"), (7e9, 6e9, "6.00 GB"), (1e10, 0, "100 MB")],
)
def test_the_default_leaves_out_what_the_process_holds(monkeypatch, held, mapped, left):
    monkeypatch.setattr(_machine, "usable_memory", lambda: 10**10)
    info = SimpleNamespace(rss=held, shared=mapped)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: info)
    with pytest.raises(MemoryError, match=f"max_memory is {left}"):
        small(n_estimators=2000).fit(np.broadcast_to(0.0, (200_000, 500)), np.arange(200_000) % 2)


def test_one_series_beyond_the_limit():
    X, y = shifted(4, 2000)
    with pytest.raises(MemoryError, match="One series needs"):
        RSTSFTransformer(1, backend="cpu").fit(X, y).set_params(max_memory="10KB").transform(X)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((2, 2**24 + 1), "time steps"),
        ((2, 70_000, 2), "channels"),
        ((2, 2**10, 2**18), "values over"),
        ((10_001, 2), "classes"),
    ],
)
def test_stated_limits(shape, message):
    with pytest.raises(ValueError, match=f"{message}.*; the limit is"):
        small().fit(np.broadcast_to(0.0, shape), np.arange(shape[0]))


def test_sizes_and_container_limits(tmp_path):
    assert [parse_memory(size) for size in ("4GB", "1.5 MiB", "2k", 5000)] == [
        4 * 10**9,
        3 << 19,
        2000,
        5000,
    ]
    files = {
        "groups": "0::/pod/job\n4:cpu,memory:/old\n3:cpu:/other\n",
        "pod/job/memory.max": "max\n",
        "pod/memory.max": "3000\n",
        "memory/old/memory.limit_in_bytes": "2000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert container_limits(tmp_path / "groups", tmp_path) == [3000, 2000]
    assert container_limits(tmp_path / "absent", tmp_path) == []


def test_joblib_workers_share_the_memory_as_they_do_the_cores(monkeypatch):
    if cpu_count() < 2:
        pytest.skip("needs two cores")
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    budgets = Parallel(2)(delayed(parse_memory)(None) for _ in range(2))
    whole = parse_memory(None)
    assert 0.6 * whole < sum(budgets) <= whole
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # outside a worker, this says nothing of memory
    assert parse_memory(None) == whole


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_one_very_long_series_does_not_set_the_size_of_all(kind):
    X, y = shifted(200, 64)
    series = [np.repeat(X[0], 4000), *X[1:]]  # stretched to it, they would take 400 MB
    small(kind).fit(series[:4], y[:4])  # compiles
    tracemalloc.start()
    fitted = small(kind).fit(series, y)
    assert fitted.score(series, y) == 1
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 80e6


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_features_beyond_the_limit_are_grown_in_subforests(kind, monkeypatch):
    monkeypatch.setattr(linear, "SUBSET", 200)
    (X, y), test = shifted(3000, 64, 3, size=0.6), shifted(2000, 64, 3, seed=1, size=0.6)
    X, test = (
        np.stack([X, X[:, ::-1]], axis=1),
        (np.stack([test[0], test[0][:, ::-1]], axis=1), test[1]),
    )
    options = {"n_intervals": 50, "n_estimators": 64}
    whole, whole_peak = peak_of(lambda: small(kind, **options).fit(X, y))
    shared, peak = peak_of(lambda: small(kind, max_memory="70MB", **options).fit(X, y))
    assert peak < 70e6 < 4 * len(X) * whole._model.multiplicities.sum() < whole_peak
    assert shared.score(*test) > whole.score(*test) - 0.015


@pytest.mark.parametrize("limit", [20e6, 30e6, 50e6, 90e6])
def test_blocks_of_a_few_long_series_keep_to_the_limit(limit):
    """Their index is as wide as a whole vector."""
    X, y = shifted(48, 20_000, size=0.1)
    model = small(n_intervals=2, n_jobs=4, max_memory=limit)
    _, peak = peak_of(lambda: model.fit(X, y).predict(X))
    assert peak < limit


def test_many_classes_are_weighed_under_the_limit():
    rng, y = np.random.default_rng(0), np.arange(1400) // 2
    patterns = rng.normal(size=(700, 2, 16))
    model = small(CLASSIFIERS[1], max_memory="220MB", n_estimators=10)
    _, peak = peak_of(lambda: model.fit(patterns[y] + rng.normal(size=(1400, 2, 16)) / 5, y))
    assert peak < 220e6
    assert model.score(patterns, np.arange(700)) > 0.95


@pytest.mark.parametrize(("multiscale", "limit"), [(False, 30e6), (True, 70e6)])
def test_a_regression_is_validated_under_the_limit(multiscale, limit):
    X, _ = shifted(400, 150)
    model = small(RSTSFRegressor, n_intervals=50, multiscale=multiscale, max_memory=limit)
    _, peak = peak_of(lambda: model.fit(X, X[:, 20:30].sum(axis=1)))
    assert peak < limit


def test_a_search_that_looks_ahead_keeps_to_the_limit():
    X, y = shifted(400, 8192, n_classes=200, size=0.01)
    transformer = RSTSFTransformer(backend="cpu", max_memory="120MB", n_jobs=1, random_state=0)
    _, peak = peak_of(lambda: transformer.fit(X, y))
    assert peak < 120e6
