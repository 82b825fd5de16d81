"""Episodes in whole recordings, in four folds by group: kappa over the time steps."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GroupKFold

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFDetector, evaluate

from . import common
from .continuous import cut, load


def seconds_to_fit(estimator, *data):
    start = time.perf_counter()
    clone(estimator).fit(*data)
    return time.perf_counter() - start


def time_ratio(detector, data, windows, y):
    """Of its fit to its classifier's, on all the recordings."""
    classifier = MultiScaleRSTSFClassifier(random_state=0)
    seconds_to_fit(classifier, windows[:: len(y) // 200], y[:: len(y) // 200])  # compiles
    pairs = [
        (seconds_to_fit(detector, data), seconds_to_fit(classifier, windows, y)) for _ in "abc"
    ]
    return np.divide(*np.min(pairs, axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    text = "as for benchmarks.continuous, and perhaps the number of the background"
    parser.add_argument("sets", nargs="+", metavar="FILE:LENGTH:STEP[:BACKGROUND]", help=text)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--live", action="store_true")
    parser.add_argument("--false-alarms-per-hour", type=float)
    parser.add_argument("--time", action="store_true", help="also time a fit")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of unfamiliar people
    rows = []
    for path, _, numbers in (one.rpartition(".npz:") for one in options.sets):
        length, step, *background = map(int, numbers.split(":"))
        data, labels = load(f"{path}.npz")
        detector = RSTSFDetector(
            length,
            step,
            background=background[0] if background else None,
            false_alarms_per_hour=options.false_alarms_per_hour,
            live=options.live,
        )
        seeded = [clone(detector).set_params(random_state=seed) for seed in range(options.seeds)]
        scores = [evaluate(one, data, folds=GroupKFold(4)).scores for one in seeded]
        row = {"set": Path(path).name}
        for name in ("kappa", "episodes_found", "false_alarms_per_hour", "normal_time_in_alarm"):
            if scores and name in scores[0]:
                row[name] = f"{np.mean([one[name] for one in scores]):.3f}"
        row["kappa by seed"] = " ".join(f"{one['kappa']:.2f}" for one in scores)
        if options.time:
            row["time to fit"] = time_ratio(detector, data, *cut(data, labels, length, step))
        rows.append(row)
    common.print_table(rows)


if __name__ == "__main__":
    main()
