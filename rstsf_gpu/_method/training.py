"""What a fit asks of its training series. `_running` answers, in one process or on a cluster."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from rstsf_gpu._backends.base import Array, Backend

from .batch import Batch
from .familiar import Survey
from .forest import ForestPlan, Trees
from .labels import Labels
from .prepare import Preparation
from .search import Scorer
from .table import FeatureTable

Measure: TypeAlias = Callable[[Batch], Array]  # -> float32 (size, n_series)
Result = TypeVar("Result")
# `map`, for work on matrices. It may use threads, and no result depends on them.
Mapper: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


class Standard(NamedTuple):
    """What standardises each time step for the search. Both are (n_channels, length)."""

    mean: np.ndarray
    gain: np.ndarray


class Values(NamedTuple):
    """Features of all the series, where they were computed, and the means to work on them."""

    array: Array  # float32 (n_features, n_series)
    backend: Backend
    each: Mapper

    def take(self, rows: np.ndarray) -> Array:
        return self.backend.xp.take(self.array, self.backend.to_device(rows), axis=0)


class Features(Protocol):
    """The chosen features of all training series."""

    @property
    def sums(self) -> np.ndarray:
        """(n_classes, 2, n_features): weighted sums of the values and their squares."""

    def take(self, rows: np.ndarray, series: np.ndarray) -> np.ndarray:
        """Some features of some series, float32 (len(rows), len(series)), on the host."""

    def learn(self, work: Callable[..., Any], subsets: list[np.ndarray]) -> tuple[Trees, list[Any]]:
        """`forest.grow` for the plan; and `work(backend, values, labels)` on each subset.

        That may overwrite the values, which are on the host.
        """


class TrainingSet(Protocol):
    labels: Labels
    n_channels: int

    def survey(self) -> Survey:
        """In the order of the user's input."""

    def open(self, labels: Labels, preparation: Preparation) -> "TrainingSet":
        """All of the series or some, with these weights, ready for the calls below."""

    def moments(self, measure: Measure, size: int) -> np.ndarray:
        """(2, size): the weighted means of a measure, and of its square."""

    def scorer(self, standard: Standard | None) -> Scorer:
        """For queries of the searched layout. Each fold scores on its training series."""

    def count_queries_ahead(self) -> int:
        """How many the scorer has room for, if each call builds indexes anew; and otherwise 0."""

    def count_room(self, n_features: int, n_grams: int) -> int:
        """How many series `study` has room for, beside so many matrices of their products."""

    def study(self, table: FeatureTable, work: Callable[[Values], Result]) -> Result:
        """`work` must leave the values as they are. It may be called a second time."""

    def held(self, values: np.ndarray) -> Values:
        """For work on features that are on the host already."""

    def on_host(self, work: Callable[[], Result]) -> Result:
        """For work on matrices, whose last bits must not depend on the number of threads."""

    def features(self, table: FeatureTable, rows: np.ndarray, plan: ForestPlan) -> Features:
        """Those in some rows of a table."""
