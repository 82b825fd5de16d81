"""The aggregations, and the table that says what each feature is."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from rstsf_gpu._backends import base

from .families.intervals import representation
from .prepare import Preparation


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
AGGREGATION_NAMES = tuple(AGGREGATIONS)  # saved models hold positions in this: only append
PAPER_AGGREGATIONS = AGGREGATION_NAMES[:9]
OPERATIONS, _, MEASURES, PERCENTS = map(np.array, zip(*AGGREGATIONS.values(), strict=True))


def make_queries(aggregations: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Rows for `Backend.aggregate`. A percentile is the order statistic nearest to it."""
    operations, percents, last = OPERATIONS[aggregations], PERCENTS[aggregations], ends - starts - 1
    low = last >> 1 + (operations == base.SPREAD)
    high, single = last - low, np.flatnonzero(percents)
    low[single] = high[single] = (last[single] * percents[single] + 50) // 100
    return np.stack([operations, starts, ends, low, high], axis=1, dtype=np.int32)


@dataclass(frozen=True)
class Intervals:
    """One feature a row, grouped by representation."""

    names: tuple[str, ...]  # of the representations
    table: np.ndarray  # (n, 5) int32: position in `names`, aggregation, channel, start, end

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: np.ndarray | slice) -> "Intervals":
        return Intervals(self.names, self.table[rows])

    def __add__(self, other: "Intervals") -> "Intervals":
        moved = other.table + np.array([len(self.names), 0, 0, 0, 0], np.int32)
        return Intervals(self.names + other.names, np.concatenate([self.table, moved]))

    def records(self) -> np.ndarray:
        names = np.array(self.names)[self.table[:, 0]]
        aggregations = np.array(AGGREGATION_NAMES)[self.table[:, 1]]
        columns = [names, aggregations, *self.table.T[2:]]
        fields = ("representation", "aggregation", "channel", "start", "end")
        dtype = [(field, column.dtype) for field, column in zip(fields, columns, strict=True)]
        return np.rec.fromarrays(columns, np.dtype(dtype))

    def units(self, preparation: Preparation) -> tuple[np.ndarray, np.ndarray]:
        """(factor, offset) such that `(feature + offset) * factor` is in the user's units."""
        names, aggregations, channels = self.table.T[:3]
        scaled = np.array([representation(name, preparation.length).scaled for name in self.names])
        centred = np.array([name == "original" for name in self.names])
        measures = MEASURES[aggregations]
        return (
            np.where(scaled[names] & (measures != "count"), preparation.scale[channels], 1.0),
            np.where(centred[names] & (measures == "level"), preparation.centre[channels], 0.0),
        )
