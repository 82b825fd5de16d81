"""What a feature family must say about itself."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from rstsf_gpu._backends.base import Array
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.search import SearchResult
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import Feature, FeatureTable, Representation
from rstsf_gpu._method.units import Units


class Context(NamedTuple):
    """What a fit knows when the families choose their features."""

    settings: Settings
    preparation: Preparation
    search: SearchResult


class Size(NamedTuple):
    n_draws: int
    n_points: int  # per series, of the representations


class Plan(Protocol):
    """Computes some features of one family."""

    n_points: int

    def features(self, batch: Batch) -> Array:
        """float32 (n_features, n_series)."""


class IndexPlan:
    """Answers features from an index over their representations."""

    def __init__(self, table: FeatureTable) -> None:
        self.layout = Layout.covering(table)
        self.queries = self.layout.queries(table)
        self.n_points = self.layout.n_points

    def features(self, batch: Batch) -> Array:
        index = self.layout.index(batch, self.queries)
        return batch.backend.aggregate(index, self.queries)


class Family(ABC):
    """Features of one kind.

    The forest picks its candidates from a list of *draws*, in which a feature may stand several
    times. So a family's number of draws sets how much it counts.
    """

    name: str
    share: float  # its draws, for each draw of a searched interval

    @abstractmethod
    def find(self, name: str, length: int) -> Representation | None:
        """The representation called `name`, if it is one of this family's."""

    @abstractmethod
    def choose(self, context: Context) -> FeatureTable:
        """This family's features in a fit. There may be none."""

    @abstractmethod
    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        """About how large `choose` and `draws` will turn out, from the shape alone."""

    @abstractmethod
    def phrase(self, feature: Feature, units: Units) -> str:
        """The feature in words, to follow "The"."""

    def draws(self, table: FeatureTable, context: Context) -> np.ndarray:
        """Rows of `table`: each at least once, and all about equally often."""
        n_draws = max(int(self.share * len(searched_draws(context))), len(table))
        generator = np.random.default_rng([context.settings.seed, 2])
        return np.resize(generator.permutation(len(table)), n_draws)

    def plan(self, table: FeatureTable) -> Plan:
        return IndexPlan(table)

    def time_spans(self, table: FeatureTable, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The first time step that each feature reads, and the one after its last."""
        step = table.per_feature("step")
        starts = table.starts * step
        ends = (table.ends - 1) * step + table.per_feature("reach")
        # A frequency or a lag is a property of the whole series.
        timed = table.per_feature("axis") == "time"
        return np.where(timed, starts, 0), np.where(timed, ends, length)


def searched_draws(context: Context) -> np.ndarray:
    rows = np.arange(len(context.search.table))
    # Channels tell most in combination, and trees combine them better when no channel's
    # favourites crowd the draw.
    if context.preparation.n_channels > 1:
        return rows
    # As in the paper, an interval counts as often as it was found.
    return np.repeat(rows, context.search.repeats)
