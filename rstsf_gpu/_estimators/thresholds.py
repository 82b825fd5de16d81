"""A detector's inner cross-validation, on which its rule is chosen."""

import warnings

import numpy as np
from sklearn.base import clone

from rstsf_gpu._detection.rule import Rule
from rstsf_gpu._detection.timeline import Labelled, Timeline
from rstsf_gpu._detection.tuning import Budget, Judge, choose_rule

from .classifiers import RSTSFClassifier

N_FOLDS = 3
MOST_FOLD_TREES = 200  # more would hardly move a threshold
OVERLAP = 4  # windows that still cover each time step of a class that is thinned
ENOUGH = 1000  # windows that such a class keeps
LEAST_KAPPA = 0.1  # the best of many rules reaches about so much on noise


def learnt_from(timeline: Timeline, codes: np.ndarray) -> np.ndarray:
    """Which windows to fit on. `codes` has their classes, and -1 for none.

    Windows that nearly coincide add only time, so a common class is thinned. The thresholds make
    up for its smaller share.
    """
    widest = max(timeline.length // (OVERLAP * timeline.step), 1)
    chosen = np.zeros(len(codes), bool)
    for code in range(codes.max() + 1):
        rows = np.flatnonzero(codes == code)
        chosen[rows[:: np.clip(len(rows) // ENOUGH, 1, widest)]] = True
    return chosen


def tune(
    template: RSTSFClassifier,
    timeline: Timeline,
    truth: Labelled,
    classes: np.ndarray,
    live: bool,
    budget: Budget | None,
) -> Rule:
    """`truth` has class numbers."""
    codes = timeline.at_middles(truth).filled(-1)
    rows = np.flatnonzero(np.isin(timeline.sources, timeline.sources[codes >= 0]))
    timeline, codes = timeline.take(rows), codes[rows]
    template = clone(template).set_params(n_estimators=min(template.n_estimators, MOST_FOLD_TREES))
    probabilities, is_fair = _held_out(template, timeline, codes, classes)
    truth = truth.within(timeline.spans.take(is_fair).merged())
    if len(np.unique(truth.labels)) < 2:
        _warn(
            "There are too few episodes to hold some out, so no threshold could be chosen. The "
            "detector answers as its classifier does."
        )
        return Rule(np.zeros(len(classes)), np.zeros(len(classes)), live=live)
    judge = Judge(timeline, truth, len(classes))
    rule, merit = choose_rule(probabilities, timeline, judge, live, budget)
    if budget and not merit:
        _warn(
            "On held-out recordings no episode was found within false_alarms_per_hour, so the "
            "detector may never raise an alarm."
        )
    elif not budget and merit < LEAST_KAPPA:
        _warn(f"On held-out recordings it does hardly better than chance: kappa is {merit:.2f}.")
    return rule


def _held_out(
    template: RSTSFClassifier, timeline: Timeline, codes: np.ndarray, classes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Out-of-fold probabilities, and for which windows the fold could have learnt the class."""
    windows, is_labelled, is_learnt = timeline.windows, codes >= 0, learnt_from(timeline, codes)
    counts = np.bincount(codes[is_labelled], minlength=len(classes))
    probabilities = np.tile(counts / counts.sum(), (len(codes), 1))
    is_fair = np.zeros(len(codes), bool)
    if counts.max() < N_FOLDS:
        return probabilities, is_fair
    # Unlabelled windows are needed too, for the levels and the smoothing.
    filled = windows._with(y=classes[np.where(is_labelled, codes, counts.argmax())])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that held-out people are unfamiliar, say
        pairs, manner = filled._folds(N_FOLDS, template.random_state)
        for train, test in pairs:
            if len(train := train[is_learnt[train]]):
                known = np.unique(codes[train])
                fitted = _for_classes(template, classes[known]).fit(filled[train])
                probabilities[test] = 0
                probabilities[np.ix_(test, known)] = fitted.predict_proba(windows[test])
                is_fair[test] = np.isin(codes[test], [-1, *known])
    if manner != ("by recording" if windows.groups is None else "by group"):
        _warn(f"The thresholds may not hold for new people: the folds had to be {manner}.")
    return probabilities, is_fair


def _for_classes(template: RSTSFClassifier, classes: np.ndarray) -> RSTSFClassifier:
    """A clone. A fit refuses the weight of a class that it lacks."""
    weights = template.class_weight
    if isinstance(weights, dict):
        weights = {one: weights[one] for one in classes.tolist() if one in weights} or None
    return clone(template).set_params(class_weight=weights)


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=5)
