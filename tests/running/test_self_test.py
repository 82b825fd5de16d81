"""The CPU kernels' self-test."""

from functools import partial

import numpy as np
import pytest

from rstsf_gpu import MultiScaleRSTSFClassifier
from rstsf_gpu._backends import checks
from rstsf_gpu._backends.cpu import CpuBackend, cache, compiling, self_test, trees
from rstsf_gpu._cli.main import main
from tests.helpers import shifted, small


@pytest.fixture
def new_build(monkeypatch, tmp_path):
    """No pass is on record. Calling the result is like starting another process."""
    for subject in self_test.all_subjects():  # loads the kernels while their cache can be found
        name, *sizes = subject
        self_test._OWN_CHECKS.get(name, partial(checks.check, CpuBackend(), name))(*sizes)
    small().fit(*shifted())
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    monkeypatch.setattr(compiling, "_has_interpreter", lambda: False)
    monkeypatch.setattr(self_test, "_passes", set())
    return self_test._passes.clear


def test_the_self_test_runs_once_per_build(new_build, monkeypatch):
    runs = []
    monkeypatch.setattr(checks, "check", lambda *arguments: runs.append(arguments))
    for _ in range(2):
        self_test.verify("series")
        new_build()
    assert len(runs) == 1
    monkeypatch.setattr(cache, "_SOURCE", b"edited")
    self_test.verify("series")
    assert len(runs) == 2


@pytest.mark.parametrize(
    "operation",
    [
        "burg",
        "aggregate",
        "fisher_scores",
        "walk_forest",
        "linear_scores",
        "count_runs",
        "summarise_bands",
    ],
)
def test_the_self_test_stops_a_wrong_operation(new_build, monkeypatch, capsys, operation):
    right = getattr(CpuBackend, operation)
    monkeypatch.setattr(CpuBackend, operation, lambda *args: right(*args) * np.float32(1.001))
    for backend in ("cpu", "auto"):
        with pytest.raises(RuntimeError, match=f"self-test: {operation} .*NUMBA_CPU_NAME"):
            small(MultiScaleRSTSFClassifier, backend=backend).fit(*shifted())
    assert main(["doctor"]) == 1
    assert "failed their self-test" in capsys.readouterr().out


def test_the_self_test_stops_wrong_trees_on_any_backend(new_build, monkeypatch):
    right = trees.grow

    def wrong(*args):
        nodes = right(*args)
        return nodes._replace(threshold=nodes.threshold + 0.5)

    monkeypatch.setattr(trees, "grow", wrong)
    with pytest.raises(RuntimeError, match="self-test: a split"):
        small(backend="reference", n_intervals=1).fit(*shifted(6, 8))
