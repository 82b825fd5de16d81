"""The statistics that turn an interval into a feature."""

from typing import Literal, NamedTuple

import numpy as np

from rstsf_gpu._backends import bands, base, signals


class Aggregation(NamedTuple):
    operation: int  # as its family's kernel knows it
    noun: str
    # A level moves and scales with the series, a spread only scales, and a count does neither.
    # A rate is counted per point of its representation.
    measures: Literal["level", "spread", "count", "decibels", "rate"]
    percent: int = 0


_OF_INTERVALS = {
    "mean": Aggregation(base.MEAN, "mean", "level"),
    "std": Aggregation(base.STD, "standard deviation", "spread"),
    "slope": Aggregation(base.SLOPE, "slope", "spread"),
    "median": Aggregation(base.MIDDLE, "median", "level"),
    "iqr": Aggregation(base.SPREAD, "interquartile range", "spread"),
    "min": Aggregation(base.MIN, "minimum", "level"),
    "max": Aggregation(base.MAX, "maximum", "level"),
    "cmc": Aggregation(base.CMC, "number of mean crossings", "count"),
    "cam": Aggregation(base.CAM, "number of above-mean values", "count"),
    **{
        f"p{percent}": Aggregation(base.MIDDLE, f"{percent}th percentile", "level", percent)
        for percent in (5, 10, 25, 75, 90, 95)
    },
}
OF_RUNS = {
    "run_share": Aggregation(signals.SHARE, "share of the time for which", "count"),
    "run_position": Aggregation(signals.POSITION, "mean position at which", "count"),
    "run_longest": Aggregation(signals.LONGEST, "longest stretch in which", "count"),
    "run_count": Aggregation(signals.COUNT, "rate of stretches in which", "count"),
    "run_excess": Aggregation(signals.EXCESS, "mean amount by which", "count"),
    "size": Aggregation(signals.N_RUN_FEATURES - 1, "mean size", "spread"),
}
OF_SHAPES = {"prevalence": Aggregation(0, "prevalence", "count")}
_RANKS = {percent: f"{percent}th percentile of the" for percent in (10, 25, 75, 90, 97)}
_RANKS |= {0: "least", 50: "median", 100: "peak"}
OF_BANDS = {
    **{f"level_p{p}": Aggregation(bands.LEVEL, _RANKS[p], "decibels", p) for p in _RANKS},
    **{f"swing_p{p}": Aggregation(bands.SWING, _RANKS[p], "count", p) for p in _RANKS if p != 50},
    **{f"contrast_p{p}": Aggregation(bands.CONTRAST, _RANKS[p], "count", p) for p in _RANKS},
    "contrast_mean": Aggregation(bands.PART, "mean", "count"),
    "rhythm_peak": Aggregation(bands.PEAK, "peak correlation", "count"),
    "rhythm_range": Aggregation(bands.RANGE, "range of correlation", "count"),
    "rhythm_depth": Aggregation(bands.PULSE, "depth in dB", "count"),
}
_GAPS = {0: "shortest", 100: "longest"} | {p: f"{p}th-percentile" for p in (5, 25, 75, 95)}
_JITTERS = {50: "median", 100: "greatest"} | {p: _GAPS[p] for p in (25, 75, 95)}
OF_BEATS = {
    "beat_rate": Aggregation(bands.RATE, "mean rate", "rate"),
    "beat_pace": Aggregation(bands.PACE, "median rate", "rate"),
    **{f"beat_gap_p{p}": Aggregation(bands.GAP, _GAPS[p], "count", p) for p in _GAPS},
    **{f"beat_jitter_p{p}": Aggregation(bands.JITTER, _JITTERS[p], "count", p) for p in _JITTERS},
}
OF_COVARIANCES = {
    "power": Aggregation(0, "power", "decibels"),
    "correlation": Aggregation(0, "correlation", "count"),
}
AGGREGATIONS = _OF_INTERVALS | OF_RUNS | OF_SHAPES | OF_BANDS | OF_BEATS | OF_COVARIANCES
# An aggregation's code is its position here. Saved models hold codes, so only append.
AGGREGATION_NAMES = tuple(AGGREGATIONS)
INTERVAL_AGGREGATIONS = tuple(_OF_INTERVALS)
PAPER_AGGREGATIONS = AGGREGATION_NAMES[:9]

OPERATIONS = np.array([aggregation.operation for aggregation in AGGREGATIONS.values()])
MEASURES = np.array([aggregation.measures for aggregation in AGGREGATIONS.values()])
PERCENTS = np.array([aggregation.percent for aggregation in AGGREGATIONS.values()])


def aggregation_code(name: str) -> int:
    return AGGREGATION_NAMES.index(name)


def make_queries(aggregations: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Rows for `Backend.aggregate`: operation, start, end, low rank and high rank."""
    operations = OPERATIONS[aggregations]
    last_rank = ends - starts - 1
    low = np.where(operations == base.SPREAD, last_rank // 4, last_rank // 2)
    high = last_rank - low

    # A percentile is the one order statistic nearest to it.
    percents = PERCENTS[aggregations]
    single = np.flatnonzero(percents)
    low[single] = (last_rank[single] * percents[single] + 50) // 100
    high[single] = low[single]
    return np.stack([operations, starts, ends, low, high], axis=1, dtype=np.int32)
