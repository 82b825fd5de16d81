"""From prepared series to their features."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rstsf_gpu._backends.base import Array, Forest

from .batch import Batch
from .families import FAMILIES
from .families.base import IndexPlan, Plan
from .prepare import Preparation
from .table import FeatureTable


@dataclass(frozen=True)
class Extractor:
    preparation: Preparation
    table: FeatureTable

    def __post_init__(self) -> None:
        if np.any(self.table.ends > self.table.per_feature("size")):  # kernels check no bounds
            raise RuntimeError("A feature lies beyond its representation. Please report this.")

    @cached_property
    def plans(self) -> list[tuple[slice, Plan]]:
        """Each family's rows of the table, and its plan for them."""
        return [
            (rows, FAMILIES[name].plan(self.table.take(rows), self.preparation))
            for name, rows in self.table.family_rows().items()
        ]

    @cached_property
    def least_preparation(self) -> Preparation:
        """Enough for these features."""
        read = [
            FAMILIES[name].channels_read(self.table.take(rows), self.preparation)
            for name, rows in self.table.family_rows().items()
        ]
        return self.preparation.only_for(np.concatenate(read))

    @cached_property
    def n_points(self) -> int:
        return sum(plan.n_points for _, plan in self.plans)

    def features(self, batch: Batch, out: Array = None, forest: Forest | None = None) -> Array:
        """float32 (n_features, n_series), which is `out` if that is given.

        Given a `forest`, features that the series' paths through it do not read may be left unset.
        """
        if out is None:
            out = batch.backend.empty((len(self.table), len(batch.lengths)), "float32")
        for rows, plan in reversed(self.plans):  # so that the paths can read the later families
            if forest and rows.start == 0 and isinstance(plan, IndexPlan):
                plan.write_on_paths(batch, forest, out)
            else:
                plan.write(batch, out[rows, :])
        return out
