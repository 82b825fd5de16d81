"""Labels that change within a recording."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from rstsf_gpu._data.limits import MAX_CLASSES

from .resampling import count_resampled


class Stretches(NamedTuple):
    """Time steps from a start to before an end share a label. They are in order, and apart.

    Steps that lie in no stretch are unlabelled.
    """

    starts: np.ndarray
    ends: np.ndarray
    labels: np.ndarray

    @staticmethod
    def of_steps(labels: np.ndarray, known: np.ndarray | None = None) -> "Stretches":
        """`labels` is (n_steps,); or with `known`, it has only the steps that this marks."""
        steps = np.arange(len(labels)) if known is None else np.flatnonzero(known)
        is_first = np.ones(len(steps), bool)
        is_first[1:] = (labels[1:] != labels[:-1]) | (np.diff(steps) > 1)
        is_last = np.roll(is_first, -1)
        return Stretches(steps[is_first], steps[is_last] + 1, labels[is_first])

    @staticmethod
    def of_spans(starts: np.ndarray, ends: np.ndarray, labels: np.ndarray) -> "Stretches":
        """From spans of time steps in any order. Where they overlap, the later start counts."""
        edges = np.unique(np.concatenate([starts, ends]))
        firsts, lasts = np.searchsorted(edges, [starts, ends])
        owners = np.full(max(len(edges) - 1, 0), -1)
        for span in np.lexsort([-ends, starts]):
            owners[firsts[span] : lasts[span]] = span
        kept = np.flatnonzero(owners >= 0)
        return Stretches(edges[kept], edges[kept + 1], labels[owners[kept]])

    def completed(self, n_steps: int) -> "Stretches":
        """With a stretch for all unlabelled time too, whose label is None."""
        starts = np.sort(np.r_[0, self.starts, self.ends])  # each gap, then each stretch
        ends = np.r_[starts[1:], n_steps]
        labels = np.full(len(starts), None)
        labels[1::2] = self.labels
        kept = starts < ends
        return Stretches(starts[kept], ends[kept], labels[kept])

    def scaled(self, ratio: Fraction) -> "Stretches":
        starts, ends = (count_resampled(steps, ratio) for steps in (self.starts, self.ends))
        kept = starts < ends
        return Stretches(starts[kept], ends[kept], self.labels[kept])

    def per_step(self, n_steps: int) -> np.ndarray:
        """(n_steps,), and masked if some are unlabelled."""
        if not len(self.labels):
            return np.ma.masked_all(n_steps, self.labels.dtype)
        steps = np.arange(n_steps)
        owners = np.maximum(np.searchsorted(self.starts, steps, side="right") - 1, 0)
        unknown = (steps < self.starts[owners]) | (steps >= self.ends[owners])
        labels = self.labels[owners]
        return np.ma.masked_array(labels, unknown) if unknown.any() else labels

    def of_windows(self, starts: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
        """Which windows have a label, and those labels.

        A window has what most of its steps have, which may be no label. On a tie, the earlier wins.
        """
        classes, codes = np.unique(self.labels, return_inverse=True)
        if len(classes) > MAX_CLASSES:
            raise ValueError(f"labels has {len(classes):,} classes; the limit is {MAX_CLASSES:,}.")
        by_class = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        gaps = np.r_[0, self.ends], np.r_[self.starts, np.iinfo(np.int32).max * 2**20]
        filled = gaps[0] < gaps[1]
        most, first = _coverage(gaps[0][filled], gaps[1][filled], starts, length)
        winners = np.full(len(starts), -1)
        for code, own in enumerate(by_class[: len(classes)]):
            count, step = _coverage(self.starts[own], self.ends[own], starts, length)
            wins = (count > most) | ((count == most) & (step < first))
            most[wins], first[wins], winners[wins] = count[wins], step[wins], code
        known = winners >= 0
        return known, classes[winners[known]]

    def means_of_windows(self, starts: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
        """As `of_windows`, for targets: a window has the mean of its labelled steps.

        It needs most of its steps to be labelled, or half of them and the first.
        """
        steps = np.ma.filled(self.per_step(starts.max() + length + 1), np.nan)
        labelled = ~np.isnan(steps)
        edges = np.column_stack([starts, starts + length]).ravel()

        def over_windows(operation: np.ufunc, values: np.ndarray) -> np.ndarray:
            # Not by running sums, in which one outlier would blur all that follow.
            return operation.reduceat(values, edges)[::2]

        counts = over_windows(np.add, labelled.astype(np.int64))
        known = 2 * counts + labelled[starts] > length
        scale = 2.0 ** int(length).bit_length()  # divides exactly, and keeps the sums finite
        means = over_windows(np.add, np.nan_to_num(steps) / scale)[known] / counts[known] * scale
        # Rounding must not change a target that is the same throughout.
        least, most = (over_windows(extreme, steps)[known] for extreme in (np.fmin, np.fmax))
        return known, np.clip(means, least, most)


def _coverage(
    firsts: np.ndarray, ends: np.ndarray, starts: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each window, how many of its steps these spans cover, and the first of them."""
    totals = np.cumulative_sum(ends - firsts, include_initial=True)

    def before(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spans = np.minimum(np.searchsorted(ends, steps, side="right"), len(ends) - 1)
        return totals[spans] + np.clip(steps, firsts[spans], ends[spans]) - firsts[spans], spans

    (earlier, spans), (through, _) = before(starts), before(starts + length)
    return through - earlier, np.maximum(firsts[spans], starts)


def from_given(labels: Any) -> Stretches:
    """From a user's label for each step. None, NaN, "" and masked entries are no labels."""
    values = np.array(labels, object) if isinstance(labels, list | tuple) else np.asarray(labels)
    known = find_known(values)
    if np.ma.isMA(labels):
        known &= ~np.ma.getmaskarray(labels)
    # Runs first, since a day has millions of steps.
    changes = known[1:] != known[:-1]
    np.not_equal(values[1:], values[:-1], out=changes, where=known[1:] & known[:-1])
    edges = np.r_[0, np.flatnonzero(changes) + 1, len(values)]
    kept = known[edges[:-1]]
    starts, ends = edges[:-1][kept], edges[1:][kept]
    own = values[starts]
    return Stretches(starts, ends, np.array(own.tolist()) if own.dtype == object else own)


def find_known(values: np.ndarray) -> np.ndarray:
    """Which are not None, NaN or empty."""
    if values.dtype == object:
        return np.array([not (v is None or str(v) in ("", "<NA>") or v != v) for v in values], bool)
    return values != "" if values.dtype.kind in "UT" else values == values
