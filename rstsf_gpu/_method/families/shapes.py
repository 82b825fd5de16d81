"""Shapes: how much of a series looks like each of 64 small patterns, at many widths.

A pattern ignores level and size, and may occur anywhere.
"""

import re

import numpy as np

from rstsf_gpu._backends.signals import N_MEANS, N_WORDS
from rstsf_gpu._method.aggregations import OF_SHAPES, aggregation_code
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable, Representation

from .base import Context, Family, Size, count_channels
from .jobs import JobPlan, Scale, thinning

# (aggregation, start, end), where positions count the words.
_FEATURES = np.array([(aggregation_code("prevalence"), word, word + 1) for word in range(N_WORDS)])


class Shapes(Family):
    name = "shapes"

    def find(self, name: str, length: int) -> Representation | None:
        found = re.fullmatch(r"shapes([01])_lag([1-9]\d{0,6})", name)
        return shapes(int(found[1]), int(found[2]), length) if found else None

    def choose(self, context: Context) -> FeatureTable:
        lags = _lags(context.usual_length) if context.settings.multiscale else []
        length = context.preparation.length
        representations = [shapes(order, lag, length) for lag in lags for order in (0, 1)]
        count = len(representations)
        return FeatureTable.from_grid(
            representations, context.deal_channels(count), [_FEATURES] * count
        )

    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        n_signals = count_channels(n_channels, length) * settings.multiscale
        return Size(n_signals * 2 * len(_lags(length)) * N_WORDS, n_signals * length // 4)

    def plan(self, table: FeatureTable, preparation: Preparation) -> JobPlan:
        return JobPlan(table, preparation, "count_shapes", N_WORDS, table.starts)

    def can_compute(self, table: FeatureTable, preparation: Preparation) -> bool:
        return table.has_only(OF_SHAPES)


def shapes(order: int, lag: int, length: int) -> Representation:
    """Of eight means over `lag` points, in the series or in its first difference."""
    return Representation(
        name=f"shapes{order}_lag{lag}",
        family=Shapes.name,
        noun="shapes",
        axis="none",
        size=N_WORDS,
        parameters=Scale(order, lag, step=max(lag // 4, thinning(length))),
    )


def _lags(length: int) -> list[int]:
    """Growing by the root of 2."""
    lags = np.unique(np.round(2 ** (np.arange(48) / 2))).astype(int)
    return lags[(N_MEANS + 1) * lags <= length].tolist()
