"""Runs: when, and for how long, a series' change at some lag lies beyond a level.

They do not mind where a pattern occurs, or how large the series is.
"""

import re
from itertools import product

import numpy as np

from rstsf_gpu._backends.reference.signals import beyond, find_changes
from rstsf_gpu._backends.signals import (
    COUNT,
    EXCESS,
    LEVELS,
    LONGEST,
    MAX_ORDER,
    N_LEVELS,
    N_RUN_FEATURES,
    N_RUN_STATISTICS,
    POSITION,
    RESOLUTION,
)
from rstsf_gpu._method.aggregations import OF_RUNS, OPERATIONS, aggregation_code
from rstsf_gpu._method.evidence import Evidence
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import Feature, FeatureTable, Representation
from rstsf_gpu._method.units import DATA_UNITS, Units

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
    name = group = "runs"
    view = "runs"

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

    def phrase(self, feature: Feature, units: Units) -> str:
        scale = feature.representation.recipe
        of_signal = units.of_channel(feature.channel)
        if scale.sign:
            of_signal += f" {'plus' if scale.sign > 0 else 'minus'} {units.channel(scale.partner)}"
        kind = ("level", "change", "second change", "third change", "fourth change")[scale.order]
        subject = f"the {kind}{of_signal} over {units.duration(scale.lag)}"
        if feature.aggregation.measures == "spread":
            return f"mean size of {subject}, {DATA_UNITS}"
        level = LEVELS[feature.start] / RESOLUTION
        side = f"{'above' if level > 0 else 'below'} {level:+g} times its mean size"
        unit = {
            POSITION: ", as a share of the series",
            LONGEST: ", as a share of the series",
            COUNT: f", per {units.duration(scale.step)}",
            EXCESS: ", in multiples of that size" if level else ", in multiples of its mean size",
        }.get(feature.aggregation.operation, "")
        return f"{feature.aggregation.noun} {subject} is {side if level else 'positive'}{unit}"

    def locate(self, table: FeatureTable, amounts: np.ndarray, evidence: Evidence) -> None:
        """At the runs themselves; a mean size goes to where the change is large."""
        plan = self.plan(table, evidence.preparation)
        places = np.where(table.aggregations == SIZE, N_LEVELS, table.starts)
        for signals, job, rows in plan.each_job(evidence.batch):
            signal, order, lag, step = job.tolist()
            changes = find_changes(np, signals, job)[0][:, 0]
            weights = np.maximum([*(beyond(changes, level) for level in LEVELS), abs(changes)], 0)
            weights[~weights.any(axis=1)] = 1  # what is absent is absent everywhere
            by_place = np.bincount(places[rows], amounts[rows], N_LEVELS + 1)
            by_position = (by_place / weights.sum(axis=1)) @ weights
            for channel in plan.mixes.channels[signal]:  # twice the same, unless it is a pair
                evidence.add_windows(channel, step, (order + 1) * lag, by_position / 2)


class Pairs(Runs):
    """The same for sums and differences of two channels. Only models of format 2 have them."""

    name = group = view = "pairs"

    def choose(self, context: Context) -> FeatureTable:
        return FeatureTable.from_rows([], [])

    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        return Size(0, 0)

    def can_compute(self, table: FeatureTable, preparation: Preparation) -> bool:
        has_partners = self.partners(table).max() < preparation.n_channels
        return has_partners and super().can_compute(table, preparation)

    def partners(self, table: FeatureTable) -> np.ndarray:
        return np.array([table.representations[i].recipe.partner for i in table.sources], np.int32)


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
        recipe=Scale(order, lag, step, partner, sign),
    )


def _scales(length: int) -> list[tuple[int, int]]:
    lags = 2 ** np.arange(max(length // 4, 1).bit_length())
    every = product(lags.tolist(), range(MAX_ORDER + 1))
    return [(order, lag) for lag, order in every if (order + 1) * lag <= max(length - 2, 1)]
