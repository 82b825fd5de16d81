"""What each class was taken for."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.spelling import in_order

from .answers import Answers


class ClassScore(NamedTuple):
    label: str
    precision: float  # NaN if it was never predicted
    recall: float  # NaN if nothing has it
    size: int  # in series, or in time steps


def count_pairs(answers: Answers) -> Counter[tuple[str, str]]:
    """By the truth and the prediction, as text."""
    rows, truth, counts = answers.cases
    names = answers.names.tolist()
    pairs: Counter[tuple[str, str]] = Counter()
    for true, predicted, count in np.c_[truth, answers.predicted[rows], counts].tolist():
        pairs[names[true], names[predicted]] += count
    return pairs


def score_classes(pairs: Counter[tuple[str, str]]) -> list[ClassScore]:
    n_true: Counter[str] = Counter()
    n_predicted: Counter[str] = Counter()
    for (true, predicted), count in pairs.items():
        n_true[true] += count
        n_predicted[predicted] += count
    classes = []
    for label in in_order(n_true | n_predicted):
        right = pairs[label, label]
        precision = right / n_predicted[label] if n_predicted[label] else np.nan
        recall = right / n_true[label] if n_true[label] else np.nan
        classes.append(ClassScore(label, precision, recall, n_true[label]))
    return classes
