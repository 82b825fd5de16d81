"""Small data sets and estimators for the tests."""

import os
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec

import numpy as np
import pytest

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier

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
