"""A few examples of a new person, from the first half of their data; scores on the second half."""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.base import clone
from sklearn.metrics import balanced_accuracy_score, cohen_kappa_score
from sklearn.model_selection import GroupKFold

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFDetector, RSTSFRegressor

from . import common, continuous

N_DRAWS = 3


def halves(strata, count, rng):
    """So many rows of each stratum's first half; and the second halves."""
    members = [np.flatnonzero(strata == one) for one in np.unique(strata)]
    few = [rng.permutation(own[: len(own) // 2])[:count] for own in members]
    return np.concatenate(few), np.concatenate([own[len(own) // 2 :] for own in members])


def new_people(template, data, y, groups):
    """Each person's rows, with a model that has not seen them."""
    for train, test in GroupKFold(4).split(groups, groups=groups):
        labels = () if y is None else (y[train], None, groups[train])
        model = clone(template).fit(data[train], *labels)
        for person in np.unique(groups[test]):
            yield model, np.flatnonzero(groups == person)


def rmse(truth, predicted):
    return np.sqrt(np.mean((truth - predicted) ** 2))


def of_series(X, y, groups, count, seed, regression):
    """The mean over people of balanced accuracy, or of the RMSE."""
    template = (RSTSFRegressor if regression else MultiScaleRSTSFClassifier)(random_state=seed)
    score = rmse if regression else lambda *both: 100 * balanced_accuracy_score(*both)
    rng, runs = np.random.default_rng(seed), []
    for model, rows in new_people(template, X, y, groups):
        for _ in range(N_DRAWS if len(set(y[rows])) > 1 else 0):
            few, rest = (
                rows[own] for own in halves(0 * rows if regression else y[rows], count, rng)
            )
            models = {"as it is": model, "adapted": model.adapt(X[few], y[few])}
            if not regression:
                own = few[y[few] == rng.choice(y[few])]
                models["by one class"] = model.adapt(X[own], y[own])
            run = {name: score(y[rest], one.predict(X[rest])) for name, one in models.items()}
            runs.append(run | {"seconds": common.seconds(partial(model.adapt, X[few], y[few]))})
    return common.means(runs)


def of_detector(data, length, step, count, seed):
    """Kappa over the windows in the second half of each person's time."""
    template = RSTSFDetector(length, step, random_state=seed)
    rng, parts = np.random.default_rng(seed), []
    for model, rows in new_people(template, data, None, data.groups):
        windows = model.windows(data[rows])
        y = np.ma.filled(windows.y, -1)
        first, second = np.array_split(np.flatnonzero(y >= 0), 2)
        few = np.hstack([rng.permutation(first[y[first] == one])[:count] for one in model.classes_])
        answers = [one.predict(data[rows]) for one in (model, model.adapt(windows[few]))]
        parts.append(np.array([y, *answers])[:, second])
    truth, old, new = np.hstack(parts)
    return {"as it is": cohen_kappa_score(truth, old), "adapted": cohen_kappa_score(truth, new)}


def measure(name, options, seed):
    path, *numbers = name.rsplit(":", 2) if ".npz:" in name else [name]
    path, numbers = Path(path), [int(one) for one in numbers]
    if options.detector:
        return of_detector(continuous.load(path)[0], *numbers, options.examples, seed)
    if numbers:
        X, y = continuous.cut(*continuous.load(path), *numbers)
        groups = X.groups
    else:
        X, y, _, _ = common.load_set(path.parent, path.name, regression=options.regression)
        groups = common.load_groups(path.parent, path.name)["groups"]
    return of_series(X, y, groups, options.examples, seed, options.regression)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    text = (
        "a folder with NAME_TRAIN.* and groups_train.npy, or FILE:LENGTH:STEP of whole recordings"
    )
    parser.add_argument("sets", nargs="+", help=text)
    parser.add_argument("--examples", type=int, default=5, help="of each class")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--regression", action="store_true")
    parser.add_argument("--detector", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of unfamiliar people
    rows = [
        {"set": Path(name).name}
        | common.means([measure(name, options, seed) for seed in range(options.seeds)])
        for name in options.sets
    ]
    common.print_table([*rows, {"set": "mean"} | common.means(rows)])


if __name__ == "__main__":
    main()
