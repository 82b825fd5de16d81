"""What a feature family must say about itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from rstsf_gpu._backends.base import TINY, Array, Backend, Forest
from rstsf_gpu._method.aggregations import INTERVAL_AGGREGATIONS, aggregation_code
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.layout import Layout
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.search import SearchResult
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable, Representation

SCALE_POINTS = 4096  # of a series that one scale of a family reads,
LEAST_DEALT, MOST_DEALT = 6, 32  # in so many channels
MOST_COMBINED = 64  # channels that have courses and covariances


def count_channels(n_channels: int, length: int) -> int:
    """How many of them a family that is not searched reads at each of its scales."""
    return min(n_channels, int(np.clip(SCALE_POINTS // length, LEAST_DEALT, MOST_DEALT)))


def count_combined(n_prepared: int, settings: Settings) -> int:
    """At most so many given channels have courses and covariances."""
    has_them = settings.multiscale and settings.combine_channels
    return min(n_prepared // 2, MOST_COMBINED) if has_them else 0


@dataclass(frozen=True)
class Context:
    """What a fit knows when the families choose their features."""

    settings: Settings
    preparation: Preparation
    search: SearchResult
    usual_length: int  # the median as given, but at most the common length
    n_folds: int

    def deal_channels(self, n_scales: int) -> list[np.ndarray]:
        """Each scale's channels, ascending. If there are too many, a few have every scale.

        Those are the ones that the search favoured most. The next best take turns, since
        neighbouring scales and channels say much the same.
        """
        dealt = np.flatnonzero(self.dealt_by())
        ranked = dealt[np.argsort(-self._votes.sum(axis=0)[dealt], kind="stable")]
        count = count_channels(len(ranked), self.usual_length)
        steady, others = np.split(ranked, [count // 4])
        turns = np.resize(others, (n_scales, count - len(steady)))
        return [np.union1d(steady, own) for own in turns]

    def combined_channels(self) -> list[int]:
        """The given channels that have peaks, courses and covariances, in ascending order."""
        if not (self.settings.multiscale and self.preparation.unmixing):
            return []
        return np.flatnonzero(self.combined_by()).tolist()

    def dealt_by(self) -> np.ndarray:
        """For each prepared channel, a bit for every fold without which it is a favourite."""
        return _favourites(self._votes, MOST_DEALT)

    def combined_by(self) -> np.ndarray:
        """The same for each given channel, together with its unmixed twin."""
        votes = self._votes.reshape(self.n_folds, -1, self.preparation.n_channels)
        return _favourites(votes.sum(axis=1), MOST_COMBINED)

    @cached_property
    def _votes(self) -> np.ndarray:
        """(n_folds, n_prepared): how much the search favoured each channel, without each fold."""
        table, repeats, folds = self.search
        own = (repeats * (folds >> fold & 1) for fold in range(self.n_folds))
        return np.array(
            [np.bincount(table.channels, one, self.preparation.n_prepared) for one in own]
        )


def _favourites(votes: np.ndarray, count: int) -> np.ndarray:
    """The folds each name their best, then their second best, until `count` channels are named."""
    places = np.argsort(np.argsort(-votes, axis=1, kind="stable"), axis=1)
    n_turns = np.sort(places.min(axis=0))[count] if places.shape[1] > count else count
    return (1 << np.arange(len(votes))) @ (places < n_turns)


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


def write_columns(backend: Backend, values: Array, columns: np.ndarray, out: Array) -> None:
    """Some of the numbers of each series, float64 (n_series, ...), as features (k, n_series)."""
    xp = backend.xp
    taken = xp.take(xp.reshape(values, (out.shape[1], -1)), backend.constant(columns), axis=1)
    out[...] = xp.astype(xp.where(xp.abs(taken) < TINY, 0.0, taken).T, xp.float32)


class Family(ABC):
    """Features of one kind."""

    name: str
    is_combined = False  # it reads `Context.combined_channels`
    is_whole = False  # its features tell only together, so a fit keeps all or none

    @abstractmethod
    def find(self, name: str, length: int) -> Representation | None:
        """The representation called `name`, if it is one of this family's."""

    @abstractmethod
    def choose(self, context: Context) -> FeatureTable:
        """This family's features in a fit. There may be none."""

    @abstractmethod
    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        """About how large `choose` will turn out, from the shape alone."""

    def plan(self, table: FeatureTable, preparation: Preparation) -> Plan:
        return IndexPlan(table)

    def can_compute(self, table: FeatureTable, preparation: Preparation) -> bool:
        """For a table from a file, whose intervals lie within their representations."""
        too_narrow = (table.aggregations == aggregation_code("slope")) & (
            table.ends - table.starts < 2
        )
        fits = Layout.covering(table).n_points < 2**29
        return table.has_only(INTERVAL_AGGREGATIONS) and fits and not too_narrow.any()

    def set_names(self, table: FeatureTable) -> np.ndarray | str:
        """For each row, or for all: features with the same name here are weighed as one."""
        return self.name

    def out_of_fold(self, table: FeatureTable, context: Context) -> np.ndarray:
        """For each feature, a bit for every fold whose series had no say in choosing it."""
        by_channel = context.combined_by() if self.is_combined else context.dealt_by()
        # This wraps an unmixed channel round to its given one.
        firsts = by_channel.take(table.channels, mode="wrap")
        return firsts & by_channel.take(self.partners(table), mode="wrap")

    def partners(self, table: FeatureTable) -> np.ndarray:
        """Each feature's second channel; its first, if it has only one."""
        return table.channels

    def channels_read(self, table: FeatureTable, preparation: Preparation) -> np.ndarray:
        """The prepared channels that its plan needs."""
        return table.channels
