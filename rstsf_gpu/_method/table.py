"""What each feature is: an aggregation of an interval of a representation of a channel."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from rstsf_gpu._backends.base import Array

from .aggregations import AGGREGATION_NAMES, AGGREGATIONS, MEASURES, Aggregation, aggregation_code
from .batch import Batch
from .prepare import Preparation

# "pitch" is frequency on each series' own time scale.
Axis: TypeAlias = Literal["time", "frequency", "pitch", "lag", "none"]


def _never(batch: Batch) -> Array:
    raise TypeError("this representation is never made as an array")


@dataclass(frozen=True)
class Representation:
    """A view of the series, such as its periodogram, for series of one length."""

    name: str
    noun: str
    axis: Axis
    size: int  # its points; 0 if the series are too short for it
    # -> (n_series, n_channels, size). Some families go straight to their features instead.
    compute: Callable[[Batch], Array] = field(compare=False, default=_never)
    family: str = ""
    scaled: bool = True  # is in the series' units
    centred: bool = False  # has lost the series' base level
    step: int = 1  # on a time axis, point i is made of time steps [i * step, i * step + reach)
    reach: int = 1
    parameters: Any = None  # what its family needs to compute it


class Feature(NamedTuple):
    representation: Representation
    aggregation: Aggregation
    channel: int
    start: int
    end: int


@dataclass(frozen=True)
class FeatureTable:
    """One feature a row, in the order of the representations."""

    representations: tuple[Representation, ...]
    rows: np.ndarray  # (n_features, 5) int32; the columns are the five properties below

    @staticmethod
    def from_rows(
        representations: Iterable[Representation], rows: list[tuple[int, int, int, int, int]]
    ) -> "FeatureTable":
        return FeatureTable(tuple(representations), np.array(rows, np.int32).reshape(-1, 5))

    @staticmethod
    def from_grid(
        representations: list[Representation],
        channels: Iterable[Iterable[int]],
        features: Iterable[np.ndarray],
    ) -> "FeatureTable":
        """For each representation: in each of its channels, its rows (aggregation, start, end)."""
        blocks = [np.empty((0, 5), np.int32)]
        for source, (own_channels, own) in enumerate(zip(channels, features, strict=True)):
            for channel in own_channels:
                block = np.empty((len(own), 5), np.int32)
                block[:, [0, 2]] = source, channel
                block[:, [1, 3, 4]] = own
                blocks.append(block)
        return FeatureTable(tuple(representations), np.concatenate(blocks))

    @property
    def sources(self) -> np.ndarray:
        """Each feature's position in `representations`."""
        return self.rows[:, 0]

    @property
    def aggregations(self) -> np.ndarray:
        return self.rows[:, 1]

    @property
    def channels(self) -> np.ndarray:
        return self.rows[:, 2]

    @property
    def starts(self) -> np.ndarray:
        return self.rows[:, 3]

    @property
    def ends(self) -> np.ndarray:
        return self.rows[:, 4]

    def __len__(self) -> int:
        return len(self.rows)

    def __add__(self, other: "FeatureTable") -> "FeatureTable":
        shift = np.array([len(self.representations), 0, 0, 0, 0], np.int32)
        rows = np.concatenate([self.rows, other.rows + shift])
        return FeatureTable(self.representations + other.representations, rows)

    def take(self, chosen: np.ndarray | slice) -> "FeatureTable":
        return FeatureTable(self.representations, self.rows[chosen])

    def feature(self, row: int) -> Feature:
        source, code, channel, start, end = self.rows[row].tolist()
        aggregation = AGGREGATIONS[AGGREGATION_NAMES[code]]
        return Feature(self.representations[source], aggregation, channel, start, end)

    def per_feature(self, attribute: str) -> np.ndarray:
        """An attribute of each feature's representation, (n_features,)."""
        return np.array([getattr(one, attribute) for one in self.representations])[self.sources]

    def family_rows(self) -> dict[str, slice]:
        """The rows of each family that has any."""
        rows = {}
        n_seen = 0
        for family, members in groupby(self.representations, lambda one: one.family):
            start = int(np.searchsorted(self.sources, n_seen))
            n_seen += len(list(members))
            end = int(np.searchsorted(self.sources, n_seen))
            if start < end:
                rows[family] = slice(start, end)
        return rows

    def has_only(self, aggregations: Iterable[str]) -> bool:
        return bool(np.isin(self.aggregations, list(map(aggregation_code, aggregations))).all())

    def records(self, preparation: Preparation) -> np.ndarray:
        """The table as users see it in `intervals_`, where all channels are their own."""
        names = self.per_feature("name")
        is_unmixed = self.channels >= preparation.n_channels
        if is_unmixed.any():
            names = np.where(is_unmixed, "unmixed_" + names, names)
        columns = {
            "representation": names,
            "aggregation": np.array(AGGREGATION_NAMES)[self.aggregations],
            "channel": preparation.home(self.channels),
            "start": self.starts,
            "end": self.ends,
        }
        dtype = np.dtype([(name, column.dtype) for name, column in columns.items()])
        return np.rec.fromarrays(list(columns.values()), dtype)

    def units(self, preparation: Preparation) -> tuple[np.ndarray, np.ndarray]:
        """(factor, offset) such that `(feature + offset) * factor` is in the user's units."""
        scale = preparation.per_prepared(preparation.scale)
        measures = MEASURES[self.aggregations]
        scaled = self.per_feature("scaled") & np.isin(measures, ["level", "spread"])
        centred = self.per_feature("centred") & (measures == "level")
        factor = np.where(scaled, scale[self.channels], 1.0)
        factor = np.where(measures == "rate", 1 / self.per_feature("step"), factor)
        offset = np.where(centred, preparation.centres[self.channels], 0.0)
        gains = 20 * np.log10(scale[self.channels])
        return factor, np.where(measures == "decibels", gains, offset)
