"""Fits on a local Dask cluster of two workers, against fits in one process."""

import warnings
from functools import partial
from unittest.mock import patch

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

from rstsf_gpu import RSTSFClassifier
from rstsf_gpu._running.subforests import plan_subforests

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


def compare(data, seed, max_memory):
    """The rows come sorted by class, so most blocks lack most classes."""
    X, y, X_test, y_test = data
    X, y = X[np.argsort(y, kind="stable")], np.sort(y)
    local = RSTSFClassifier(backend="cpu", random_state=seed)
    spread = RSTSFClassifier(backend="cpu", random_state=seed, max_memory=max_memory)
    blocks = da.from_array(X, (min(-(-len(X) // 4), 1500), -1))
    subforests = []

    def recording(*args):
        subforests.extend(plan_subforests(*args))
        return subforests

    with patch("rstsf_gpu._running.cluster.plan_subforests", recording):
        cluster_seconds = common.seconds(partial(spread.fit, blocks, y))
    local_seconds = common.seconds(partial(local.fit, X, y))
    same = set(local.intervals_.tolist()) & set(spread.intervals_.tolist())
    return {
        "features MB": 4 * len(X) * int(local._model.multiplicities.sum()) / 1e6,
        "series in a subforest %": 100 * len(subforests[0].series) / len(X),
        "same intervals %": 100 * len(same) / len(local.intervals_),
        "accuracy, one process": 100 * local.score(X_test, y_test),
        "accuracy, cluster": 100 * spread.set_params(max_memory=None).score(X_test, y_test),
        "times as long": cluster_seconds / local_seconds,
    }


def row(name, data, seeds, max_memory=None):
    runs = [compare(data, seed, max_memory) for seed in range(seeds)]
    title = name + (f", max_memory {max_memory}" if max_memory else "")
    return {"set": title} | {key: f"{np.mean([run[key] for run in runs]):.1f}" for key in runs[0]}


def main():
    folder = common.parser(__doc__, "optional").parse_args().data
    warnings.filterwarnings("ignore", "Sending large graph")  # the series start in this process
    generated = *common.generate(12_000, 256), *common.generate(4000, 256, 1)
    cases = [("12,000 x 256", generated, 1, limit) for limit in (None, "50MB")]
    if folder:
        sets = {name: common.load_set(folder, name) for name in LARGER}
        cramped = (LARGER[3], sets[LARGER[3]], 3, "8MB")
        cases = [*((name, data, 3) for name, data in sets.items()), cramped, *cases]
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, memory_limit=WORKER_LIMIT, **options) as cluster,
        Client(cluster) as client,
    ):
        compare(common.generate(40, 64) * 2, 0, None)  # loads the kernels
        rows = [row(*case) for case in cases]
        peak = max(client.run(common.peak_memory).values())
    print(common.hardware(), end="\n\n")
    common.print_table(rows)
    print(f"Worker limit {WORKER_LIMIT / 1e6:.0f} MB; highest worker peak {peak / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
