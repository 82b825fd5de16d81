"""The estimator's parameters that decide the model, checked and resolved."""

from dataclasses import dataclass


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
    multiscale: bool = False
    n_estimators: int = 0  # 0 stops at the features
    max_features: str | float | None = "sqrt"

    @property
    def n_rounds(self) -> int:
        """Of the search. Beside the other families, more than a fifth gain nothing."""
        return -(-self.n_intervals // 5) if self.multiscale else self.n_intervals
