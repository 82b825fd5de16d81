"""Looks for what would make a score too good, whatever form the recordings came in."""

from __future__ import annotations

import unicodedata
import warnings
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from rstsf_gpu._data.names import time_unit
from rstsf_gpu._data.words import Doubt, shown, some

from .clock import Clock, find_rate

if TYPE_CHECKING:
    from .recordings import Recordings

MOST_SERIES = 256  # that are looked at
BLOCK = 2**16  # time steps that are copied at a time
LEAST_STEPS = 7  # fewer may rise by chance
LEAST_RUN = 10  # rows for which the label of a recording's steps lasts, on average
FOLLOWING = 0.35  # rows follow on if neighbours lie this much closer than others of their class
MOST_CHANNELS = 128  # of a recording that may have been taken for series
MOST_STEPS = 256  # of a series, at which its channels are compared with its target
COPY_ERROR = 0.01  # of the target's spread; a copy in another unit may be rounded by so much
LEAST_TARGETS = 5  # distinct ones; fewer may lie on a line by chance
N_BINS = 4  # of a target, which then stand in for classes


def guard(data: Recordings, remedy: str = "Leave it out.", may_drop: bool = False) -> Recordings:
    """Warns of each finding. With `may_drop`, a column that is surely no channel is left out."""
    question_spelling(data)
    if len(data.shape) == 2:
        _question_rows(data)
    targets_of_steps = data.regression and data._stretches  # which even a lone channel may be
    if not len(data) or (data._n_channels == 1 and not targets_of_steps):
        return data
    sample = data if len(data) <= MOST_SERIES else data[_sample_rows(len(data))]
    series = sample._each()
    rising = _find_rising(series)
    falling = _find_rising(series, sign=-1)
    clocks = [channel for channel in rising if _ticks_evenly(series, channel)]
    telling = _find_targets(sample, series) if data.regression else _find_telling(sample, series)
    # A file without labels will still have a telling column, which only a name can then skip.
    dropped = {*clocks, *(telling if data.channel_names else ())} if may_drop else set()
    if len(dropped) == data._n_channels:
        dropped = set()

    if len(clocks) == 1 and clocks[0] in dropped and not data._clocks:  # it is simply the time
        rising.remove(clocks[0])
        ticks = [values[clocks[0]].astype(np.float64) for values in data._each()]
        if all(np.all(np.diff(own) >= 0) for own in ticks):
            unit = time_unit(data.channel_names[clocks[0]]) if data.channel_names else None
            own_clocks = [Clock(own, unit) for own in ticks]
            data = data._with(
                _clocks=own_clocks, sampling_rate=data.sampling_rate or find_rate(own_clocks)
            )
    when = f"may tell when a {'series' if data.regression else 'class'} was recorded"
    findings = dict.fromkeys(rising, f"only rises, as a clock does, and {when}")
    findings |= dict.fromkeys(falling, f"only falls, and {when}")
    if data.regression:
        findings |= dict.fromkeys(telling, "gives the target away: it is a copy of it")
    else:
        finding = "gives the label away: it changes only when the label does"
        findings |= dict.fromkeys(telling, finding)
    for channel, finding in findings.items():
        name = repr(shown(data.channel_names[channel])) if data.channel_names else channel
        outcome = "It is left out; set channels to keep it." if channel in dropped else remedy
        _doubt(f"channel {name} {finding}. {outcome}")
    return data._take_channels([one for one in range(data._n_channels) if one not in dropped])


def _doubt(message: str) -> None:
    warnings.warn(message, Doubt, stacklevel=1)


def _sample_rows(n_series: int) -> np.ndarray:
    """At random, since every second series may well be of one class."""
    return np.sort(np.random.default_rng(0).permutation(n_series)[:MOST_SERIES])


def _find_rising(series: list[np.ndarray], sign: int = 1) -> list[int]:
    """Channels that rise in every series; a counter may start anew. None, if all of them do."""
    channels = np.arange(len(series[0]))
    n_steps = 0
    n_rises = np.zeros(len(channels))
    parts = (np.array_split(values, values.shape[1] // BLOCK + 1, axis=1) for values in series)
    for values in chain.from_iterable(parts):
        steps = sign * np.diff(values[channels].astype(np.float64), axis=1)
        counts = np.count_nonzero(steps == 1, axis=1) > 0.9 * steps.shape[1]
        n_rises[channels] += np.count_nonzero(steps > 0, axis=1)
        n_steps += steps.shape[1]
        channels = channels[counts | ~(steps < 0).any(axis=1)]
    often = min(n_steps / 2, LEAST_STEPS * len(series))  # a switch that is thrown once is no clock
    found = channels[n_rises[channels] > often].tolist()
    return found if n_steps >= LEAST_STEPS and len(found) < len(n_rises) else []


def _ticks_evenly(series: list[np.ndarray], channel: int) -> bool:
    steps = np.concatenate([np.diff(values[channel].astype(np.float64)) for values in series])
    usual = np.nanmedian(steps)
    return bool(usual > 0 and np.mean(np.isclose(steps, usual, rtol=0.3, atol=0)) > 0.9)


def _find_telling(data: Recordings, series: list[np.ndarray]) -> list[int]:
    """Channels that are constant wherever the label is, and whose value goes with it."""
    if data.y is not None:
        pieces, labels = series, data.y
    elif data._stretches:
        pairs = zip(series, data._stretches, strict=True)
        pieces = [
            values[:, a:b]
            for values, own in pairs
            for a, b in zip(own.starts, own.ends, strict=True)
        ]
        labels = np.concatenate([own.labels for own in data._stretches])
    else:
        return []
    channels = np.arange(len(series[0]))
    levels = np.full((len(pieces), len(channels)), np.nan)
    for row, piece in enumerate(pieces):
        if piece.size and len(channels):
            levels[row, channels] = np.fmin.reduce(piece, axis=1)[channels]
            channels = channels[~(np.fmax.reduce(piece, axis=1)[channels] > levels[row, channels])]
    return [channel for channel in channels.tolist() if _goes_with(levels[:, channel], labels)]


def _goes_with(values: np.ndarray, labels: np.ndarray) -> bool:
    known = ~np.isnan(values)
    pairs = set(zip(values[known].tolist(), labels[known].tolist(), strict=True))
    n_values, n_labels = (len({pair[side] for pair in pairs}) for side in (0, 1))
    if min(n_values, n_labels) < 2:
        return False
    return len(pairs) == n_labels or len(pairs) == n_values <= known.sum() / 2


def _find_targets(data: Recordings, series: list[np.ndarray]) -> list[int]:
    """Channels that are the target itself.

    That one is constant where the target is means nothing: so is an age, if each series has a
    target of its own.
    """
    if data.y is None and not data._stretches:
        return []
    values = []
    targets = []
    for row, own in enumerate(series):
        n_steps = own.shape[1]
        steps = np.arange(0, n_steps, n_steps // MOST_STEPS + 1)
        values.append(own[:, steps])
        if data._stretches:
            targets.append(np.ma.filled(data._stretches[row].per_step(n_steps), np.nan)[steps])
        else:
            targets.append(np.full(len(steps), data._labels()[row]))
    return _find_copies(np.concatenate(values, axis=1), np.concatenate(targets))


def _find_copies(rows: np.ndarray, targets: np.ndarray) -> list[int]:
    """Those of `rows` (n_rows, n_targets) that are the targets, perhaps in another unit."""
    return [number for number, row in enumerate(rows) if _is_copy(row, targets)]


@np.errstate(all="ignore")  # a constant row, or one that overflows, gives NaN and is no copy
def _is_copy(values: np.ndarray, targets: np.ndarray) -> bool:
    known = ~np.isnan(values) & ~np.isnan(targets)
    values = values[known].astype(np.float64)
    targets = targets[known]
    if not len(targets) or targets.min() == targets.max():
        return False
    if np.allclose(values, targets, rtol=np.finfo(np.float32).eps, atol=0):
        return True
    values = values - values.mean()
    centred = targets - targets.mean()
    errors = np.abs(centred - values * (values @ centred) / (values @ values))
    if not np.sqrt(np.mean(errors**2)) <= COPY_ERROR * centred.std():
        return False
    # One outlier in both would make up all of that spread.
    distinct = np.unique(targets)
    spread = np.median(np.abs(distinct - np.median(distinct)))
    return bool(len(distinct) >= LEAST_TARGETS and np.median(errors) <= COPY_ERROR * spread)


def _question_rows(data: Recordings) -> None:
    """For series of one channel, which may be the rows of a table."""
    if data.y is None or isinstance(data.X, list) or len(data) < 8 or data.starts is not None:
        return
    if data.regression:
        _question_rows_of_targets(data.X, data.y)
        return
    _, codes = np.unique(data.y.astype(str), return_inverse=True)
    if not 1 <= codes.max() < len(codes) / 4:
        return
    rows = _sample_rows(len(data) - 1)
    X = np.asarray(data.X[rows], np.float64)
    firsts = np.unique(codes[rows], return_index=True, return_inverse=True)
    like_first = X[firsts[1]][firsts[2]] == X
    copies = np.flatnonzero(like_first.all(axis=0) & (X[0] != X).any(axis=0))
    if 0 < len(copies) <= min(2, X.shape[1] / 2) and 4 * len(firsts[1]) <= len(rows):
        _doubt(
            f"time step {copies[0]} of the series gives the label away: it has one value for each "
            "class. If it is a column of labels, drop it; in a file, with id_columns."
        )
    _question_order(data.X, codes)


def _question_rows_of_targets(X: np.ndarray, targets: np.ndarray) -> None:
    rows = _sample_rows(len(X))
    # A column that strayed in lies near an end, and long series would take long to compare.
    steps = np.arange(X.shape[1])
    steps = np.union1d(steps[:MOST_STEPS], steps[-MOST_STEPS:])
    copies = _find_copies(X[np.ix_(rows, steps)].T, targets[rows])
    if 0 < len(copies) <= min(2, X.shape[1] / 2):
        _doubt(
            f"time step {steps[copies[0]]} of the series gives the target away: it is a copy of "
            "it. If it is a column of targets, drop it; in a file, with id_columns."
        )
    changes = np.diff(targets)
    if np.any(changes > 0) and np.any(changes < 0):  # series sorted by target follow on as well
        edges = np.nanquantile(targets, np.arange(1, N_BINS) / N_BINS)
        _question_order(X, np.searchsorted(edges, targets))


def _question_order(X: np.ndarray, codes: np.ndarray) -> None:
    n_runs = np.count_nonzero(np.diff(codes)) + 1
    if X.shape[1] <= min(MOST_CHANNELS, len(X) / 4) and LEAST_RUN * n_runs <= len(X):
        rows = _sample_rows(len(X) - 1)
        sample, following = (np.asarray(X[own], np.float64) for own in (rows, rows + 1))
        if _follow_on(sample, following, codes[rows]):
            _doubt(
                "the rows follow on from each other, with labels in long runs, so they look like "
                "the time steps of one recording. Taken as series, they would score far too well. "
                "Set layout='long' and cut it into windows, or layout='wide' if each is a series."
            )


def _follow_on(rows: np.ndarray, following: np.ndarray, codes: np.ndarray) -> bool:
    """Whether, in most columns, a row is nearer to the next than to another of its class."""
    shuffled = np.lexsort([np.random.default_rng(0).random(len(codes)), codes])
    others = rows[shuffled[np.argsort(np.argsort(codes, kind="stable"))]]
    with np.errstate(over="ignore", invalid="ignore"):
        near, far = (np.median(np.abs(one - rows), axis=0) for one in (following, others))
    return bool(np.mean(near < FOLLOWING * far) > 0.5)


def question_spelling(data: Recordings) -> None:
    labels = data._all_labels
    if labels is None or labels.dtype.kind not in "UOT":
        return
    spellings: dict[str, str] = {}
    for label in dict.fromkeys(map(str, labels.tolist())):
        other = spellings.setdefault(unicodedata.normalize("NFKC", label).strip().casefold(), label)
        if other != label and len(label) > 1:  # single letters often differ by case on purpose
            _doubt(f"the labels {some([other, label])} are spelt alike, but read as two classes.")
            return
