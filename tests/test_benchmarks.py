"""The benchmarks run at a tiny size; their branches that need a GPU, on the emulator."""

import importlib
import json
import pkgutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import benchmarks
from benchmarks import common, cuda_counts, throughput, versus
from tests.emulator.machine import Tally
from tests.helpers import run_python, shifted

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("name", [one.name for one in pkgutil.iter_modules(benchmarks.__path__)])
def test_every_benchmark_imports(name):
    importlib.import_module(f"benchmarks.{name}")


def test_the_peak_remembers_memory_that_was_freed():
    shown = run_python(
        "from benchmarks.common import np, peak_memory\n"
        "before = peak_memory()\n"
        "np.ones(400_000_000, np.uint8)\n"
        "print(peak_memory() - before)",
        PYTHONPATH=str(ROOT),
    )
    assert 300e6 < int(shown) < 450e6


def test_private_memory_counts_an_array():
    before = common.private_memory()
    held = np.ones(200_000_000, np.uint8)
    assert common.private_memory() - before == pytest.approx(held.nbytes, rel=0.25)


def test_another_checkout_is_measured(tmp_path):
    np.savez(tmp_path / "set.npz", *shifted(20, 24, size=5), *shifted(20, 24, seed=1, size=5))
    with versus.start(ROOT, {}) as worker:
        *_, peak, accuracy = versus.ask(worker, tmp_path / "set.npz", 0)
    assert peak > 50e6
    assert accuracy == 1


def test_throughput_outlives_a_contender_that_fails():
    assert throughput.run("no-such-backend", (8, 16), None) == {"runs": "failed"}


def test_throughput_takes_the_gpu(cupy, monkeypatch, tmp_path, capsys):
    def run_here(contender, workload, options):  # a new process would have no emulator
        sent = []
        throughput.measure(contender, workload, options, SimpleNamespace(send=sent.append))
        return sent[-1]

    monkeypatch.setattr(throughput, "run", run_here)
    monkeypatch.setattr(throughput, "find_spec", lambda name: None)  # no peers
    flags = ["--quick", "--only", "8x16", "--repeats", "1", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["throughput", *flags])
    throughput.main()
    rows = json.loads((tmp_path / "throughput.json").read_text())["results"]
    accuracy = {row["contender"]: row["accuracy"] for row in rows}
    assert accuracy["cuda"] == accuracy["cpu"]
    assert accuracy["multiscale/cuda"] == accuracy["multiscale/cpu"]
    assert "| 8x16 | cuda |" in capsys.readouterr().out


def test_counts_are_printed_per_kernel(machine, capsys):
    cuda_counts.count_calls(machine, cuda_counts.parse(["--shape", "8x16", "--count", "predict"]))
    assert "| find_leaves | 1 |" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("counts", "milliseconds"),
    [
        ({"distinct": 125_000}, 0),  # the cache could hold them
        ({"distinct": 10_125_000}, 1),
        ({"doubles": 5_000_000}, 2),
        ({"others": 480_000_000}, 3),
        ({"chain": 4_000_000, "doubles": 5_000_000}, 4),
    ],
)
def test_the_bound_is_the_slowest_limit(counts, milliseconds):
    launch = Tally("a", 0, 0, 0, 0, 0)._replace(**counts)
    row, _ = cuda_counts.per_kernel([launch], cuda_counts.parse(["--clock", "1"]))
    assert row["lower bound, ms"] == pytest.approx(milliseconds)
