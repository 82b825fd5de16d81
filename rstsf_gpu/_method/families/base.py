"""What a feature family must say about itself."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from rstsf_gpu._backends.base import Array, Forest
from rstsf_gpu._method.aggregations import INTERVAL_AGGREGATIONS, aggregation_code
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.evidence import Evidence
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.search import SearchResult
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import Feature, FeatureTable, Representation
from rstsf_gpu._method.units import Units


def count_channels(n_channels: int, length: int) -> int:
    """How many of them the families that are not searched read: 32 short ones, or 8 long ones."""
    return min(n_channels, int(np.clip(16_384 // length, 8, 32)))


class Context(NamedTuple):
    """What a fit knows when the families choose their features."""

    settings: Settings
    preparation: Preparation
    search: SearchResult
    usual_length: int  # the median as given, but at most the common length

    def best_channels(self) -> np.ndarray:
        """Those that the search favoured most, in ascending order."""
        votes = np.bincount(
            self.search.table.channels, self.search.repeats, self.preparation.n_channels
        )
        return np.sort(
            np.argsort(-votes, kind="stable")[: count_channels(len(votes), self.usual_length)]
        )


class Size(NamedTuple):
    n_features: int
    n_points: int  # per series, of the representations


class Plan(Protocol):
    """Computes some features of one family."""

    n_points: int

    def write(self, batch: Batch, out: Array) -> None:
        """Into float32 (n_features, n_series)."""


class IndexPlan:
    """Answers features from an index over their representations."""

    def __init__(self, table: FeatureTable) -> None:
        self.layout = Layout.covering(table)
        self.queries = self.layout.queries(table)
        self.n_points = self.layout.n_points

    def write(self, batch: Batch, out: Array) -> None:
        batch.backend.aggregate(self.layout.index(batch, self.queries), self.queries, out)

    def write_on_paths(self, batch: Batch, forest: Forest, out: Array) -> None:
        values = self.layout.values(batch)
        batch.backend.aggregate_on_paths(values, self.layout.bounds, self.queries, forest, out)


class Family(ABC):
    """Features of one kind."""

    name: str
    view: str  # what explanations call it
    group: str  # the families of one group are weighed as one

    @abstractmethod
    def find(self, name: str, length: int) -> Representation | None:
        """The representation called `name`, if it is one of this family's."""

    @abstractmethod
    def choose(self, context: Context) -> FeatureTable:
        """This family's features in a fit. There may be none."""

    @abstractmethod
    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        """About how large `choose` will turn out, from the shape alone."""

    @abstractmethod
    def phrase(self, feature: Feature, units: Units) -> str:
        """The feature in words, to follow "The"."""

    def plan(self, table: FeatureTable, preparation: Preparation) -> Plan:
        return IndexPlan(table)

    def can_compute(self, table: FeatureTable, n_channels: int) -> bool:
        """For a table from a file, whose intervals lie within their representations."""
        too_narrow = (table.aggregations == aggregation_code("slope")) & (
            table.ends - table.starts < 2
        )
        fits = Layout.covering(table).n_points < 2**29
        return table.has_only(INTERVAL_AGGREGATIONS) and fits and not too_narrow.any()

    def groups(self, table: FeatureTable) -> np.ndarray | str:
        """The group of each row, or of all."""
        return self.group

    def partners(self, table: FeatureTable) -> np.ndarray:
        """Each feature's second channel; its first, if it has only one."""
        return table.channels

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
