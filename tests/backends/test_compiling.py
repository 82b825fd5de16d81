"""Helper processes that compile kernels may save time, and never cost a result."""

import subprocess
import sys

import numba
import pytest

from rstsf_gpu._backends.cpu import cache, compiling, self_test
from tests.helpers import shifted, small

SUBJECTS = [("channels",), ("burg",)]


@pytest.fixture
def started(monkeypatch, tmp_path):
    """With an empty cache: the processes that are started."""
    self_test.checks.check(self_test.CpuBackend(), "channels")  # so that only helpers compile
    processes, start = [], subprocess.Popen

    def recording(*arguments, **options):
        processes.append(start(*arguments, **options))
        return processes[-1]

    monkeypatch.setattr(subprocess, "Popen", recording)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(self_test, "_passes", set())
    return processes


def test_a_helper_leaves_its_kernels_and_ends(started):
    compiling.compile_ahead(SUBJECTS, 8)
    assert [process.returncode for process in started] == [0]
    assert len(list(cache.folders()[0].glob("burg-*.kernel"))) == 1
    assert all(self_test.has_passed(*subject) for subject in SUBJECTS)
    compiling.compile_ahead(SUBJECTS, 8)
    assert len(started) == 1


def test_ctrl_c_leaves_nothing_behind(started, monkeypatch):
    def interrupted(*subject):
        (cache.folders()[0] / f"{started[0].pid}-half.tmp").touch()
        raise KeyboardInterrupt

    monkeypatch.setattr(compiling, "verify", interrupted)
    with pytest.raises(KeyboardInterrupt):
        compiling.compile_ahead(SUBJECTS, 2)
    assert started[0].returncode not in (None, 0)
    assert not list(cache.folders()[0].glob("*.tmp"))


@pytest.mark.parametrize(
    "hindrance",
    [
        (sys, "frozen", True),
        (sys, "executable", "/usr/bin/some-server"),
        (sys, "executable", "/absent/python"),
        (cache, "folders", list),
    ],
)
def test_no_helper_where_none_could_help(started, monkeypatch, hindrance):
    monkeypatch.setattr(*hindrance, raising=False)
    compiling.compile_ahead(SUBJECTS, 2)
    assert not started


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_a_fit_keeps_to_n_jobs_and_outlives_its_helpers(n_jobs, request, monkeypatch):
    X, y = shifted()
    expected = small().fit(X, y).predict_proba(X)
    started = request.getfixturevalue("started")
    monkeypatch.setattr(compiling, "HELPER", "raise SystemExit(1)")
    assert (small(n_jobs=n_jobs).fit(X, y).predict_proba(X) == expected).all()
    assert [process.returncode for process in started] == [1] * (n_jobs - 1)
