"""The estimator's parameters that decide the model, checked and resolved."""

from dataclasses import dataclass

from rstsf_gpu._backends.base import CAM

from .aggregations import AGGREGATIONS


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
    n_estimators: int = 0  # 0 stops at the features
    max_features: str | float | None = "sqrt"

    @property
    def n_rounds(self) -> int:
        """Of the search. Beside the other families, more than a fifth gain nothing."""
        return -(-self.n_intervals // 5) if self.multiscale else self.n_intervals

    @property
    def needs_ranks(self) -> bool:
        return any(AGGREGATIONS[name].operation >= CAM for name in self.aggregations)
