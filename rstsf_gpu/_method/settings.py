"""An estimator's parameters, checked and resolved, as the method reads them."""

from dataclasses import dataclass
from math import isqrt


@dataclass(frozen=True)
class Recipe:
    """What decides the model."""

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

    def n_candidates(self, n_features: int) -> int:
        match self.max_features:
            case "sqrt":
                count = isqrt(n_features)
            case "log2":
                count = n_features.bit_length() - 1
            case int(count):
                pass
            case float(share):
                count = int(share * n_features)
            case _:
                count = n_features
        return min(max(count, 1), n_features)


@dataclass(frozen=True)
class Means:
    """What the work may use. The backend is a name, so that each machine resolves its own."""

    backend: str
    n_threads: int
    memory: int
    verbose: bool = False
