"""`rstsf-gpu evaluate`: predictions for series that the model has not seen, and their scores."""

import time
import unicodedata
import warnings
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rstsf_gpu._data.files.text import as_known
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.words import distinct, isolated, some
from rstsf_gpu._estimators.classifiers import RSTSFClassifier
from rstsf_gpu._estimators.regressor import RSTSFRegressor
from rstsf_gpu._explain.scores import TEST_SET, describe_split, measure_errors, score

MAX_CONFUSIONS = 20
COVERAGE = 0.9  # of the interval that a regression is scored on

Model: TypeAlias = RSTSFClassifier | RSTSFRegressor


class Outcome(NamedTuple):
    truth: np.ndarray  # as text; or for a regression, as numbers
    predicted: np.ndarray
    backend: str
    n_fitted: int
    fit_seconds: float
    predict_seconds: float
    split: tuple[str, ...] = ()  # lines that say what was tested on what
    guesses: np.ndarray | None = None  # of a regression: (n_series,), the training mean for each
    intervals: np.ndarray | None = None  # of a regression: (n_series, 2)

    @property
    def figure(self) -> float:
        """The accuracy, or a regression's RMSE."""
        if self.guesses is None:
            return float(np.mean(self.truth == self.predicted))
        return measure_errors(self.truth, self.predicted).rmse


def hold_out(model: Model, train: Recordings | None, test: Recordings) -> Outcome:
    """Without `train`, the model is fitted already."""
    outcome = _run(model, train, test)
    if isinstance(model, RSTSFClassifier):
        _warn_of_unseen(outcome.truth, model.classes_)
    return outcome._replace(split=(f"split: {_describe_split(model, train, test)}",))


def _warn_of_unseen(truth: np.ndarray, classes: np.ndarray) -> None:
    known = as_known(classes, classes)
    if unseen := np.setdiff1d(truth, known).tolist():
        warnings.warn(
            f"the test labels {some(unseen)} were never seen in training, so they cannot be "
            f"predicted. The model knows {some(known)}.",
            stacklevel=1,
        )


def _describe_split(model: Model, train: Recordings | None, test: Recordings) -> str:
    words = describe_split(model._has_seen(test))
    if not words.startswith(TEST_SET):
        return words
    if train is not None and train.groups is not None and test.groups is not None:
        shared = np.intersect1d(train.groups.astype(str), test.groups.astype(str))
        words += (
            f", which shares the groups {some(shared, 3)}" if len(shared) else ", with new groups"
        )
    return words


def _run(model: Model, train: Recordings | None, test: Recordings) -> Outcome:
    start = time.perf_counter()
    if train is not None:
        model.fit(train)
    fitted = time.perf_counter()
    predicted = model.predict(test)
    end = time.perf_counter()
    outcome = Outcome(
        truth=model._comparable(test._labels()),
        predicted=model._comparable(predicted),
        backend=model._backend_now(test) if train is None else model.backend_,
        n_fitted=0 if train is None else len(train),
        fit_seconds=fitted - start,
        predict_seconds=end - fitted,
    )
    if isinstance(model, RSTSFClassifier):
        return outcome
    guesses = np.full(len(test), model.target_mean_)
    return outcome._replace(guesses=guesses, intervals=model.predict_interval(test, COVERAGE))


def cross_validate(model: Model, data: Recordings, n_folds: int) -> Outcome:
    pairs, manner = data._folds(n_folds, model.random_state)
    if data._lengths.min() < data._lengths.max() and model.unequal_length == "auto":
        model.set_params(unequal_length="stretch")  # a fold may happen to have one length
    outcomes = [_run(model, data[train], data[test]) for train, test in pairs]
    scores = np.array([one.figure for one in outcomes])
    name, form = ("RMSE ", _as_amount) if data.regression else ("", "{:.4f}".format)
    least, most, mean, deviation = map(
        form, (scores.min(), scores.max(), scores.mean(), scores.std())
    )
    spread = f"{name}{least} to {most}, with a mean of {mean}"

    def joined(field: str) -> Any:
        parts = [getattr(one, field) for one in outcomes]
        return None if parts[0] is None else np.concatenate(parts)

    return Outcome(
        truth=joined("truth"),
        predicted=joined("predicted"),
        guesses=joined("guesses"),
        intervals=joined("intervals"),
        backend=outcomes[0].backend,
        n_fitted=sum(one.n_fitted for one in outcomes),
        fit_seconds=sum(one.fit_seconds for one in outcomes),
        predict_seconds=sum(one.predict_seconds for one in outcomes),
        split=(
            f"cross-validation: {len(outcomes)} folds, {manner}",
            f"spread over folds: {spread} and a standard deviation of {deviation}",
        ),
    )


def print_summary(outcome: Outcome) -> None:
    """Scripts read these lines, so they stay as they are."""
    fit = f"{outcome.fit_seconds:.2f} s to fit {outcome.n_fitted:,} series, "
    if outcome.guesses is None:
        print(f"accuracy: {outcome.figure:.4f} on {len(outcome.truth):,} series")
    else:
        _print_errors(outcome.truth, outcome.predicted, outcome.guesses)
    print(f"backend: {outcome.backend}")
    print(f"time: {fit if outcome.n_fitted else ''}{outcome.predict_seconds:.2f} s to predict")


def _print_errors(truth: np.ndarray, predicted: np.ndarray, guesses: np.ndarray) -> None:
    own = measure_errors(truth, predicted)
    guessed = measure_errors(truth, guesses)
    beside = "; guessing the training mean: "
    print(
        f"RMSE: {_as_amount(own.rmse)} on {len(truth):,} series{beside}{_as_amount(guessed.rmse)}"
    )
    print(f"MAE: {_as_amount(own.mae)}{beside}{_as_amount(guessed.mae)}")
    if np.isnan(own.r2):
        print("R²: none, since all the targets are the same")
    else:
        print(f"R²: {own.r2:.4f}{beside}{guessed.r2:.4f}")


def _as_amount(value: float) -> str:
    """In the target's units, which may be of any size."""
    return f"{value:.5g}"


def print_details(outcome: Outcome) -> None:
    print(*outcome.split, sep="\n")
    if outcome.intervals is None:
        _print_classes(outcome)
        return
    low, high = outcome.intervals.T
    share = np.mean((low <= outcome.truth) & (outcome.truth <= high))
    width = _as_amount(np.mean(high - low))
    print(f"within the {COVERAGE:.0%} interval: {share:.4f} of the series; its width is {width}")


def _print_classes(outcome: Outcome) -> None:
    scores = score(outcome.truth, outcome.predicted)
    print(f"balanced accuracy: {scores.balanced_accuracy:.4f}")
    largest = max(scores.classes, key=lambda one: one.n_series)
    share = largest.n_series / len(outcome.truth)
    labels = [one.label for one in scores.classes]
    names = dict(zip(labels, map(isolated, distinct(labels)), strict=True))
    print(f"majority class: {share:.4f} of the series are {names[largest.label]}")
    width = max(len("class"), *map(_columns, names.values()))
    print(f"\n{'class':{width}}  precision  recall  series")
    for one in scores.classes:
        name = names[one.label]
        shares = f"{one.precision:9.3f}  {one.recall:6.3f}".replace("nan", "  -")
        print(f"{name}{' ' * (width - _columns(name))}  {shares}  {one.n_series:6,}")
    print("\nconfusions:" + ("" if scores.confusions else " none"))
    for truth, predicted, count in scores.confusions[:MAX_CONFUSIONS]:
        print(f"{count:6,} of {names[truth]} predicted as {names[predicted]}")
    if rest := scores.confusions[MAX_CONFUSIONS:]:
        print(f"{sum(count for *_, count in rest):6,} in {len(rest):,} rarer confusions")


def _columns(text: str) -> int:
    """How many a terminal gives it."""
    drawn = [letter for letter in text if unicodedata.category(letter) not in ("Cf", "Mn")]
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in drawn)
