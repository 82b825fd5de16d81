"""Fits on a local Dask cluster of two workers, against fits in one process."""

from functools import partial

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

from rstsf_gpu import RSTSFClassifier

from . import common

WORKER_LIMIT = 800 * 10**6
LARGER = (
    "ChlorineConcentration",
    "ECG5000",
    "FiftyWords",
    "PhalangesOutlinesCorrect",
    "ShapesAll",
    "TwoPatterns",
    "Wafer",
)


def compare(name, X, y, X_test, y_test, seeds):
    """The rows come sorted by class, so most blocks lack most classes."""
    order, runs = np.argsort(y, kind="stable"), []
    blocks = da.from_array(X[order], (min(-(-len(X) // 4), 1500), -1))
    for seed in range(seeds):
        local, spread = (RSTSFClassifier(backend="cpu", random_state=seed) for _ in range(2))
        times = [
            common.seconds(partial(m.fit, data, y[order]))
            for m, data in ((local, X[order]), (spread, blocks))
        ]
        same = len(set(local.intervals_.tolist()) & set(spread.intervals_.tolist())) / len(
            local.intervals_
        )
        size = 4 * len(X) * int(local._model.draws.sum()) / 1e6
        runs.append(
            [size, 100 * same, *(100 * m.score(X_test, y_test) for m in (local, spread)), *times]
        )
    titles = (
        "features MB",
        "same intervals %",
        "accuracy, local",
        "accuracy, cluster",
        "local s",
        "cluster s",
    )
    return {"set": name} | {
        t: f"{v:.1f}" for t, v in zip(titles, np.mean(runs, axis=0), strict=True)
    }


def main():
    folder = common.parser(__doc__, "optional").parse_args().data
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, memory_limit=WORKER_LIMIT, **options) as cluster,
        Client(cluster) as client,
    ):
        rows = [
            compare(name, *common.load_set(folder, name), 2) for name in (LARGER if folder else ())
        ]
        rows.append(
            compare(
                "12,000 x 256", *common.generate(12_000, 256), *common.generate(4000, 256, 1), 1
            )
        )
        peak = max(client.run(common.peak_memory).values())
    common.print_table(rows)
    print(f"Worker limit {WORKER_LIMIT / 1e6:.0f} MB; highest worker peak {peak / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
