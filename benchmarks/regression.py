"""RSTSFRegressor's errors, intervals and speed on the default splits of an archive folder."""

import time
from pathlib import Path

import numpy as np

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFRegressor

from . import common
from .accuracy import read_published
from .throughput import build


def timed(model, X, y, X_test, **groups):
    start = time.perf_counter()
    predicted = model.fit(X, y, **groups).predict(X_test)
    return predicted, time.perf_counter() - start


def root_mean_square(errors):
    return float(np.sqrt(np.mean(errors**2)))


def measure(folder, name, options):
    X, y, X_test, y_test = common.load_set(folder, name, regression=True)
    groups = common.load_groups(folder, name)
    classes = np.searchsorted(np.quantile(y, np.arange(1, 8) / 8), y)
    runs = []
    for seed in range(options.seeds):
        model = RSTSFRegressor(random_state=seed, multiscale=not options.paper)
        predicted, seconds = timed(model, X, y, X_test, **groups)
        low, high = model.predict_interval(X_test).T
        classifier = MultiScaleRSTSFClassifier(random_state=seed)
        _, classifying = timed(classifier, X, classes, X_test, **groups)
        covered = 100 * np.mean((low <= y_test) & (y_test <= high))
        runs.append((root_mean_square(predicted - y_test), covered, seconds, classifying))
    error, covered, _, _ = np.mean(runs, axis=0)
    _, _, seconds, classifying = np.median(runs, axis=0)
    row = {"set": name, "guessing": root_mean_square(y.mean() - y_test), "RMSE": error}
    row |= {
        "% within the 90% interval": covered,
        "time over the classifier's": seconds / classifying,
    }
    if name in options.drcif:
        _, theirs = timed(build("drcif"), X.astype(float), y, X_test.astype(float))
        row["times as fast as DrCIF"] = theirs / seconds
    return row


def main():
    parser = common.parser(__doc__, "required")
    add = parser.add_argument
    add("--published", type=Path, help="CSV: dataset, and RMSEs with a column DrCIF")
    add("--seeds", type=int, default=3)
    add("--only", nargs="+", metavar="SET")
    add("--drcif", nargs="*", default=[], metavar="SET", help="time aeon's DrCIFRegressor on these")
    add("--paper", action="store_true", help="with multiscale=False")
    options = parser.parse_args()
    few, labels = common.generate(20, 600)
    RSTSFRegressor().fit(few.reshape(20, 2, 300), labels)  # loads the kernels
    if options.drcif:
        build("drcif").set_params(n_estimators=4).fit(few[:, :50].astype(float), 0.5 * labels)
    names = options.only or common.set_names(options.data)
    rows = [measure(options.data, name, options) for name in names]
    published = read_published(options.published)["DrCIF"] if options.published else {}
    compared = [row for row in rows if row["set"] in published]
    for row in compared:
        row["over DrCIF's"] = row["RMSE"] / published[row["set"]]
    if compared:
        mean = common.geometric_mean([row["over DrCIF's"] for row in compared])
        rows.append({"set": "geometric mean", "over DrCIF's": mean})
    print(common.hardware(), end="\n\n")
    common.print_table(rows)


if __name__ == "__main__":
    main()
