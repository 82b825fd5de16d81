"""Large fits and predictions, with their peak memory. Needs 1.1 GB of temporary disk."""

import tempfile
import threading
import time
from functools import partial
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import numpy as np

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier
from rstsf_gpu._data.series import InputSeries

from . import common

ours = partial(RSTSFClassifier, backend="cpu", random_state=0)


def fit_channels(kind):
    """Its features would take 20 GB or more."""
    X = np.stack([common.generate(40_000, 52, seed, np.float32)[0] for seed in range(8)], axis=1)
    y = np.arange(len(X)) % 4
    model = kind(backend="cpu", random_state=0, max_memory="4GB").fit(X[:99], y[:99])
    before = common.peak_memory()
    elapsed = common.seconds(partial(model.fit, X, y))
    peak = common.peak_memory()
    row = {"case": f"{kind.__name__}, 40,000 x 8 x 52 in 4GB", "seconds": elapsed}
    return row | {"peak GB": peak / 1e9, "note": f"{(peak - before) / 1e9:.2f} GB more than before"}


def fit(n_series, length, max_memory):
    (X, y), model = common.generate(n_series, length), ours(max_memory=max_memory)
    row = {
        "case": f"fit {n_series:,} x {length:,}",
        "seconds": common.seconds(partial(model.fit, X, y)),
    }
    row["peak GB"] = common.peak_memory() / 1e9
    return row | {
        "note": f"accuracy {model.score(*common.generate(min(n_series, 400), length, 1)):.3f}"
    }


def predict(path):
    model, X = ours().fit(*common.generate(1000, 256)), np.load(path, mmap_mode="r")
    peak, marks, read = [0], {}, InputSeries.read

    def watch():
        while True:  # the mapped file's pages are shared memory, which the system can drop
            peak[0] = max(peak[0], common.private_memory())
            time.sleep(0.05)

    def marking(self, rows):
        marks.setdefault(rows[0] * 10 // len(X), time.perf_counter())
        return read(self, rows)

    threading.Thread(target=watch, daemon=True).start()
    with patch.object(InputSeries, "read", marking):
        elapsed = common.seconds(partial(model.predict_proba, X))
    rates = [len(X) / 10 / (b - a) for a, b in pairwise([*marks.values(), time.perf_counter()])]
    note = f"{min(rates):,.0f} to {max(rates):,.0f} series/s in each tenth; file not counted"
    return {
        "case": f"predict {len(X):,} x 256, mapped",
        "seconds": elapsed,
        "peak GB": peak[0] / 1e9,
        "note": note,
    }


def main():
    common.parser(__doc__).parse_args()
    rows = [
        common.in_new_process(fit_channels, RSTSFClassifier),
        common.in_new_process(fit_channels, MultiScaleRSTSFClassifier),
        common.in_new_process(fit, 10_934, 4000, "3GB"),
        common.in_new_process(fit, 20, 1_000_000, None),
    ]
    with tempfile.TemporaryDirectory() as folder:
        X = np.lib.format.open_memmap(Path(folder, "X.npy"), "w+", np.float32, (1_000_000, 256))
        for i, start in enumerate(range(0, len(X), 20_000)):
            X[start : start + 20_000] = common.generate(20_000, 256, i + 1, np.float32)[0]
        X.flush()
        rows.append(common.in_new_process(predict, X.filename))
        del X  # Windows cannot remove a file that is mapped
    print(common.hardware(), end="\n\n")
    common.print_table(rows)


if __name__ == "__main__":
    main()
