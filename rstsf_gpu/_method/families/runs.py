"""Runs: when, and for how long, a series' change at some lag lies beyond a level.

They do not mind where a pattern occurs, or how large the series is.
"""

import re
from itertools import product

import numpy as np

from rstsf_gpu._backends.signals import (
    MAX_ORDER,
    N_LEVELS,
    N_RUN_FEATURES,
    N_RUN_STATISTICS,
)
from rstsf_gpu._method.aggregations import OF_RUNS, OPERATIONS, aggregation_code
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable, Representation

from .base import Context, Family, Size, count_channels
from .jobs import JobPlan, Scale, thinning

SIGNS = {"plus": 1, "minus": -1}
SIZE = aggregation_code("size")
# Each change has these features: (aggregation, start, end), where positions count the levels.
_FEATURES = np.array(
    [
        (aggregation_code(name), i, i + 1)
        for name in OF_RUNS
        if name != "size"
        for i in range(N_LEVELS)
    ]
    + [(SIZE, 0, N_LEVELS)]
)


class Runs(Family):
    name = "runs"

    def find(self, name: str, length: int) -> Representation | None:
        found = re.fullmatch(r"runs([0-4])_lag([1-9]\d{0,7})(?:_(plus|minus)_ch(\d{1,5}))?", name)
        if not found:
            return None
        return runs(
            int(found[1]), int(found[2]), length, int(found[4] or 0), SIGNS.get(found[3], 0)
        )

    def choose(self, context: Context) -> FeatureTable:
        length = context.preparation.length
        scales = _scales(context.usual_length) if context.settings.multiscale else []
        representations = [runs(order, lag, length) for order, lag in scales]
        channels = context.deal_channels(len(scales))
        return FeatureTable.from_grid(representations, channels, [_FEATURES] * len(scales))

    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        n_signals = count_channels(n_channels, length) * settings.multiscale
        return Size(n_signals * len(_scales(length)) * N_RUN_FEATURES, n_signals * length // 4)

    def plan(self, table: FeatureTable, preparation: Preparation) -> JobPlan:
        places = table.starts * N_RUN_STATISTICS + OPERATIONS[table.aggregations]
        return JobPlan(table, preparation, "count_runs", N_RUN_FEATURES, places)

    def can_compute(self, table: FeatureTable, preparation: Preparation) -> bool:
        sizes_start_at_0 = not table.starts[table.aggregations == SIZE].any()
        return table.has_only(OF_RUNS) and sizes_start_at_0


class Pairs(Runs):
    """The same for sums and differences of two channels. Only models of format 2 have them."""

    name = "pairs"

    def choose(self, context: Context) -> FeatureTable:
        return FeatureTable.from_rows([], [])

    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        return Size(0, 0)

    def can_compute(self, table: FeatureTable, preparation: Preparation) -> bool:
        has_partners = self.partners(table).max() < preparation.n_channels
        return has_partners and super().can_compute(table, preparation)

    def partners(self, table: FeatureTable) -> np.ndarray:
        return np.array(
            [table.representations[i].parameters.partner for i in table.sources], np.int32
        )


def runs(order: int, lag: int, length: int, partner: int = 0, sign: int = 0) -> Representation:
    """Of the means over `lag` points, differenced `order` times at that lag."""
    step = max(lag // 8, thinning(length))
    suffix = f"_{'plus' if sign > 0 else 'minus'}_ch{partner}" if sign else ""
    return Representation(
        name=f"runs{order}_lag{lag}{suffix}",
        family=Pairs.name if sign else Runs.name,
        noun="runs",
        axis="none",
        size=N_LEVELS,
        parameters=Scale(order, lag, step, partner, sign),
    )


def _scales(length: int) -> list[tuple[int, int]]:
    lags = 2 ** np.arange(max(length // 4, 1).bit_length())
    every = product(lags.tolist(), range(MAX_ORDER + 1))
    return [(order, lag) for lag, order in every if (order + 1) * lag <= max(length - 2, 1)]
