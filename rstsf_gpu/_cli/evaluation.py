"""`rstsf-gpu evaluate`: predictions for series that the model has not seen, and their scores."""

import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from rstsf_gpu._estimators.classifiers import RSTSFClassifier
from rstsf_gpu._explain.plots import shorten
from rstsf_gpu._explain.scores import as_known, score

from .inputs import Data

MAX_CONFUSIONS = 20


class Outcome(NamedTuple):
    truth: np.ndarray  # as text
    predicted: np.ndarray
    backend: str
    n_fitted: int
    fit_seconds: float
    predict_seconds: float
    folds: str = ""  # in words


def hold_out(classifier: RSTSFClassifier, train: Data | None, test: Data) -> Outcome:
    """Without `train`, the classifier is fitted already."""
    outcome = _run(classifier, train, test)
    known = as_known(classifier.classes_, classifier.classes_)
    if unseen := np.setdiff1d(outcome.truth, known).tolist():
        warnings.warn(
            f"the test labels {_some(unseen)} were never seen in training, so they cannot be "
            f"predicted. The model knows {_some(known.tolist())}.",
            stacklevel=1,
        )
    return outcome


def _some(labels: list[str]) -> str:
    return ", ".join(repr(shorten(label)) for label in labels[:10]) + ", ..." * (len(labels) > 10)


def _run(classifier: RSTSFClassifier, train: Data | None, test: Data) -> Outcome:
    assert test.y is not None
    start = time.perf_counter()
    if train:
        classifier.fit(train.X, train.y)
    fitted = time.perf_counter()
    predicted = classifier.predict(test.X)
    end = time.perf_counter()
    return Outcome(
        truth=as_known(test.y, classifier.classes_),
        predicted=as_known(predicted, classifier.classes_),
        backend=classifier.backend_ if train else classifier._backend_now(test.X),
        n_fitted=len(train.X) if train else 0,
        fit_seconds=fitted - start,
        predict_seconds=end - fitted,
    )


def cross_validate(classifier: RSTSFClassifier, data: Data, n_folds: int) -> Outcome:
    assert data.y is not None
    _, counts = np.unique(data.y, return_counts=True)
    if not 2 <= n_folds <= counts.max():
        raise ValueError(
            f"--folds must be from 2 to the largest class's size, {counts.max()}; got {n_folds}."
        )
    with warnings.catch_warnings(action="ignore"):  # of classes with fewer members than folds
        manner, folds = _make_folds(data, n_folds, classifier.random_state)
    outcomes = [_run(classifier, data.take(a), data.take(b)) for a, b in folds if len(b)]
    return Outcome(
        truth=np.concatenate([one.truth for one in outcomes]),
        predicted=np.concatenate([one.predicted for one in outcomes]),
        backend=outcomes[0].backend,
        n_fitted=sum(one.n_fitted for one in outcomes),
        fit_seconds=sum(one.fit_seconds for one in outcomes),
        predict_seconds=sum(one.predict_seconds for one in outcomes),
        folds=f"{len(outcomes)} folds, {manner}",
    )


def _make_folds(
    data: Data, n_folds: int, seed: object
) -> tuple[str, list[tuple[np.ndarray, np.ndarray]]]:
    """Windows of one recording are alike, so they are never dealt out at random."""
    rows = np.arange(len(data.X))
    if data.starts is None:
        splitter = StratifiedKFold(n_folds, shuffle=True, random_state=seed)
        return "at random within each class", list(splitter.split(rows, data.y))
    _, recordings = np.unique(data.ids, return_inverse=True)
    if recordings.max() + 1 >= n_folds:
        folds = StratifiedGroupKFold(n_folds).split(rows, data.y, recordings)
        return "by recording", list(folds)
    return "by time, with no overlap", list(_by_time(data, recordings, n_folds))


def _by_time(
    data: Data, recordings: np.ndarray, n_folds: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    assert data.starts is not None
    length = data.X.shape[-1]
    starts = data.starts + recordings * (data.starts.max() + length)  # on one time axis
    for train, test in StratifiedKFold(n_folds).split(starts, data.y):
        tested = np.sort(starts[test])
        first = np.searchsorted(tested, starts[train] - length, side="right")
        apart = first == np.searchsorted(tested, starts[train] + length)
        if not apart.any():
            raise ValueError("the recording is too short to keep the folds apart. Lower --window.")
        yield train[apart], test


def print_summary(outcome: Outcome) -> None:
    """Scripts read these lines, so they stay as they are."""
    accuracy = np.mean(outcome.truth == outcome.predicted)
    fit = f"{outcome.fit_seconds:.2f} s to fit {outcome.n_fitted:,} series"
    print(f"accuracy: {accuracy:.4f} on {len(outcome.truth):,} series")
    print(f"backend: {outcome.backend}")
    print(f"time: {fit}, {outcome.predict_seconds:.2f} s to predict")


def print_details(outcome: Outcome) -> None:
    scores = score(outcome.truth, outcome.predicted)
    if outcome.folds:
        print(f"cross-validation: {outcome.folds}")
    print(f"balanced accuracy: {scores.balanced_accuracy:.4f}")
    width = max(len("class"), *(len(shorten(one.label)) for one in scores.classes))
    print(f"\n{'class':{width}}  precision  recall  series")
    for one in scores.classes:
        shares = f"{one.precision:9.3f}  {one.recall:6.3f}".replace("nan", "  -")
        print(f"{shorten(one.label):{width}}  {shares}  {one.n_series:6,}")
    print("\nconfusions:" + ("" if scores.confusions else " none"))
    for truth, predicted, count in scores.confusions[:MAX_CONFUSIONS]:
        print(f"{count:6,} of {shorten(truth)} predicted as {shorten(predicted)}")
    if rest := scores.confusions[MAX_CONFUSIONS:]:
        print(f"{sum(count for *_, count in rest):6,} in {len(rest):,} rarer confusions")
