"""The statistics that turn an interval into a feature."""

from typing import Literal, NamedTuple

import numpy as np

from rstsf_gpu._backends import base


class Aggregation(NamedTuple):
    operation: int
    noun: str
    measures: Literal["level", "spread", "count"]
    percent: int = 0


AGGREGATIONS = {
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
# An aggregation's code is its position here. Saved models hold codes, so only append.
AGGREGATION_NAMES = tuple(AGGREGATIONS)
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
