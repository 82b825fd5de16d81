"""From prepared series to their features."""

from dataclasses import dataclass
from functools import cached_property

from rstsf_gpu._backends.base import Array, Backend

from .batch import Batch
from .families import FAMILIES
from .families.base import Plan
from .prepare import Preparation
from .table import FeatureTable


@dataclass(frozen=True)
class Extractor:
    preparation: Preparation
    table: FeatureTable

    @cached_property
    def plans(self) -> list[Plan]:
        """One for each family, in the table's order."""
        rows = self.table.family_rows()
        tables = {name: self.table.take(own) for name, own in rows.items()}
        return [FAMILIES[name].plan(table, self.preparation) for name, table in tables.items()]

    @property
    def n_points(self) -> int:
        return sum(plan.n_points for plan in self.plans)

    def features(self, batch: Batch) -> Array:
        """float32 (n_features, n_series)."""
        return join_features(batch.backend, [plan.features(batch) for plan in self.plans])


def join_features(backend: Backend, parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else backend.xp.concat(parts)
