"""Runs and shapes, which lie wherever they occur."""

from collections.abc import Iterator

import numpy as np

from rstsf_gpu._backends.reference.signals import beyond, find_changes, find_words, sum_signals
from rstsf_gpu._backends.signals import (
    COSINES,
    COUNT,
    EXCESS,
    LEVELS,
    LONGEST,
    N_BITS,
    N_LEVELS,
    N_MEANS,
    N_WORDS,
    POSITION,
    RESOLUTION,
    Signals,
)
from rstsf_gpu._explain.evidence import Evidence
from rstsf_gpu._explain.units import DATA_UNITS, Units
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.families.jobs import JobPlan
from rstsf_gpu._method.families.runs import SIZE, Runs
from rstsf_gpu._method.families.shapes import Shapes
from rstsf_gpu._method.table import Feature, FeatureTable

from .base import Explainer


class RunExplainer(Explainer):
    view = "runs"

    def phrase(self, feature: Feature, units: Units) -> str:
        scale = feature.representation.parameters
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
        plan = Runs().plan(table, evidence.preparation)
        places = np.where(table.aggregations == SIZE, N_LEVELS, table.starts)
        for signals, job, rows in _each_job(plan, evidence.batch):
            signal, order, lag, step = job.tolist()
            changes = find_changes(np, signals, job)[0][:, 0]
            weights = np.maximum([*(beyond(changes, level) for level in LEVELS), abs(changes)], 0)
            weights[~weights.any(axis=1)] = 1  # what is absent is absent everywhere
            by_place = np.bincount(places[rows], amounts[rows], N_LEVELS + 1)
            by_position = (by_place / weights.sum(axis=1)) @ weights
            for channel in plan.mixes.channels[signal]:  # twice the same, unless it is a pair
                evidence.add_windows(channel, step, (order + 1) * lag, by_position / 2)


class PairExplainer(RunExplainer):
    view = "pairs"


class ShapeExplainer(Explainer):
    view = "shapes"

    def phrase(self, feature: Feature, units: Units) -> str:
        outline = typical_shape(feature)
        heights = np.round(9 * (outline - outline.min()) / np.ptp(outline)).astype(int)
        scale = feature.representation.parameters
        where = f"the {'first difference' if scale.order else 'series'}"
        lasting = units.duration(N_MEANS * scale.lag)
        shape = f"shape {'-'.join(map(str, heights))}, lasting {lasting}"
        return (
            f"prevalence of the {shape}, in {where}{units.of_channel(feature.channel)}, from 0 to 1"
        )

    def locate(self, table: FeatureTable, amounts: np.ndarray, evidence: Evidence) -> None:
        """Where each shape occurs."""
        plan = Shapes().plan(table, evidence.preparation)
        for signals, job, rows in _each_job(plan, evidence.batch):
            _, _, lag, step = job.tolist()
            words, weights = (one[:, 0] for one in find_words(np, signals, job))
            totals = np.bincount(words, weights, N_WORDS)
            by_word = np.bincount(table.starts[rows], amounts[rows], N_WORDS)
            by_position = weights * (by_word / np.maximum(totals, 1))[words]
            channel = table.channels[rows[0]]
            evidence.add_windows(channel, step, N_MEANS * lag, by_position)
            evidence.add_evenly(channel, by_word[totals == 0].sum())


def typical_shape(feature: Feature) -> np.ndarray:
    """Eight heights with the feature's word. Slow cosines are the larger, as in most series."""
    signs = 2 * (feature.start >> np.arange(N_BITS) & 1) - 1
    return (signs / np.arange(1, N_BITS + 1)) @ COSINES


def _each_job(plan: JobPlan, batch: Batch) -> Iterator[tuple[Signals, np.ndarray, np.ndarray]]:
    """The reference's signals, a job, and the rows of its features."""
    signals = sum_signals(np, batch.given, batch.lengths, plan.mixes)
    for number, job in enumerate(plan.jobs):
        yield signals, job, np.flatnonzero(plan.job_of == number)
