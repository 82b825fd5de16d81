"""`adapt`: a copy of a fitted estimator, for one person or machine."""

from copy import copy
from typing import Any, TypeVar

import numpy as np

from rstsf_gpu._data.arrays import to_host
from rstsf_gpu._data.labels import check_labels
from rstsf_gpu._data.numbers import check_numbers
from rstsf_gpu._data.words import some
from rstsf_gpu._evaluation.answers import number_labels
from rstsf_gpu._evaluation.split import hash_groups
from rstsf_gpu._method.adaptation import (
    BOLD,
    MOST_EXAMPLES,
    Prior,
    adapt_classes,
    adapt_number,
    made_familiar,
)
from rstsf_gpu._method.samples import even_quota
from rstsf_gpu._running.predict import raw_features
from rstsf_gpu._running.reading import survey
from rstsf_gpu._running.threads import single_blas_thread

from .models import ModelEstimator

FAR = 10  # times as far from the mean as any training target

Estimator = TypeVar("Estimator", bound=ModelEstimator)


def adapted(estimator: Estimator, X: Any, y: Any, prior: Prior = BOLD) -> Estimator:
    model = estimator._predictor().model
    if not model.linear or model.class_shares is None:
        raise ValueError(
            "Only a multi-scale model can be adapted, and not one of format 1. Fit "
            "MultiScaleRSTSFClassifier, or RSTSFRegressor with multiscale=True."
        )
    data = estimator._on_host(X)
    if not len(data) or (y is None and data._all_labels is None):
        raise ValueError("adapt needs some series, with a label or target for each, as y.")
    y = data._labels() if y is None else to_host(y)
    if model.target:
        targets = check_numbers(y, len(data))
        if (is_far := np.abs(targets - model.target.mean) > FAR * model.target.scale).any():
            raise ValueError(
                f"Series {is_far.argmax()} has the target {targets[is_far][0]:g}, far beyond all "
                f"in training, whose mean was {model.target.mean:g}. Check its unit."
            )
        codes = np.abs(targets[:, None] / 2 - estimator._classes / 2).argmin(axis=1)
    else:
        codes = _codes(check_labels(y, len(data)), estimator._classes, model.class_shares)

    rows = _choose_examples(codes)
    series, resources = estimator._new_series(data[rows]), estimator._resources(0)
    features = raw_features(model.pruned.extractor, series, resources)
    surveyed = survey(series, np.arange(len(rows)), resources)
    with single_blas_thread():
        if model.target:
            moved = adapt_number(model, features, targets[rows])
        else:
            moved = adapt_classes(model, features, codes[rows], prior)

    found = copy(estimator)
    found._model = made_familiar(moved, features, codes[rows], surveyed)
    groups = hash_groups(() if data.groups is None else data.groups)
    found._groups = np.union1d(estimator._groups, groups)
    return found


def _codes(y: np.ndarray, classes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    _, codes = number_labels(y, classes)
    if (unknown := ~np.isin(codes, np.flatnonzero(shares))).any():
        raise ValueError(
            f"The model has not learnt {some(np.unique(y[unknown]))}; it knows "
            f"{some(classes[shares > 0])}. For a new class, fit again."
        )
    return codes


def _choose_examples(codes: np.ndarray) -> np.ndarray:
    """All; or of too many, as many of each class, spread evenly over its rows."""
    if len(codes) <= MOST_EXAMPLES:
        return np.arange(len(codes))
    quota = max(even_quota(np.bincount(codes), MOST_EXAMPLES), 1)
    members = [np.flatnonzero(codes == code) for code in np.unique(codes)]
    return np.unique([own[np.arange(quota) * len(own) // quota] for own in members])
