"""The benchmarks' branches that need a GPU run on the emulator, at a tiny size."""

import json
import sys
from types import SimpleNamespace

from benchmarks import cuda_counts, throughput
from tests.emulator.machine import Sectors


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
    cuda_counts.count_calls(machine, cuda_counts.parse(["--shape", "8x16", "--sectors", "predict"]))
    assert "| find_leaves | 1 |" in capsys.readouterr().out


def test_the_bound_leaves_out_what_a_cache_could_hold():
    launches = [Sectors("a", requested=900, distinct=100), Sectors("a", requested=50, distinct=10)]
    row, _ = cuda_counts.per_kernel(launches, bandwidth=1000, cache=1200)
    assert row["lower bound, ms"] == 100 * 32 - 1200
