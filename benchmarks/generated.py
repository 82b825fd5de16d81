"""The multi-scale classifier on generated tasks: mixed sources, pure noise and one loud series."""

from importlib.util import find_spec

import numpy as np
from scipy import signal
from sklearn.metrics import log_loss

from rstsf_gpu import MultiScaleRSTSFClassifier

from . import common
from .throughput import build

SEEDS = range(3)


def mixture(seed):
    """The textbook model of imagined movement: each of 4 classes damps one of 22 sources."""
    rng, y = np.random.default_rng(seed), np.arange(576) % 4
    band = signal.butter(4, [8, 30], "bandpass", fs=250, output="sos")
    sources = signal.sosfiltfilt(band, rng.normal(size=(576, 22, 500)))
    sources *= rng.lognormal(0, 0.2, (576, 22, 1))
    sources[np.arange(576), y] *= 0.7
    X = rng.normal(size=(22, 22)) @ sources
    return X[:288], y[:288], X[288:], y[288:]


def noise(seed, n_series, length, contrast):
    """The second class is larger by `contrast`."""
    y = np.arange(n_series + 1000) % 2
    X = np.random.default_rng(seed).normal(size=(len(y), length)) * (1 + contrast * y[:, None])
    return X[:n_series], y[:n_series], X[n_series:], y[n_series:]


def with_loud_series(task, gain):
    task[0][0] *= gain
    return task


def measure(name, make_task, make_model=MultiScaleRSTSFClassifier):
    runs = []
    for seed in SEEDS:
        X, y, X_test, y_test = make_task(seed)
        found = make_model(random_state=seed).fit(X, y).predict_proba(X_test)
        runs.append((100 * np.mean(found.argmax(axis=1) == y_test), log_loss(y_test, found)))
    accuracy, loss = np.mean(runs, axis=0)
    return {"task": name, "accuracy": accuracy, "log loss": loss}


def main():
    common.parser(__doc__).parse_args()
    rows = [measure("mixture", mixture)]
    if find_spec("pyriemann"):
        rows.append(measure("mixture, pyRiemann", mixture, lambda **_: build("pyriemann")))
    for n in (20, 100, 400):
        rows.append(measure(f"pure noise, {n} series", lambda seed, n=n: noise(seed, n, 500, 0)))
    for gain in (1, 10, 100, 10_000):
        rows.append(
            measure(
                f"sizes 8% apart, one series times {gain:,}",
                lambda seed, gain=gain: with_loud_series(noise(seed, 100, 1000, 0.08), gain),
            )
        )
    common.print_table(rows)


if __name__ == "__main__":
    main()
