"""The estimator's parameters that decide the model, checked and resolved."""

from dataclasses import dataclass

from rstsf_gpu._backends.base import CAM

from .aggregations import AGGREGATIONS, PAPER_AGGREGATIONS
from .unmixing import MOST_CHANNELS


@dataclass(frozen=True)
class Settings:
    seed: int
    n_intervals: int
    min_interval_length: int
    representations: tuple[str, ...]
    aggregations: tuple[str, ...]
    standardize_search: bool
    midpoint_cuts: bool
    stretch: bool
    subsample: bool = True
    multiscale: bool = False
    combine_channels: bool = False
    n_estimators: int = 0  # 0 stops at the features
    max_features: str | float | None = "sqrt"

    @property
    def n_rounds(self) -> int:
        """Of the search. Beside the other families, more than a fifth gain nothing."""
        return -(-self.n_intervals // 5) if self.multiscale else self.n_intervals

    @property
    def searched_aggregations(self) -> tuple[str, ...]:
        """Beside the other families, those of the paper's nine that need sorting gain nothing."""
        if self.multiscale and self.aggregations == PAPER_AGGREGATIONS:
            return tuple(name for name in self.aggregations if not _needs_ranks(name))
        return self.aggregations

    def count_prepared(self, n_channels: int) -> int:
        """How many channels a fit works on: twice those given, if it unmixes them."""
        unmixes = self.combine_channels and 1 < n_channels <= MOST_CHANNELS
        return 2 * n_channels if unmixes else n_channels

    @property
    def needs_ranks(self) -> bool:
        return any(map(_needs_ranks, self.searched_aggregations))


def _needs_ranks(aggregation: str) -> bool:
    return AGGREGATIONS[aggregation].operation >= CAM
