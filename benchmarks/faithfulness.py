"""Does replacing the top-ranked tenth of a series hurt its prediction more than a random tenth?"""

import numpy as np

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier

from . import common


def probability_lost(model, X, filler):
    """Mean fall of the predicted class's probability, for each way to choose the tenth."""
    rng, explanation = np.random.default_rng(0), model.explain()
    before = model.predict_proba(X)
    lengths = np.isfinite(X).sum(axis=1, keepdims=True)
    tenths = np.maximum(lengths // 10, 1)
    steps = np.arange(X.shape[1])

    def widened(rows):
        return np.array([np.pad(row, (0, X.shape[1] - len(row))) for row in rows])

    rankings = {
        "heat map": widened(explanation.contributions(X).heat_map()),
        "curve": widened(explanation.curve(length=length) for length in lengths[:, 0]),
        "random window": -((steps - rng.integers(0, lengths - tenths + 1)) % lengths),
        "random points": rng.random(X.shape),
    }
    lost = {}
    for name, ranking in rankings.items():
        order = np.argsort(-np.where(steps < lengths, ranking, -np.inf), axis=1)
        chosen = np.argsort(order, axis=1) < tenths
        after = model.predict_proba(np.where(chosen, filler(before.argmax(1)), X))
        lost[name] = float(np.mean((before - after)[np.arange(len(X)), before.argmax(1)]))
    return lost


def other_classes(model, X, y):
    """For each predicted class, a training series of another one: real, but contrary, values."""
    rng = np.random.default_rng(0)
    X = np.array([np.resize(row[np.isfinite(row)], len(row)) for row in X])  # repeats, not padding
    return lambda predicted: X[
        [rng.choice(np.flatnonzero(y != model.classes_[c])) for c in predicted]
    ]


def main():
    parser = common.parser(__doc__, "required")
    parser.add_argument("--series", type=int, default=30, help="test series of each set")
    parser.add_argument("--each", action="store_true", help="a row per set, ragged ones included")
    options = parser.parse_args()
    rows = []
    for kind in (RSTSFClassifier, MultiScaleRSTSFClassifier):
        losses = {}
        for name in common.set_names(options.data):
            X, y, X_test, _ = common.load_set(options.data, name)
            if options.each or (np.isfinite(X).all() and np.isfinite(X_test).all()):
                some = np.random.default_rng(0).permutation(X_test)[: options.series]
                model = kind(random_state=0).fit(X, y)
                losses[name] = probability_lost(model, some, other_classes(model, X, y))
        if options.each:
            rows += [
                {"classifier": kind.__name__, "set": name} | lost for name, lost in losses.items()
            ]
        else:
            rows.append({"classifier": kind.__name__} | summarise(list(losses.values())))
    common.print_table(rows)


def summarise(losses):
    row = {key: float(np.mean([lost[key] for lost in losses])) for key in losses[0]}
    for rival in ("random window", "random points"):
        wins = sum(lost["heat map"] > lost[rival] for lost in losses)
        row[f"heat map beats {rival}"] = f"{wins} of {len(losses)}"
    return row


if __name__ == "__main__":
    main()
