"""Windows of whole recordings, in four folds by group: how well are the rare ones found?"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from sklearn.metrics import average_precision_score, cohen_kappa_score
from sklearn.model_selection import GroupKFold

from rstsf_gpu import Recordings

from . import common
from .accuracy import OURS


def load(path):
    """The recordings of a file, with a label for each step; and those labels, by id."""
    with np.load(path) as file:
        ids = file["ids"].tolist()
        labels = [file[f"labels_{one}"] for one in ids]
        X = [file[f"signal_{one}"] for one in ids]
        y = [np.ma.masked_less(own, 0) for own in labels]
        data = Recordings(X, y, groups=file["groups"], ids=ids, sampling_rate=float(file["rate"]))
    return data, dict(zip(ids, labels, strict=True))


def cut(data, labels, length, step):
    """Windows, and the label at the middle of each."""
    windows = data.windows(length, step)
    places = zip(windows.ids.tolist(), windows.starts + length // 2, strict=True)
    y = np.array([labels[one][middle] for one, middle in places])
    return windows[y >= 0], y[y >= 0]


def score(kind, windows, y, seed):
    """Average precision for two classes, and otherwise kappa."""
    found = np.zeros((len(y), y.max() + 1))
    for train, test in GroupKFold(4).split(y, y, windows.groups):
        model = kind(random_state=seed).fit(windows[train], y[train])
        found[np.ix_(test, model.classes_)] = model.predict_proba(windows[test])
    if found.shape[1] == 2:
        return average_precision_score(y, found[:, 1])
    return cohen_kappa_score(y, found.argmax(axis=1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    text = (
        "an .npz of ids, groups, rate, signal_ID and labels_ID; then a window's steps, and its step"
    )
    parser.add_argument("sets", nargs="+", metavar="FILE:LENGTH:STEP", help=text)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of unlabelled windows, and unfamiliar people
    rows = []
    for path, length, step in (one.rsplit(":", 2) for one in options.sets):
        windows, y = cut(*load(path), int(length), int(step))
        row = {"set": Path(path).stem, "windows": len(y)}
        for title, kind in OURS.items():
            row[title] = np.mean([score(kind, windows, y, seed) for seed in range(options.seeds)])
        rows.append(row)
    means = {title: np.mean([row[title] for row in rows]) for title in OURS}
    common.print_table([*rows, {"set": "mean"} | means])


if __name__ == "__main__":
    main()
