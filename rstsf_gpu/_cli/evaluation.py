"""`rstsf-gpu evaluate`: predictions for series that the model has not seen, and their scores."""

import time
import warnings
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.files.text import as_known
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.words import some
from rstsf_gpu._estimators.classifiers import RSTSFClassifier
from rstsf_gpu._explain.plots import shorten
from rstsf_gpu._explain.scores import score

MAX_CONFUSIONS = 20


class Outcome(NamedTuple):
    truth: np.ndarray  # as text
    predicted: np.ndarray
    backend: str
    n_fitted: int
    fit_seconds: float
    predict_seconds: float
    split: tuple[str, ...] = ()  # lines that say what was tested on what


def hold_out(classifier: RSTSFClassifier, train: Recordings | None, test: Recordings) -> Outcome:
    """Without `train`, the classifier is fitted already."""
    outcome = _run(classifier, train, test)
    known = as_known(classifier.classes_, classifier.classes_)
    if unseen := np.setdiff1d(outcome.truth, known).tolist():
        warnings.warn(
            f"the test labels {some(unseen)} were never seen in training, so they cannot be "
            f"predicted. The model knows {some(known)}.",
            stacklevel=1,
        )
    return outcome._replace(split=(f"split: {_describe_split(classifier, train, test)}",))


def _describe_split(classifier: RSTSFClassifier, train: Recordings | None, test: Recordings) -> str:
    seen = classifier._has_seen(test)
    if seen is None:
        return "unknown; the model is too old to recognise its training data"
    if seen.all():
        return (
            "none; this is the model's own training data, so the score says nothing of new series"
        )
    words = "a test set"
    if seen.any():
        words += f", but {seen.sum():,} of its series are in the training data too"
    if train is not None and train.groups is not None and test.groups is not None:
        shared = np.intersect1d(train.groups.astype(str), test.groups.astype(str))
        words += (
            f", which shares the groups {some(shared, 3)}" if len(shared) else ", with new groups"
        )
    return words


def _run(classifier: RSTSFClassifier, train: Recordings | None, test: Recordings) -> Outcome:
    start = time.perf_counter()
    if train is not None:
        classifier.fit(train)
    fitted = time.perf_counter()
    predicted = classifier.predict(test)
    end = time.perf_counter()
    return Outcome(
        truth=as_known(test._labels(), classifier.classes_),
        predicted=as_known(predicted, classifier.classes_),
        backend=classifier._backend_now(test) if train is None else classifier.backend_,
        n_fitted=0 if train is None else len(train),
        fit_seconds=fitted - start,
        predict_seconds=end - fitted,
    )


def cross_validate(classifier: RSTSFClassifier, data: Recordings, n_folds: int) -> Outcome:
    pairs, manner = data._folds(n_folds, classifier.random_state)
    if data._lengths.min() < data._lengths.max() and classifier.unequal_length == "auto":
        classifier.set_params(unequal_length="stretch")  # a fold may happen to have one length
    outcomes = [_run(classifier, data[train], data[test]) for train, test in pairs]
    scores = np.array([np.mean(one.truth == one.predicted) for one in outcomes])
    spread = f"{scores.min():.4f} to {scores.max():.4f}, with a mean of {scores.mean():.4f}"
    return Outcome(
        truth=np.concatenate([one.truth for one in outcomes]),
        predicted=np.concatenate([one.predicted for one in outcomes]),
        backend=outcomes[0].backend,
        n_fitted=sum(one.n_fitted for one in outcomes),
        fit_seconds=sum(one.fit_seconds for one in outcomes),
        predict_seconds=sum(one.predict_seconds for one in outcomes),
        split=(
            f"cross-validation: {len(outcomes)} folds, {manner}",
            f"spread over folds: {spread} and a standard deviation of {scores.std():.4f}",
        ),
    )


def print_summary(outcome: Outcome) -> None:
    """Scripts read these lines, so they stay as they are."""
    accuracy = np.mean(outcome.truth == outcome.predicted)
    fit = f"{outcome.fit_seconds:.2f} s to fit {outcome.n_fitted:,} series, "
    print(f"accuracy: {accuracy:.4f} on {len(outcome.truth):,} series")
    print(f"backend: {outcome.backend}")
    print(f"time: {fit if outcome.n_fitted else ''}{outcome.predict_seconds:.2f} s to predict")


def print_details(outcome: Outcome) -> None:
    scores = score(outcome.truth, outcome.predicted)
    print(*outcome.split, sep="\n")
    print(f"balanced accuracy: {scores.balanced_accuracy:.4f}")
    largest = max(scores.classes, key=lambda one: one.n_series)
    share = largest.n_series / len(outcome.truth)
    print(f"majority class: {share:.4f} of the series are {shorten(largest.label)}")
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
