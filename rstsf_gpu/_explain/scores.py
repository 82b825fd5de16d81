"""How well predictions match the truth: class by class, or as numbers."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.files.text import whole_number

TEST_SET = "a test set"


class ClassScore(NamedTuple):
    label: str
    precision: float  # NaN if it was never predicted
    recall: float  # NaN if no series has it
    n_series: int


class Scores(NamedTuple):
    accuracy: float
    balanced_accuracy: float  # the mean recall
    classes: list[ClassScore]
    confusions: list[tuple[str, str, int]]  # truth, prediction and count; the commonest first


class Errors(NamedTuple):
    rmse: float
    mae: float
    r2: float  # NaN if the truth is constant


def measure_errors(truth: np.ndarray, predicted: np.ndarray) -> Errors:
    """Both are numbers."""
    size = np.abs(truth).max() or 1.0  # squares would overflow, or vanish
    errors = predicted / size - truth / size
    squared = np.mean(errors**2)
    r2 = 1 - squared / np.var(truth / size) if truth.min() < truth.max() else np.nan
    return Errors(float(size * np.sqrt(squared)), float(size * np.abs(errors).mean()), float(r2))


def in_order(labels: Iterable[str]) -> list[str]:
    return sorted(labels, key=lambda text: (whole_number(text) or 0, text))


def describe_split(seen: np.ndarray | None) -> str:
    """From which of the series a model was fitted on, if it knows."""
    if seen is None:
        return "unknown; the model is too old to recognise its training data"
    if seen.all():
        return (
            "none; this is the model's own training data, so the score says nothing of new series"
        )
    if seen.any():
        return f"{TEST_SET}, but {seen.sum():,} of its series are in the training data too"
    return TEST_SET


def score(truth: np.ndarray, predicted: np.ndarray) -> Scores:
    """Both are text."""
    pairs = Counter(zip(truth.tolist(), predicted.tolist(), strict=True))
    n_true = Counter(truth.tolist())
    n_predicted = Counter(predicted.tolist())
    classes = []
    for label in in_order(n_true | n_predicted):
        right = pairs[label, label]
        precision = right / n_predicted[label] if n_predicted[label] else np.nan
        recall = right / n_true[label] if n_true[label] else np.nan
        classes.append(ClassScore(label, precision, recall, n_true[label]))
    return Scores(
        accuracy=float(np.mean(truth == predicted)),
        balanced_accuracy=float(np.nanmean([one.recall for one in classes])),
        classes=classes,
        confusions=[(a, b, count) for (a, b), count in pairs.most_common() if a != b],
    )
