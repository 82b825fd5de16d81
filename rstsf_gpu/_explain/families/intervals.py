"""Statistics of intervals: the paper's, and those of peaks, changes and the length."""

import numpy as np

from rstsf_gpu._explain.evidence import Evidence
from rstsf_gpu._explain.units import Units, quantity
from rstsf_gpu._method.aggregations import aggregation_code
from rstsf_gpu._method.families.length import LENGTH
from rstsf_gpu._method.table import Feature, FeatureTable

from .base import Explainer, unit_of

WINDOWS = {
    "over the whole series": (0, 1),
    "in the first half": (0, 0.5),
    "in the middle half": (0.25, 0.75),
    "in the second half": (0.5, 1),
}


class IntervalExplainer(Explainer):
    view = "intervals"

    def phrase(self, feature: Feature, units: Units) -> str:
        representation = feature.representation
        subject = f"of the {representation.noun}{units.of_channel(feature.channel)}"
        positions, unit = units.common(representation.axis, representation.size)
        first = positions[feature.start]
        last = positions[feature.end - 1]
        if feature.end - feature.start == 1 and feature.aggregation.measures == "level":
            return f"value {subject} at {quantity(unit, first)}{unit_of(feature)}"
        span = quantity(unit, first, last)
        return f"{feature.aggregation.noun} {subject} over {span}{unit_of(feature)}"

    def locate(self, table: FeatureTable, amounts: np.ndarray, evidence: Evidence) -> None:
        """An extreme goes to its point, and a frequency to where it is loud."""
        length = evidence.preparation.length
        starts, ends = self.time_spans(table, length)
        axes = table.per_feature("axis")
        highest = table.aggregations == aggregation_code("max")
        extreme = (axes == "time") & (highest | (table.aggregations == aggregation_code("min")))
        curves = {}
        for row in np.flatnonzero(extreme & (amounts != 0)).tolist():
            feature = table.feature(row)
            representation = feature.representation
            if representation not in curves:
                curves[representation] = representation.compute(evidence.batch)[0]
            points = curves[representation][feature.channel, feature.start : feature.end]
            starts[row] += points.argmax() if highest[row] else points.argmin()
            ends[row] = starts[row] + representation.reach
        tonal = axes == "frequency"
        evidence.add_spans(table.channels[~tonal], starts[~tonal], ends[~tonal], amounts[~tonal])
        n_steps = evidence.preparation.steps_covered(evidence.length)
        lows, highs = (np.stack([table.starts, table.ends]) - 0.5) / n_steps
        evidence.add_tones(table.channels[tonal], lows[tonal], highs[tonal], amounts[tonal])


class PeakExplainer(IntervalExplainer):
    view = "peaks"

    def phrase(self, feature: Feature, units: Units) -> str:
        return f"{super().phrase(feature, units)}, as a multiple of the level around it"


class ChangeExplainer(Explainer):
    view = "runs"

    def phrase(self, feature: Feature, units: Units) -> str:
        representation = feature.representation

        def misfit(window: str) -> float:
            start, end = WINDOWS[window]
            size = representation.size
            return abs(start - feature.start / size) + abs(end - feature.end / size)

        subject = f"the {representation.noun}{units.of_channel(feature.channel)}"
        return (
            f"{feature.aggregation.noun} of {subject}, {min(WINDOWS, key=misfit)}{unit_of(feature)}"
        )


class LengthExplainer(Explainer):
    view = "length"

    def phrase(self, feature: Feature, units: Units) -> str:
        return f"{LENGTH.noun}, in time steps"
