"""The fixed intervals that the multi-scale classifier adds to the searched ones."""

import numpy as np

from rstsf_gpu._method.aggregations import AGGREGATION_NAMES, Intervals
from rstsf_gpu._method.families.intervals import representation
from rstsf_gpu._method.layout import Layout

ORDERS = (1, 2, 3, 4)
STATISTICS = ("std", "min", "max", "cam", "cmc", "p5", "p10", "p25", "median", "p75", "p90", "p95")
WINDOWS = ((0, 1), (0, 0.5), (0.25, 0.75), (0.5, 1))
MAX_CHANNELS = 8


def multiscale_intervals(layout: Layout, searched: Intervals, repeats: np.ndarray) -> Intervals:
    """Every statistic of every window of every change, in the channels that the search favours."""
    favour = np.bincount(searched.table[:, 2], repeats, len(layout.parts[0][1]))
    channels = np.sort(np.argsort(-favour, kind="stable")[:MAX_CHANNELS])
    names, codes = _changes(layout.length), [AGGREGATION_NAMES.index(name) for name in STATISTICS]
    rows = [
        (i, code, channel, start, end)
        for i, name in enumerate(names)
        for channel in channels
        for start, end in _windows(representation(name, layout.length).size)
        for code in codes
    ]
    return Intervals(names, np.array(rows, np.int32).reshape(-1, 5))


def multiscale_size(layout: Layout) -> tuple[int, int]:
    """At most so many features, from so many points."""
    n_channels = min(len(layout.parts[0][1]), MAX_CHANNELS)
    sizes = [representation(name, layout.length).size for name in _changes(layout.length)]
    return n_channels * len(sizes) * len(WINDOWS) * len(STATISTICS), n_channels * sum(sizes)


def _changes(length: int) -> tuple[str, ...]:
    lags = [2**i for i in range(max(length // 4, 1).bit_length())]
    names = (f"change{order}_lag{lag}" for lag in lags for order in ORDERS)
    return tuple(name for name in names if representation(name, length).size >= 4)


def _windows(size: int) -> list[tuple[int, int]]:
    return [(int(start * size), int(end * size)) for start, end in WINDOWS]
