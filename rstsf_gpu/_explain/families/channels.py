"""Courses and covariances, which read several channels at once."""

import numpy as np

from rstsf_gpu._explain.evidence import Evidence
from rstsf_gpu._explain.units import DATA_UNITS, UNMIXED, Units
from rstsf_gpu._method.table import Feature, FeatureTable
from rstsf_gpu._method.unmixing import N_PARTS

from .base import Explainer


class CourseExplainer(Explainer):
    view = "courses"

    def phrase(self, feature: Feature, units: Units) -> str:
        shares = np.array([feature.start, feature.end]) / N_PARTS
        span = units.duration(*shares * units.preparation.length)
        if units.preparation.ragged or not units.rate:
            span = "{:.0f} to {:.0f}% of the series".format(*100 * shares)
        channel = units.unmixed_channel(feature.channel)
        return f"mean of {channel} from {span}, {DATA_UNITS}"

    def locate(self, table: FeatureTable, amounts: np.ndarray, evidence: Evidence) -> None:
        starts, ends = self.time_spans(table, evidence.length)
        evidence.add_spans(table.channels, starts, ends, amounts, as_given=True)

    def time_spans(self, table: FeatureTable, length: int) -> tuple[np.ndarray, np.ndarray]:
        return table.starts * length // N_PARTS, -(-table.ends * length // N_PARTS)


class CovarianceExplainer(Explainer):
    view = "covariances"

    def phrase(self, feature: Feature, units: Units) -> str:
        if feature.channel == feature.start:
            return f"power of {units.unmixed_channel(feature.channel)}, in dB"
        pair = f"{units.channel(feature.channel)} and {units.channel(feature.start)}"
        return f"correlation between {pair} (each {UNMIXED})"

    def locate(self, table: FeatureTable, amounts: np.ndarray, evidence: Evidence) -> None:
        """Half to each of the two channels, where it is loud."""
        halves = np.bincount(np.r_[table.channels, table.starts], np.tile(amounts / 2, 2))
        for channel in np.flatnonzero(halves).tolist():
            unmixed = evidence.preparation.n_channels + channel
            evidence.add_windows(unmixed, evidence.length, evidence.length, halves[[channel]])
