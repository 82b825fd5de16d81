"""Accuracy on the default splits of an archive folder, beside the published figures."""

import csv
import json
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
from sklearn.metrics import log_loss

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier
from rstsf_gpu._method.aggregations import PAPER_AGGREGATIONS
from rstsf_gpu._method.families.intervals import PAPER_REPRESENTATIONS

from . import common

load_set = cache(common.load_set)
OURS = {"RSTSFClassifier": RSTSFClassifier, "MultiScaleRSTSFClassifier": MultiScaleRSTSFClassifier}
ABLATIONS = {
    "default": {},
    **{f"d = {d}": {"n_intervals": d} for d in (5, 15, 25, 100)},
    **{f"{name} only": {"representations": [name]} for name in PAPER_REPRESENTATIONS},
    "no autoregressive": {"representations": PAPER_REPRESENTATIONS[:3]},
    **{f"{name} only": {"aggregations": [name]} for name in PAPER_AGGREGATIONS},
    **{
        f"no {' or '.join(names)}": {
            "aggregations": [a for a in PAPER_AGGREGATIONS if a not in names]
        }
        for names in (["slope"], ["max"], ["cmc", "cam"])
    },
    "midpoint cuts": {"cuts": "midpoint"},
    "max_features = 1": {"max_features": 1},
}


def evaluate(make, folder, names, seeds, is_peer=False):
    """Per set: mean accuracy in percent, log loss and seconds. Peers take no NaN and no groups."""
    few, labels = common.generate(20, 600)
    few = few.reshape(20, 2, 300)
    make(random_state=0).fit(few, labels).predict_proba(few)
    results = {}
    for name in names:
        X, y, X_test, y_test = load_set(folder, name)
        groups = {} if is_peer else common.load_groups(folder, name)
        if is_peer:
            X, X_test = common.zero_filled(X), common.zero_filled(X_test)
        runs = []
        for seed in range(seeds):
            start, model = time.perf_counter(), make(random_state=seed)
            probabilities = model.fit(X, y, **groups).predict_proba(X_test)
            elapsed = time.perf_counter() - start
            predicted = model.classes_[probabilities.argmax(1)]
            loss = log_loss(y_test, probabilities, labels=model.classes_)
            runs.append((100 * np.mean(predicted == y_test), loss, elapsed))
        results[name] = np.mean(runs, axis=0).tolist()
    return results


def weighted_average(table):
    """Section 5.1 for (sets, classifiers): a set weighs as much as the best error on it."""
    errors = 100 - table.max(axis=1)
    return np.average(table, axis=0, weights=errors if errors.any() else None)


def summarise(columns, names):
    full = {
        title: [column[n] for n in names]
        for title, column in columns.items()
        if set(names) <= set(column)
    }
    table = np.array(list(full.values())).T
    return [
        {f"{len(names)} sets": title, "mean": f"{mean:.2f}", "weighted": f"{weighted:.2f}"}
        for title, mean, weighted in zip(
            full, table.mean(axis=0), weighted_average(table), strict=True
        )
    ]


def read_published(path):
    with open(path, newline="") as file:
        rows = list(csv.DictReader(file))
    return {
        key: {r["dataset"]: float(r[key]) for r in rows if r[key]}
        for key in rows[0]
        if key != "dataset"
    }


def plot(results, names, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.5, 3.4), layout="constrained")
    ax = figure.subplots()
    for title, column in results.items():
        accuracy, _, elapsed = np.array([column[name] for name in names]).T
        ax.plot(elapsed.sum(), accuracy.mean(), "o")
        ax.annotate(
            title, (elapsed.sum(), accuracy.mean()), (0, 7), textcoords="offset points", ha="center"
        )
    ax.set(
        xscale="log",
        xlabel=f"seconds to fit and predict {len(names)} sets",
        ylabel="mean accuracy, %",
    )
    ax.margins(0.3, 0.2)
    figure.savefig(path, dpi=100)


def main():
    parser = common.parser(__doc__, "required")
    add = parser.add_argument
    add(
        "--published",
        type=Path,
        default=Path(__file__).with_name("paper.csv"),
        help="CSV: dataset, figures",
    )
    add("--seeds", type=int, default=3)
    add(
        "--peers",
        nargs="*",
        default=[],
        choices=["minirocket", "aeon", "pyriemann"],
        help="one seed, with zeros for NaN",
    )
    add(
        "--study",
        choices=["ablations", "lengths"],
        help="the paper's section 6, or stretch against pad",
    )
    add("--ours", nargs="+", default=list(OURS), choices=OURS)
    add("--only", nargs="+", metavar="SET")
    add("--out", type=Path, default=Path("benchmark-results"))
    options = parser.parse_args()
    folder, names = options.data, options.only or common.set_names(options.data)
    gappy = [n for n in names if any(np.isnan(X).any() for X in load_set(folder, n)[::2])]
    complete = [name for name in names if name not in gappy]

    contenders = {title: OURS[title] for title in options.ours}
    published = {} if options.study else read_published(options.published)
    if options.study == "ablations":
        contenders = {title: partial(RSTSFClassifier, **v) for title, v in ABLATIONS.items()}
        names = complete
    elif options.study == "lengths":
        contenders = {m: partial(RSTSFClassifier, unequal_length=m) for m in ("stretch", "pad")}
        names = gappy
    results = {
        title: evaluate(make, folder, names, options.seeds) for title, make in contenders.items()
    }
    for peer in options.peers:
        from .throughput import build

        make = partial(lambda peer, random_state: build(f"{peer}/{common.CORES}"), peer)
        results[f"{peer}, run here"] = evaluate(make, folder, names, 1, is_peer=True)
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / f"{options.study or 'accuracy'}.json").write_text(json.dumps(results))

    columns = {
        title: {n: figures[0] for n, figures in found.items()} for title, found in results.items()
    }
    columns |= {title: column for title, column in published.items() if set(column) & set(names)}
    print(common.hardware(), end="\n\n")
    if options.study != "ablations":
        common.print_table(
            [{"set": n} | {t: f"{c[n]:.1f}" for t, c in columns.items() if n in c} for n in names]
        )
    for group in dict.fromkeys(map(tuple, (names, complete, gappy))):
        if group and set(group) <= set(names):
            rows = summarise(columns, group)
            for row in rows:
                if (title := row[f"{len(group)} sets"]) in results:
                    _, loss, elapsed = np.array([results[title][name] for name in group]).T
                    row |= {"seconds": elapsed.sum()} | (
                        {"log loss": loss.mean()} if title in OURS else {}
                    )
            common.print_table(rows)
    if options.peers:
        plot(results, complete, options.out / "accuracy-time.png")


if __name__ == "__main__":
    main()
