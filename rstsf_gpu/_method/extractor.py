"""From prepared series to their features."""

from dataclasses import dataclass
from functools import cached_property

from rstsf_gpu._backends.base import Array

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
    def plans(self) -> list[tuple[slice, Plan]]:
        """Each family's rows of the table, and its plan for them."""
        return [
            (rows, FAMILIES[name].plan(self.table.take(rows), self.preparation))
            for name, rows in self.table.family_rows().items()
        ]

    @cached_property
    def n_points(self) -> int:
        return sum(plan.n_points for _, plan in self.plans)

    def features(self, batch: Batch, out: Array = None) -> Array:
        """float32 (n_features, n_series), which is `out` if that is given."""
        if out is None:
            out = batch.backend.empty((len(self.table), len(batch.lengths)), "float32")
        for rows, plan in self.plans:
            plan.write(batch, out[rows, :])
        return out
