"""`evaluate`: predictions for series that a model has not seen."""

import re
import time
import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.base import clone

from rstsf_gpu._data.labels import check_labels
from rstsf_gpu._data.recordings.cutting import as_steps
from rstsf_gpu._data.recordings.folds import Splits, hash_each
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.words import counted, some
from rstsf_gpu._detection.matching import Matching
from rstsf_gpu._detection.timeline import Timeline
from rstsf_gpu._evaluation.answers import Answers
from rstsf_gpu._evaluation.evaluation import Costs, Evaluation
from rstsf_gpu._evaluation.scores import COVERAGE
from rstsf_gpu._evaluation.split import warn_if_unfair

from .classifiers import RSTSFClassifier
from .detector import RSTSFDetector, labelled
from .regressor import RSTSFRegressor

N_FOLDS = 5

Model: TypeAlias = RSTSFClassifier | RSTSFRegressor | RSTSFDetector


def evaluate(
    estimator: Model,
    data: Any,
    y: Any = None,
    *,
    groups: Any = None,
    test: Recordings | None = None,
    folds: Any = None,
    random_state: Any = None,
    tolerance: Any = 0,
    merge: Any = 0,
    longest: Any = None,
) -> Evaluation:
    """Score a classifier, a regressor or a detector on series that it has not seen.

    With `test`, a clone is fitted on `data` and scored there. With `folds` or `random_state`, or if
    the estimator is not fitted, clones are cross-validated on `data`. Otherwise it is scored on
    `data` as it is.

    Parameters
    ----------
    estimator : a classifier, `RSTSFRegressor` or `RSTSFDetector`
        It is left unchanged.
    data : Recordings
        Or series, with `y` and perhaps `groups`, as `Recordings` takes them.
    test : Recordings, optional
    folds : int, a scikit-learn splitter, or pairs of rows to train on and to test; optional
        A number, by default 5, splits as `Recordings.folds` does: by group where it can.
    random_state : int, RandomState or None, default=None
        Gives other splits. By default it is the estimator's.
    tolerance : duration, or a pair of them, default=0
        For a detector: an alarm may come so long before an episode, and after it. Durations are
        time steps, or times such as "30s".
    merge : duration, default=0
        Episodes, and alarms, that lie closer than this count as one.
    longest : duration, optional
        Longer ones count as several. By default only alarms do, beyond three usual episodes.

    Examples
    --------
    >>> import numpy as np
    >>> from rstsf_gpu import RSTSFClassifier, evaluate
    >>> X, y = np.random.default_rng(0).normal(size=(40, 60)), np.arange(40) % 2
    >>> X[y == 1, 20:30] += 3
    >>> found = evaluate(RSTSFClassifier(random_state=0), X, y, groups=np.arange(40) // 10)
    >>> found.split, found.scores["kappa"], found.by_group["n"].tolist()
    ('4 folds, by group', 1.0, [10, 10, 10, 10])
    """
    if not isinstance(estimator, Model):
        raise ValueError(
            "evaluate takes a classifier, the regressor or the detector of rstsf_gpu; got "
            f"{type(estimator).__name__}. For others, pass data.folds() to scikit-learn as cv."
        )
    if test is not None and folds is not None:
        raise ValueError("Give test or folds, and not both.")
    if not isinstance(test, Recordings | None):
        raise ValueError(
            f"test must be Recordings, as Recordings(X, y); got {type(test).__name__}."
        )
    data = _checked(estimator, _as_recordings(data, y, groups))
    is_fitted = hasattr(inner(estimator), "backend_")
    rate = data.sampling_rate or getattr(inner(estimator), "sampling_rate_", None)
    matching = _matching(estimator, rate, tolerance, merge, longest)
    if test is not None:
        return hold_out(clone(estimator), data, _checked(estimator, test), matching)
    if is_fitted and folds is None and random_state is None:
        return hold_out(estimator, None, data, matching)
    seed = deepcopy(estimator.random_state) if random_state is None else random_state
    folds = N_FOLDS if folds is None else folds
    if isinstance(estimator, RSTSFDetector):
        return _cross_validate_detector(estimator, data, folds, seed, matching)
    return _cross_validate(estimator, data, folds, seed)


def inner(model: Any) -> Any:
    """A fitted detector's classifier; otherwise the model itself."""
    return getattr(model, "estimator_", model)


def _as_recordings(data: Any, y: Any, groups: Any) -> Recordings:
    if not isinstance(data, Recordings):
        return Recordings(data, y, groups=groups)
    if y is not None:
        data = data._without_labels()._with(y=data._one_each("y", y))
    return data if groups is None else data._with(groups=data._checked_groups(groups))


def _checked(model: Model, data: Recordings) -> Recordings:
    """Before the work."""
    if isinstance(model, RSTSFDetector):
        return labelled(data)
    y = data._labels()
    if isinstance(model, RSTSFClassifier):
        return data._with(y=check_labels(y, len(data)), regression=False)
    data = data._with_targets()
    data._require_targets()
    return data


def _matching(
    model: Model, rate: float | None, tolerance: Any, merge: Any, longest: Any
) -> Matching:
    def steps(name: str, duration: Any) -> int:
        is_none = not duration or re.fullmatch(r"0+(\.0*)? ?(ms|s|min|h)", str(duration))
        return 0 if is_none else min(as_steps(name, duration, rate), 2**36)

    pair = tolerance if isinstance(tolerance, tuple | list) else [tolerance] * 2
    if len(pair) != 2:
        raise ValueError(f"tolerance must be one duration or two; got {tolerance!r}.")
    margins = (steps("tolerance", one) for one in pair)
    matching = Matching(steps("longest", longest), steps("merge", merge), *margins)
    if any(matching) and getattr(model, "background", None) is None:
        raise ValueError("tolerance, merge and longest are for a detector that has a background.")
    return matching


class _Run(NamedTuple):
    answers: Answers
    costs: Costs


def _run(
    model: Model, fit: Callable[[], Any] | None, n_fitted: int, answer: Callable[[], Answers]
) -> _Run:
    start = time.perf_counter()
    if fit:
        fit()
    fitted = time.perf_counter()
    answers = answer()
    seconds = fitted - start, time.perf_counter() - fitted
    if isinstance(model, RSTSFRegressor):
        answers = replace(answers, margins=np.full(len(answers), model._margin(COVERAGE)))
    backend = inner(model).backend_ if fit else inner(model)._backend_now(answers.data)
    return _Run(answers, Costs(backend, n_fitted, *seconds))


def hold_out(
    model: Model, train: Recordings | None, test: Recordings, matching: Matching | None = None
) -> Evaluation:
    """It fits this very model. Without `train`, that is fitted already."""
    fit = None if train is None else lambda: model.fit(train)
    n_fitted = 0 if train is None else len(train)
    answers, costs = _run(model, fit, n_fitted, lambda: model._answer_beside_truth(test))
    if answers.classes is not None:
        n_known = len(model.classes_)
        if len(unseen := answers.names[n_known:]):
            warnings.warn(
                f"the test labels {some(sorted(unseen))} were never seen in training, so they "
                f"cannot be predicted. The model knows {some(answers.names[:n_known])}.",
                stacklevel=3,
            )
    split = inner(model)._describe_test(answers)
    warn_if_unfair(split)
    return Evaluation(answers, split, None, costs, matching)


def _cross_validate(
    template: RSTSFClassifier | RSTSFRegressor, data: Recordings, folds: Any, seed: Any
) -> Evaluation:
    splits = (
        data._folds(int(folds), seed) if isinstance(folds, Integral) else _as_given(data, folds)
    )
    if data._lengths.min() < data._lengths.max() and template.unequal_length == "auto":
        # A fold may happen to have one length.
        template = clone(template).set_params(unequal_length="stretch")

    def run(train: np.ndarray, test: np.ndarray) -> _Run:
        model = clone(template)
        return _run(
            model, lambda: model.fit(data[train]), len(train), lambda: model._answer(data[test])
        )

    classes = None if data.regression else np.unique(data._labels())
    rows, numbers, answers, costs = _over_folds(run, splits, classes)
    answers = replace(answers, data=data[rows]).beside(data._labels()[rows])
    return Evaluation(answers, _in_words(splits), numbers, costs)


def _cross_validate_detector(
    template: RSTSFDetector, data: Recordings, folds: Any, seed: Any, matching: Matching
) -> Evaluation:
    """The folds are of windows, so that a lone recording can be split by time."""
    timeline = template._training_timeline(data)
    assert timeline.truth
    splits = _split_timeline(timeline, folds, seed)
    classes = np.unique(timeline.truth.labels)
    background = template._find_background(classes)
    for train, _ in splits.pairs:
        _question_fold(timeline.take(train), classes)

    def run(train: np.ndarray, test: np.ndarray) -> _Run:
        model, seen = clone(template), timeline.take(train)
        return _run(
            model,
            lambda: model._fit(seen),
            len(seen),
            lambda: model._answer_on(timeline.take(test)),
        )

    rows, numbers, answers, costs = _over_folds(run, splits, classes)
    assert answers.detection
    tested = timeline if len(rows) == len(timeline) else timeline.take(rows)
    detection = answers.detection._replace(timeline=tested, background=background)
    answers = replace(answers, data=tested.windows, detection=detection).beside_timeline()
    return Evaluation(answers, _in_words(splits), numbers, costs, matching)


def _question_fold(seen: Timeline, classes: np.ndarray) -> None:
    assert seen.truth
    if len(lacking := np.setdiff1d(classes, seen.truth.labels)):
        message = f"All of {some(lacking)} lies in one fold, so no other can learn it."
        if len(classes) - len(lacking) < 2:
            remedy = "Evaluate the recordings that have it on their own."
            raise ValueError(f"{message} {remedy if len(seen.data) > 1 else 'Try more folds.'}")
        warnings.warn(message, stacklevel=4)


def _split_timeline(timeline: Timeline, folds: Any, seed: Any) -> Splits:
    assert timeline.truth
    if not isinstance(folds, Integral):
        pairs, manner = _as_given(timeline.data, folds)
        own = [[np.flatnonzero(np.isin(timeline.sources, rows)) for rows in pair] for pair in pairs]
        return Splits([(train, test) for train, test in own if len(test)], manner)
    _, codes = np.unique(timeline.truth.labels, return_inverse=True)
    strata = timeline.at_middles(timeline.truth._replace(labels=codes + 1)).filled(0)
    _, strata = np.unique(strata, return_inverse=True)
    return timeline.windows._split(strata, int(folds), seed, as_one=True, strata=strata)


def _as_given(data: Recordings, folds: Any) -> Splits:
    rows = np.arange(len(data))
    given = (
        list(folds.split(rows, data.y, data.groups)) if hasattr(folds, "get_n_splits") else folds
    )
    try:
        pairs = [(rows[np.asarray(train)], rows[np.asarray(test)]) for train, test in given]
    except (TypeError, IndexError, ValueError) as error:
        raise ValueError(
            f"folds must be a number, a splitter, or pairs of training and test rows: {error}."
        ) from None
    if not pairs or not all(len(train) and len(test) for train, test in pairs):
        raise ValueError("Each of the folds needs rows to train on, and rows to test.")
    if np.bincount(np.concatenate([test for _, test in pairs])).max() > 1:
        raise ValueError("The folds test a row more than once. Evaluate each repeat on its own.")
    sides = {"series": hash_each(data._X)} | data._origins(len(data)).owners()
    for kind, owners in sides.items():
        if any(np.isin(owners[test], owners[train]).any() for train, test in pairs):
            manner = f"as given, with the same {kind} on both sides"
            warn_if_unfair(manner)
            return Splits(pairs, manner)
    return Splits(pairs, "as given" if data.groups is None else "by group")


def _over_folds(
    run: Callable[[np.ndarray, np.ndarray], _Run], splits: Splits, classes: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, Answers, Costs]:
    """The rows that were tested, in order; their folds; their answers; and the costs in all."""
    runs = [run(train, test) for train, test in splits.pairs]
    parts = [own if classes is None else own.among(classes) for own, _ in runs]
    rows = np.concatenate([test for _, test in splits.pairs])
    order = np.argsort(rows)
    numbers = np.arange(len(parts)).repeat([len(part) for part in parts])
    joined = {
        name: np.concatenate([getattr(part, name) for part in parts])[order]
        for name in ("outputs", "guesses", "margins")
        if getattr(parts[0], name) is not None
    }
    backends, *amounts = zip(*(costs for _, costs in runs), strict=True)
    costs = Costs(backends[0], *map(sum, amounts))
    return rows[order], numbers[order], replace(parts[0], **joined), costs  # type: ignore[arg-type]


def _in_words(splits: Splits) -> str:
    return f"{counted(len(splits.pairs), 'fold')}, {splits.manner}"
