"""Small data sets and estimators for the tests."""

import os
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec

import numpy as np
import pytest

from rstsf_gpu import MultiScaleRSTSFClassifier, Recordings, RSTSFClassifier, RSTSFDetector

CLASSIFIERS = [RSTSFClassifier, MultiScaleRSTSFClassifier]


def shifted(n=60, length=48, n_classes=2, seed=0, size=1.5):
    """Noise, raised over the second quarter by an amount that depends on the class."""
    y = np.arange(n) % n_classes
    X = np.random.default_rng(seed).normal(size=(n, length))
    X[:, length // 4 : max(length // 2, 1)] += size * y[:, None]
    return X, y


def small(kind=RSTSFClassifier, **options):
    return kind(
        **{"n_estimators": 30, "n_intervals": 4, "backend": "cpu", "random_state": 0} | options
    )


def shared_intervals(a, b):
    first, second = set(a.intervals_.tolist()), set(b.intervals_.tolist())
    return len(first & second) / max(len(first), len(second))


def need(present, what):
    """Skip without `what`; but CI promises to have it."""
    if not present:
        (pytest.fail if os.environ.get("RSTSF_GPU_NO_SKIPS") else pytest.skip)(f"needs {what}")


def polars_frame(*args):
    need(find_spec("polars"), "polars, which Wine 8 cannot load")
    import polars

    return polars.DataFrame(*args)


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        timeout=240,
        env=os.environ | environment,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def link(path, target):
    """Skips where Windows refuses symbolic links, or Wine pretends to make them."""
    with suppress(OSError):
        path.symlink_to(target, target_is_directory=target.is_dir())
    need(path.is_symlink(), "symbolic links")


def bursts(n_people=5, n_steps=3000, size=1.5, seed=0, events=True, **options):
    """Noise at 20 Hz, in which a tone comes now and then. People differ in how much they hum."""
    rng = np.random.default_rng(seed)
    X, y = [], []
    for person in range(n_people):
        is_on = np.zeros(n_steps + 200 * person, bool)
        for start in range(150, len(is_on) - 200, 500):
            start += rng.integers(100)
            is_on[start : start + rng.integers(40, 100)] = np.resize(events, n_people)[person]
        tone = np.sin(1.3 * np.arange(len(is_on)))
        X.append(
            rng.normal(size=(2, len(is_on)))
            + [[1], [0]] * tone * (size * is_on + rng.uniform(0, 0.3))
        )
        y.append(np.where(is_on, "burst", "calm"))
    names = [f"p{seed}{person}" for person in range(n_people)]
    return Recordings(X, y, **{"groups": names, "ids": names, "sampling_rate": 20} | options)


def detector(kind=RSTSFClassifier, **options):
    defaults = {"window": "2s", "step": "0.5s", "estimator": small(kind), "background": "calm"}
    return RSTSFDetector(**defaults | options)


def per_step(data, row):
    return data._stretches[row].per_step(data._lengths[row])
