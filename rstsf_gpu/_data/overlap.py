"""Notices windows that overlap, yet come with no word of where they were cut."""

import warnings

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rstsf_gpu._method.folds import Origins

from .series import InputSeries

N_PROBES = 8  # series, inside half of which another must start
HEAD = 12  # time steps that two series must share,
LEAST_DISTINCT = 6  # with so many different values among all that they share
MOST_TRIED = 16  # places in one probe


def heeding_overlap(origins: Origins, series: InputSeries, warns: bool = True) -> Origins:
    """Series of no known origin that overlap count as one recording, with a warning."""
    if origins.length or origins.count_owners() or not _overlap(series):
        return origins
    if warns:
        warnings.warn(
            "The series overlap, as windows of a recording do, but nothing says where they come "
            "from. They are held out in the order of their rows; if that is not their order in "
            "time, probabilities, intervals and scores will be too confident. Cut them with "
            "Recordings.windows, or pass groups.",
            UserWarning,
            stacklevel=4,
        )
    return origins._replace(recordings=np.zeros(series.n_series, np.int64))


def _overlap(series: InputSeries) -> bool:
    if series.n_series < N_PROBES or min(series.widths) <= HEAD:
        return False

    def read(row: int) -> np.ndarray:
        return series.device.to_host(series.as_given(np.array([row])))[0]

    channel = int(np.argmax([len(np.unique(own[:256])) for own in read(series.n_series // 2)]))
    heads = _hashes(series.heads(channel, HEAD))[:, 0]
    order = np.argsort(heads)
    ordered = heads[order]

    def holds_a_start(row: int) -> bool:
        values = read(row)[channel]
        hashes = _hashes(values[None])[0]
        others = order[np.searchsorted(ordered, hashes).clip(max=len(order) - 1)]
        places = 1 + np.flatnonzero(((heads[others] == hashes) & (others != row))[1:])
        return any(_continues(values[at:], read(others[at])[channel]) for at in places[:MOST_TRIED])

    n_misses = 0
    for row in (i * series.n_series // N_PROBES for i in range(N_PROBES)):
        n_misses += not holds_a_start(row)
        if 2 * n_misses > N_PROBES:
            return False
    return True


def _hashes(values: np.ndarray) -> np.ndarray:
    """(n, width) -> one for each `HEAD` successive values, (n, width - HEAD + 1)."""
    words = values.astype(np.float64).view(np.uint64)
    factors = np.random.SeedSequence(0).generate_state(HEAD, np.uint64) | np.uint64(1)
    return sliding_window_view(words ^ (words >> 32), HEAD, axis=1) @ factors


def _continues(end: np.ndarray, other: np.ndarray) -> bool:
    shared = end[: len(other)]
    is_same = np.array_equal(shared, other[: len(shared)], equal_nan=True)
    return is_same and len(np.unique(shared)) >= LEAST_DISTINCT
