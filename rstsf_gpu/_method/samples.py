"""The sample on which a fit chooses and validates: rich in rare classes, yet standing for all."""

from dataclasses import replace

import numpy as np

from .folds import split
from .labels import Labels

N_FOLDS = 4
MOST_CLASSES = 128  # since the validation's memory grows with their square


def take_sample(labels: Labels, size: int, seed: int) -> Labels:
    """About `size` series, with as many of each class as it has. A class keeps its total weight.

    This is priority sampling: a heavier series is more likely to be taken, and so its weight
    counts again only as far as it lies above the priority that it had to beat.
    """
    if size >= len(labels):
        return labels
    quota = max(even_quota(np.bincount(labels.codes), size), 2)
    priorities = labels.weights / (1 - np.random.default_rng([seed, 5]).random(len(labels)))
    order = np.lexsort([-priorities, labels.codes])
    ranks = np.arange(len(labels)) - np.searchsorted(labels.codes, labels.codes)
    runners_up = order[ranks == quota]
    to_beat = np.bincount(labels.codes[runners_up], priorities[runners_up], labels.n_classes)

    taken = labels.take(np.sort(order[ranks < quota]))
    weights = np.maximum(taken.weights, to_beat[taken.codes])
    lost = np.bincount(labels.codes, labels.weights) / np.bincount(taken.codes, weights)
    return taken.reweighted(weights * lost[taken.codes] / taken.weights)


def even_quota(counts: np.ndarray, size: int) -> int:
    """The most that each class may give, if all together may give `size`."""
    ordered = np.sort(counts)
    n_left = np.arange(len(ordered), 0, -1)
    return int(np.max((size - np.cumsum(ordered) + ordered) // n_left))


def of_fewer_classes(labels: Labels, seed: int) -> Labels:
    """The series of at most `MOST_CLASSES` random classes, which are numbered anew."""
    if labels.n_classes <= MOST_CLASSES:
        return labels
    kept = np.sort(np.random.default_rng([seed, 9]).permutation(labels.n_classes)[:MOST_CLASSES])
    labels = labels.take(np.isin(labels.codes, kept))
    return replace(labels, codes=np.searchsorted(kept, labels.codes), n_classes=MOST_CLASSES)


def with_folds(labels: Labels, contents: np.ndarray, seed: int) -> Labels:
    """`contents` are equal for equal series. A regression is split as one class."""
    classes = 0 * labels.codes if labels.is_numeric else labels.codes
    generator = np.random.default_rng([seed, 8])
    folds = split(classes, labels.origins, contents, N_FOLDS, generator, strata=labels.codes)
    return replace(labels, folds=folds)
