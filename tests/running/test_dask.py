"""A real cluster of worker processes on the loopback address."""

import os
from itertools import count

import cloudpickle
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

from rstsf_gpu import Recordings, RSTSFTransformer
from rstsf_gpu._data.arrays import as_series
from rstsf_gpu._data.labels import encode_labels
from rstsf_gpu._data.window_array import WindowArray
from rstsf_gpu._method.forest import ForestPlan
from rstsf_gpu._running import workers
from rstsf_gpu._running.cluster import ClusterTrainingSet
from rstsf_gpu._running.lazy import in_chunks
from rstsf_gpu._running.resources import Resources
from rstsf_gpu._running.subforests import plan_subforests
from tests.helpers import CLASSIFIERS, shared_intervals, shifted, small

pytestmark = pytest.mark.xdist_group("cluster")

X, y = shifted(240, 48, 3, size=1)
X, y = X[np.argsort(y)], np.sort(y)  # so that blocks lack classes
X_test, y_test = shifted(900, 48, 3, seed=1, size=1)
CHUNKS = ((70, 0, 100, 70), (20, 28))


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(scheduler_kwargs={"dashboard": False}, **options) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


def test_results_are_lazy_and_equal(client):
    fitted, transformer = (
        small().fit(X, np.array(list("abc"))[y]),
        RSTSFTransformer(1, backend="cpu").fit(X, y),
    )
    blocks = da.from_array(X, CHUNKS)
    for method in (fitted.predict, fitted.predict_proba, transformer.transform):
        lazy, expected = method(blocks), method(X)
        assert (type(lazy), lazy.shape, lazy.dtype) == (da.Array, expected.shape, expected.dtype)
        assert_array_equal(lazy.compute(), expected)
    assert_array_equal(
        fitted.predict(blocks[blocks[:, 0] > 0]).compute(), fitted.predict(X[X[:, 0] > 0])
    )
    with pytest.raises(ValueError, match=r"40 .* 48"):
        fitted.predict(blocks[:, :40])
    broken = fitted.predict(
        da.from_array(np.where(np.arange(240)[:, None] == 200, np.inf, X), CHUNKS)
    )
    with pytest.raises(ValueError, match="Series 200 contains infinity"):
        broken.compute()


def test_chunks_of_unknown_size(client):
    fitted, blocks = small().fit(X, y), da.from_array(X, CHUNKS)
    kept = blocks[:, 0] > 0
    assert fitted.score(blocks[kept], da.from_array(y, CHUNKS[:1])[kept]) == 1
    broken = da.where(np.arange(240)[:, None] == 200, np.inf, blocks)
    place = np.sum(X[170:200, 0] > -9)
    with pytest.raises(ValueError, match=f"Series {place} of chunk 3 contains infinity"):
        fitted.predict(broken[blocks[:, 0] > -9]).compute()


def test_a_frame_stays_on_the_workers(client, monkeypatch):
    frame = pd.DataFrame(X).add_prefix("t")
    spread = dd.from_pandas(frame, npartitions=3)
    monkeypatch.setattr(dd.DataFrame, "compute", None)
    monkeypatch.setattr(dd.DataFrame, "__array__", None)
    fitted = small().fit(spread, dd.from_pandas(pd.Series(y), npartitions=2))
    assert list(fitted.feature_names_in_) == list(frame)
    assert_array_equal(fitted.predict_proba(spread), fitted.predict_proba(frame), strict=True)
    with pytest.raises(ValueError, match="feature names"):
        fitted.predict(spread[list(frame)[::-1]])


def test_the_graph_holds_the_model_once():
    fitted = small(n_estimators=300).fit(X, y)
    graph = dict(fitted.predict_proba(da.zeros((240, 48), chunks=(10, 48))).dask)
    model_bytes = len(cloudpickle.dumps(fitted._model))
    assert sum(len(cloudpickle.dumps(task)) > model_bytes / 2 for task in graph.values()) == 1


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_a_cluster_fit_matches_one_machine(client, kind, tmp_path):
    options = {"n_estimators": 400, "n_intervals": 10, "standardize_search": kind is CLASSIFIERS[0]}
    local = small(kind, **options).fit(X, y)
    spread = small(kind, **options).fit(da.from_array(X, CHUNKS), da.from_array(y, 50))
    assert shared_intervals(local, spread) == 1
    assert abs(spread.score(X_test, y_test) - local.score(X_test, y_test)) <= 0.01
    assert len(spread._model.forest.roots) == 400
    np.testing.assert_allclose(
        spread._model.class_means, local._model.class_means, rtol=1e-5, atol=1e-9
    )


def test_killed_workers_change_nothing(client, monkeypatch):
    expected = small(n_intervals=2).fit(da.from_array(X, CHUNKS), y).predict_proba(X_test)
    killed = set()

    def kill_before(name, fatal_call):
        method, calls = getattr(ClusterTrainingSet, name), count(1)

        def call(*args):
            if next(calls) == fatal_call:
                holders = client.has_what()
                busiest = max(holders, key=lambda worker: len(holders[worker]))
                killed.add(pid := client.run(os.getpid, workers=[busiest])[busiest])
                psutil.Process(pid).kill()
            return method(*args)

        monkeypatch.setattr(ClusterTrainingSet, name, call)

    kill_before("_class_sums", 3)  # in the search
    kill_before("_run", 1)  # as the forest starts
    assert_array_equal(
        small(n_intervals=2).fit(da.from_array(X, CHUNKS), y).predict_proba(X_test), expected
    )
    assert len(killed) == 2


@pytest.mark.parametrize(("limit", "expected"), [(8e9, 1.2e9), (8e8, 9.5e7), (0, 5e8)])
def test_a_task_leaves_its_worker_room(monkeypatch, limit, expected):
    monkeypatch.setattr(workers, "list_workers", lambda: [{"memory_limit": limit, "nthreads": 2}])
    assert workers.task_resources(Resources(None, 4, 2 * 10**9), -1, None).memory == expected


def test_a_worker_that_would_pause_for_ever_is_refused(monkeypatch):
    monkeypatch.setattr(workers, "list_workers", lambda: [{"memory_limit": 5e8, "nthreads": 1}])
    with pytest.raises(MemoryError, match=r"limit of 500 MB.* larger workers"):
        small().fit(da.from_array(X, CHUNKS), y)


@pytest.mark.parametrize("memory", [10**10, 10**8, 10**7])
def test_shares_fit_their_workers_and_cover_everything(memory):
    labels = encode_labels(np.arange(5000) // 1000, 5000, None, None).labels
    columns = np.arange(16_000).reshape(-1, 16)
    subforests = plan_subforests(
        labels, ForestPlan(columns, 126, np.arange(500), 256), 0, memory // 3
    )
    assert max(4 * len(s.series) * s.columns.size for s in subforests) <= memory / 3
    assert max(s.columns.size for s in subforests) <= columns.size / 8
    assert len(np.unique(np.concatenate([s.series for s in subforests]))) == 5000
    assert len(np.unique([s.columns for s in subforests])) == 16_000
    assert sorted(tree for s in subforests for tree in range(500)[s.trees]) == list(range(500))
    assert all(np.ptp(np.bincount(labels.codes[s.series])) <= 1 for s in subforests)


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_windows_reach_the_workers_as_starts(client, kind, monkeypatch):
    labels = np.arange(3000) // 250 % 2
    signals = np.random.default_rng(0).normal(size=(4, 2, 3000)) * (1 + labels)
    data = Recordings(signals, [labels] * 4, groups=range(4), channel_names=["x", "z"])
    windows = data.on_dask(400).windows(100, 10)
    held = in_chunks(as_series(windows._X), 400).persist()
    chunks = client.gather(client.futures_of(held))
    assert sum(one.recordings[0].nbytes for one in chunks) < 1.1 * signals.nbytes

    fitted = small(kind).fit(windows[windows.groups < 3])
    found = fitted.predict_proba(windows)
    assert fitted.channel_names_ == ("x", "z")
    assert fitted.score(windows[windows.groups == 3]) > 0.9
    assert_array_equal(found, fitted.predict_proba(data.windows(100, 10)))

    monkeypatch.setattr(WindowArray, "__array__", a_block_at_a_time(WindowArray.__array__))
    with dask.config.set(scheduler="synchronous"):
        assert_array_equal(fitted.predict_proba(windows), found)


def a_block_at_a_time(cut):
    def checked(windows, *args, **options):
        assert len(windows) < 400
        return cut(windows, *args, **options)

    return checked
