"""Does replacing the top-ranked tenth of a series hurt its prediction more than a random tenth?"""

import numpy as np

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFClassifier

from . import common


def probability_lost(model, X, filler):
    """Mean fall of the predicted class's probability, for each way to choose the tenth."""
    rng, (n, length), explanation = np.random.default_rng(0), X.shape, model.explain()
    before, tenth = model.predict_proba(X), max(length // 10, 1)
    rankings = {
        "heat map": explanation.contributions(X).heat_map(),
        "curve": np.tile(explanation.curve(), (n, 1)),
        "random window": -(
            (np.arange(length) - rng.integers(0, length - tenth + 1, (n, 1))) % length
        ),
        "random points": rng.random(X.shape),
    }
    lost = {}
    for name, ranking in rankings.items():
        chosen = np.argsort(np.argsort(-ranking, axis=1), axis=1) < tenth
        after = model.predict_proba(np.where(chosen, filler(before.argmax(1)), X))
        lost[name] = float(np.mean((before - after)[np.arange(n), before.argmax(1)]))
    return lost


def other_classes(model, X, y):
    """For each predicted class, a training series of another one: real, but contrary, values."""
    rng = np.random.default_rng(0)
    return lambda predicted: X[
        [rng.choice(np.flatnonzero(y != model.classes_[c])) for c in predicted]
    ]


def main():
    folder, rows = common.parser(__doc__, "required").parse_args().data, []
    sets = [common.load_set(folder, name) for name in common.set_names(folder)]
    sets = [
        (X, y, X_test[:100])
        for X, y, X_test, _ in sets
        if np.isfinite(X).all() and np.isfinite(X_test).all()
    ]
    for kind in (RSTSFClassifier, MultiScaleRSTSFClassifier):
        losses = []
        for X, y, X_test in sets:
            model = kind(random_state=0).fit(X, y)
            losses.append(probability_lost(model, X_test, other_classes(model, X, y)))
        row = {"classifier": kind.__name__} | {
            k: float(np.mean([x[k] for x in losses])) for k in losses[0]
        }
        for rival in ("random window", "random points"):
            row[f"heat map beats {rival}"] = (
                f"{sum(x['heat map'] > x[rival] for x in losses)} of {len(sets)}"
            )
        rows.append(row)
    common.print_table(rows)


if __name__ == "__main__":
    main()
