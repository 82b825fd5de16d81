"""What a fit asks of its training series. `_running` answers, in one process or on a cluster."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from rstsf_gpu._backends.base import Array

from .batch import Batch
from .familiar import Survey
from .forest import ForestPlan, Trees
from .labels import Labels
from .layout import Layout
from .prepare import Preparation
from .search import Scorer
from .table import FeatureTable

Measure: TypeAlias = Callable[[Batch], Array]  # -> float32 (size, n_series)
# `map`, for work on the host with matrices. It may use threads, and no result depends on them.
Mapper: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


class Standard(NamedTuple):
    """What standardises each time step for the search. Both are (n_channels, length)."""

    mean: np.ndarray
    gain: np.ndarray


class Features(Protocol):
    """The chosen features of all training series."""

    @property
    def sums(self) -> np.ndarray:
        """(n_classes, 2, n_features): weighted sums of the values and their squares."""

    def learn(self, work: Callable[..., Any], subsets: list[np.ndarray]) -> tuple[Trees, list[Any]]:
        """`forest.grow` for the plan; and `work(backend, values, labels)` on each subset.

        That may overwrite the values, which are on the host.
        """


class TrainingSet(Protocol):
    labels: Labels
    n_channels: int

    def survey(self) -> Survey:
        """In the order of the user's input."""

    def open(self, labels: Labels, preparation: Preparation, searched: Layout) -> None:
        """Get ready for the calls below, with these weights."""

    def subset(self, labels: Labels) -> "TrainingSet":
        """Some of the series; open already."""

    def moments(self, measure: Measure, size: int) -> np.ndarray:
        """(2, size): the weighted means of a measure, and of its square."""

    def scorer(self, standard: Standard | None, n_folds: int) -> Scorer:
        """For queries of the searched layout. With several folds, each leaves out its series."""

    def count_queries_ahead(self) -> int:
        """How many the scorer has room for, if each call builds indexes anew; and otherwise 0."""

    def count_room(self, n_features: int) -> int:
        """For how many series `values` has room."""

    def values(self, table: FeatureTable) -> np.ndarray:
        """float32 (n_features, n_series), on the host."""

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """A `Mapper`."""

    def features(self, table: FeatureTable, plan: ForestPlan) -> Features: ...
