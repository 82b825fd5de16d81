"""A quarter of the classes are left out of the fit: does `novelty` find them, and foreign input?"""

import argparse
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from sklearn.metrics import roc_auc_score

from rstsf_gpu._method import fit

from . import common
from .accuracy import OURS

LEVEL = 0.95
N_FOREIGN = 60


def foreign(X, sounds, rng):
    """Noise, hum and other recordings, as long and as loud as training series of one channel."""
    models = X[rng.permutation(len(X))[:N_FOREIGN]]
    lengths, sizes = np.sum(~np.isnan(models), axis=1), np.nanstd(models, axis=1)
    kinds = {"noise": [], "hum": [], "sounds": []}
    for length, sound in zip(lengths, rng.permutation(sounds), strict=False):
        tone = np.sin(rng.uniform(0.03, 0.1) * np.arange(length) + rng.uniform(0, 6))
        kinds["noise"].append(rng.normal(size=length))
        kinds["hum"].append(tone + rng.normal(size=length) / 20)
        start = np.clip(np.abs(sound).argmax() - length // 2, 0, len(sound) - length)
        kinds["sounds"].append(sound[start : start + length].astype(float))
    return {
        kind: [one * size / one.std() for one, size in zip(own, sizes, strict=False)]
        for kind, own in kinds.items()
    }


def fit_with_costs(model, *data, **groups):
    """The novelty's share of the fit's time, and of the file."""
    spent = []

    def timed(*arguments, learn=fit._learn_novelty):
        start = time.perf_counter()
        found = learn(*arguments)
        spent.append(time.perf_counter() - start)
        return found

    with mock.patch.object(fit, "_learn_novelty", timed):
        seconds = common.seconds(lambda: model.fit(*data, **groups))
    whole, sizes = model._model, []
    with tempfile.TemporaryDirectory() as folder:
        for model._model in replace(whole, novelty=None), whole:
            model.save(Path(folder, "model"))
            sizes.append(Path(folder, "model").stat().st_size)
    return {"% of fit": 100 * spent[0] / seconds, "% of file": 100 * (1 - sizes[0] / sizes[1])}


def measure(kind, path, seed, use_groups, sounds):
    X, y, X_test, y_test = common.load_set(path.parent, path.name)
    groups = common.load_groups(path.parent, path.name) if use_groups else {}
    rng = np.random.default_rng(seed)
    classes = np.unique(y)
    left_out = rng.permutation(classes)[: max(round(len(classes) / 4), 1)]
    kept, is_new = ~np.isin(y, left_out), np.isin(y_test, left_out)
    model = kind(random_state=seed, unequal_length="stretch")
    costs = fit_with_costs(model, X[kept], y[kept], **{k: v[kept] for k, v in groups.items()})
    novelty = model.novelty(X_test)
    row = {
        "AUC": roc_auc_score(is_new, novelty),
        "AUC of doubt": roc_auc_score(is_new, -model.predict_proba(X_test).max(axis=1)),
        "% known": 100 * np.mean(novelty[~is_new] > LEVEL),
        "% new": 100 * np.mean(novelty[is_new] > LEVEL),
    }
    for name, series in ({} if sounds is None else foreign(X, sounds, rng)).items():
        row[f"% {name}"] = 100 * np.mean(model.novelty(series) > LEVEL)
    return row | costs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sets", nargs="+", type=Path, help="folders of NAME_TRAIN.* and NAME_TEST.*"
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--sounds", type=Path, help="a set of other, longer series to turn away")
    parser.add_argument("--no-groups", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of unfamiliar series
    sounds = options.sounds and common.load_set(options.sounds.parent, options.sounds.name)[0]
    for title, kind in OURS.items():
        measure(kind, options.sets[-1], 0, False, None)  # compiles
        rows = []
        for path in options.sets:
            runs = [
                measure(kind, path, seed, not options.no_groups, sounds)
                for seed in range(options.seeds)
            ]
            rows.append({title: path.name} | common.means(runs))
        common.print_table([*rows, {title: "mean"} | common.means(rows)])


if __name__ == "__main__":
    main()
