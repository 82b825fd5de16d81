"""Data, clocks and tables for the benchmarks."""

import argparse
import multiprocessing
import platform
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

import joblib
import numpy as np
import psutil

from rstsf_gpu import read_dataset
from rstsf_gpu._cli.examples import noisy_series as generate  # noqa: F401

CORES = joblib.cpu_count()
SEVEN = (
    "ECG200",
    "OSULeaf",
    "LargeKitchenAppliances",
    "ACSF1",
    "PigCVP",
    "EOGHorizontalSignal",
    "Wafer",
)


def parser(description, data=None):
    """`data` is "required" or "optional" if the benchmark reads an archive."""
    arguments = argparse.ArgumentParser(description=description)
    if data:
        text = "a folder of NAME/NAME_TRAIN.* and NAME/NAME_TEST.*"
        arguments.add_argument("--data", type=Path, required=data == "required", help=text)
    return arguments


def shape(text):
    """From text such as 500x4096."""
    return tuple(map(int, text.split("x")))


def set_names(folder):
    return sorted({path.parent.name for path in folder.glob("*/*_TRAIN*")})


def load_set(folder, name, **options):
    """X, y, X_test, y_test."""
    files = (min((folder / name).glob(f"{name}_{split}*")) for split in ("TRAIN", "TEST"))
    return tuple(
        array for path in files for array in read_dataset(path, label_column="auto", **options)
    )


def load_groups(folder, name):
    """Whose each training series is, as arguments of `fit`."""
    path = folder / name / "groups_train.npy"
    return {"groups": np.load(path)} if path.exists() else {}


def zero_filled(X):
    """For peers that take no NaN."""
    return np.nan_to_num(X) if np.isnan(X).any() else X


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(*works, repeats=5):
    """Median seconds of each, warm and interleaved, so that a noisy machine hits all alike."""
    return np.median([[seconds(work) for work in works] for _ in range(repeats + 1)][1:], axis=0)


def peak_memory():
    """Of this process, in bytes."""
    if sys.platform == "linux":  # `getrusage` would count the parent's memory too
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource  # Windows has no such module

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def private_memory():
    """What this process holds now, in bytes, without the pages of mapped files."""
    info = psutil.Process().memory_info()
    if sys.platform == "win32":
        return info.pagefile  # all that is committed, whether or not it is paged out
    return info.rss - getattr(info, "shared", 0)  # macOS does not tell them apart


def in_new_process(function, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def means(rows):
    """Of each number in some dictionaries."""
    names = [name for name, value in rows[0].items() if not isinstance(value, str)]
    return {name: float(np.mean([row[name] for row in rows])) for name in names}


def hardware():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scikit-learn"))
    return f"{found[1] if found else platform.processor()}, {CORES} cores; {packages}"


def print_table(rows):
    """Dictionaries as a Markdown table."""
    if not rows:
        return
    names = list(dict.fromkeys(name for row in rows for name in row))

    def cell(value):
        if not isinstance(value, float):
            return str(value)
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    for cells in (
        names,
        ["---"] * len(names),
        *([cell(row.get(n, "")) for n in names] for row in rows),
    ):
        print(f"| {' | '.join(cells)} |")
    print(flush=True)
