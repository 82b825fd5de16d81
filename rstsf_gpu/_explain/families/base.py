"""What an explanation asks about a family's features."""

from abc import ABC, abstractmethod

import numpy as np

from rstsf_gpu._backends.base import SLOPE
from rstsf_gpu._explain.evidence import Evidence
from rstsf_gpu._explain.units import DATA_UNITS, Units
from rstsf_gpu._method.table import Feature, FeatureTable


class Explainer(ABC):
    """Puts the features of one family into words, and into places."""

    view: str  # what users call the family

    @abstractmethod
    def phrase(self, feature: Feature, units: Units) -> str:
        """The feature in words, to follow "The"."""

    def locate(self, table: FeatureTable, amounts: np.ndarray, evidence: Evidence) -> None:
        """Add each feature's amount to `evidence`, where its evidence lies in that series."""
        starts, ends = self.time_spans(table, evidence.preparation.length)
        evidence.add_spans(table.channels, starts, ends, amounts)

    def time_spans(self, table: FeatureTable, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The first time step that each feature reads, and the one after its last."""
        step = table.per_feature("step")
        starts = table.starts * step
        ends = (table.ends - 1) * step + table.per_feature("reach")
        # A frequency or a lag is a property of the whole series.
        timed = table.per_feature("axis") == "time"
        return np.where(timed, starts, 0), np.where(timed, ends, length)


def unit_of(feature: Feature) -> str:
    """Words to end the phrase of an interval's statistic. A count or a coefficient needs none."""
    if feature.aggregation.measures == "count" or not feature.representation.scaled:
        return ""
    is_slope = feature.aggregation.operation == SLOPE
    return f", {DATA_UNITS} per point" if is_slope else f", {DATA_UNITS}"
