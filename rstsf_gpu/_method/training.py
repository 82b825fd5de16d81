"""What a fit asks of its training series. `_running` answers, in one process or on a cluster."""

from typing import NamedTuple, Protocol

import numpy as np

from .familiar import Survey
from .forest import ForestPlan, Trees
from .labels import Labels, Sample
from .layout import Layout
from .linear import Ridge, Terms
from .prepare import Preparation
from .search import Scorer
from .table import FeatureTable


class Standard(NamedTuple):
    """What standardises each time step for the search. Both are (n_channels, length)."""

    mean: np.ndarray
    gain: np.ndarray


class TrainingSet(Protocol):
    """A fit calls these in order."""

    labels: Labels
    n_channels: int

    def survey(self) -> Survey:
        """In the order of the user's input."""

    def open(self, labels: Labels, preparation: Preparation, searched: Layout) -> None:
        """Get ready for the calls below, with these weights."""

    def subset(self, labels: Labels) -> "TrainingSet":
        """Some of the series; open already."""

    def point_sums(self, layout: Layout) -> np.ndarray:
        """(2, n_points): weighted sums of each point of `layout`, and of its square."""

    def scorer(self, standard: Standard | None) -> Scorer:
        """A function from queries of the searched layout to their Fisher scores."""

    def try_features(self, table: FeatureTable, numbers: np.ndarray) -> np.ndarray:
        """The class sums of features, some of which may be asked for again.

        The first were among the scorer's queries, at `numbers`. From now on, a feature's number is
        its row in this table.
        """

    def family_errors(self, rows: np.ndarray, terms: Terms, judges: Sample) -> np.ndarray:
        """`linear.family_errors`, for some of the tried features and some of the series."""

    def compute_features(
        self, table: FeatureTable, columns: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        """Get the features ready for a forest with these columns, and return their class sums.

        The first have been asked for before, and have these `numbers`.
        """

    def grow_forest(self, plan: ForestPlan) -> Trees:
        """`forest.grow`, for all the plan's seeds."""

    def fit_ridges(
        self, terms: Terms, weights: np.ndarray, groups: list[np.ndarray]
    ) -> list[Ridge]:
        """`linear.fit_ridge`, for each group of series."""
