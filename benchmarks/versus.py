"""This checkout's classifier beside another's, or beside itself on other kernels.

Each has a process of its own, and they take turns, so that a noisy machine hits both alike.
"""

import inspect
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from . import common

# It uses only the public interface, so that it runs on any release.
WORKER = f"""
import json, re, sys, time
from pathlib import Path
import numpy as np
import psutil
import rstsf_gpu

{inspect.getsource(common.peak_memory)}
def timed(work, *args):
    start = time.perf_counter()
    return work(*args), time.perf_counter() - start

for line in sys.stdin:
    path, seed, kind = json.loads(line)
    X, y, X_test, y_test = np.load(path).values()
    model, fit = timed(getattr(rstsf_gpu, kind)(backend="cpu", random_state=seed).fit, X, y)
    peak = peak_memory()
    labels, predict = timed(model.predict, X_test)
    one = np.median([timed(model.predict, X_test[i : i + 1])[1] for i in range(20)])
    print(json.dumps([fit, predict, one, peak, np.mean(labels == y_test)]), flush=True)
"""


def start(checkout, environment):
    return subprocess.Popen(
        [sys.executable, "-c", WORKER],
        cwd=checkout,
        env=os.environ | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(worker, path, seed, kind="RSTSFClassifier"):
    print(json.dumps([str(path), seed, kind]), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def compare(workers, path, repeats, kind):
    runs = np.array(
        [[ask(worker, path, seed, kind) for worker in workers] for seed in range(repeats)]
    )
    ours, theirs = np.median(runs, axis=0)
    return {
        "fit": theirs[0] / ours[0],
        "predict": theirs[1] / ours[1],
        "both": theirs[:2].sum() / ours[:2].sum(),
        "one series": theirs[2] / ours[2],
        "fit s": "{:.3g} / {:.3g}".format(*np.median(runs[:, :, 0], axis=0)),
        "one series ms": "{:.2g} / {:.2g}".format(*1000 * np.median(runs[:, :, 2], axis=0)),
        "first peak GB": "{:.2f} / {:.2f}".format(*runs[0, :, 3] / 1e9),
        "accuracy": "{:.1f} / {:.1f}".format(*100 * runs[:, :, 4].mean(axis=0)),
    }


def first_fit(checkout, environment, path, kind):
    """Seconds to fit and predict with no compiled kernels."""
    with (
        tempfile.TemporaryDirectory() as empty,
        start(checkout, environment | {"NUMBA_CACHE_DIR": empty}) as worker,
    ):
        return sum(ask(worker, path, 0, kind)[:2])


def main():
    parser = common.parser(__doc__, "required")
    add = parser.add_argument
    add("--other", type=Path, default=Path(), help="the other checkout (default: this one)")
    add("--setting", nargs="*", default=[], metavar="NAME=VALUE", help="in the other's environment")
    add("--only", nargs="+", metavar="SET")
    add("--repeats", type=int, default=5, help="each with its own seed")
    add("--cold", action="store_true", help="also time a first fit, with an empty cache")
    add("--multiscale", action="store_true")
    options = parser.parse_args()
    kind = "MultiScaleRSTSFClassifier" if options.multiscale else "RSTSFClassifier"
    settings = dict(one.split("=", 1) for one in options.setting)
    rows = []
    for name in options.only or common.set_names(options.data):
        with (
            tempfile.TemporaryDirectory() as folder,
            start(Path(), {}) as ours,
            start(options.other, settings) as theirs,
        ):
            whole, part = Path(folder, "whole.npz"), Path(folder, "part.npz")
            data = common.load_set(options.data, name)
            np.savez(whole, *data)
            np.savez(part, *(array[:: len(array) // 70 + 1] for array in data))
            compare([ours, theirs], part, 1, kind)  # loads the kernels
            rows.append({"set": name} | compare([ours, theirs], whole, options.repeats, kind))
            if options.cold:
                own = first_fit(Path(), {}, whole, kind)
                other = first_fit(options.other, settings, whole, kind)
                rows[-1]["first fit and predict s"] = f"{own:.1f} / {other:.1f}"
    ratios = ("fit", "predict", "both", "one series")
    means = {key: common.geometric_mean([row[key] for row in rows]) for key in ratios}
    print(common.hardware())
    print("How many times as fast this checkout is; then its own figure / the other's.\n")
    common.print_table([*rows, {"set": "geometric mean"} | means])


if __name__ == "__main__":
    main()
