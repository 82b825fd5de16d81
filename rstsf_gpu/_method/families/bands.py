"""Bands: how loud each range of frequencies is, with what rhythm, and how evenly it beats.

They are taken from each series as given, since stretching it would change its pitch.
"""

import re
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends import bands
from rstsf_gpu._backends.base import Array
from rstsf_gpu._method.aggregations import (
    OF_BANDS,
    OF_BEATS,
    OPERATIONS,
    PERCENTS,
    aggregation_code,
)
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.table import FeatureTable, Representation

from .base import Context, Family, Size, count_channels

N_BANDS = 24
N_RHYTHMS = 12  # ranges of lags
MAX_LAGS = 512
LEAST_WINDOW = 8
LONG = 2400  # time steps, from which the windows are a smaller share of the series
PARTS = [
    (i * bands.N_PARTS // k, (i + 1) * bands.N_PARTS // k) for k in (1, 3, 8) for i in range(k)
]
FRAMES_FOR_BEATS = 128  # the narrowest window has beats if it has so many
_QUERY_RANGES = MAX_LAGS + 1, bands.JITTER + 1, MAX_LAGS + 1  # second, kind and first


class Band(NamedTuple):
    """The parameters of a representation."""

    window: int
    number: int


class Bands(Family):
    """A feature's start and end count 24ths of the series, half windows (rhythms) or radii."""

    name = "bands"

    def find(self, name: str, length: int) -> Representation | None:
        found = re.fullmatch(r"bins\d+to\d+_window([1-9]\d{0,7})", name)
        window = int(found[1]) if found else 0
        if window.bit_count() != 1 or not LEAST_WINDOW <= window <= max(length, LEAST_WINDOW):
            return None
        return next((one for one in _representations(window, length) if one.name == name), None)

    def choose(self, context: Context) -> FeatureTable:
        length = context.preparation.length
        representations: list[Representation] = []
        features = []
        channels = []
        windows = _windows(context.usual_length) if context.settings.multiscale else []
        for window, its_channels in zip(windows, context.deal_channels(len(windows)), strict=True):
            own = _representations(window, length)
            representations += own
            features += [_features(window, context.usual_length)] * len(own)
            channels += [its_channels] * len(own)
        return FeatureTable.from_grid(representations, channels, features)

    def estimate(self, n_channels: int, length: int, settings: Settings) -> Size:
        n_signals = count_channels(n_channels, length) * settings.multiscale
        sizes = [(len(band_edges(w)) - 1) * len(_features(w, length)) for w in _windows(length)]
        return Size(n_signals * sum(sizes), n_signals * length)

    def plan(self, table: FeatureTable, preparation: Preparation) -> "BandPlan":
        return BandPlan(table, preparation.length)

    def can_compute(self, table: FeatureTable, preparation: Preparation) -> bool:
        kinds = OPERATIONS[table.aggregations]
        too_late = (kinds == bands.PART) & (table.ends > bands.N_PARTS)
        too_wide = (kinds >= bands.RATE) & (table.ends > bands.N_RADII)
        return table.has_only(OF_BANDS | OF_BEATS) and not (too_late | too_wide).any()

    def set_names(self, table: FeatureTable) -> np.ndarray:
        """Beats are few, and would be lost among the others."""
        return np.where(OPERATIONS[table.aggregations] >= bands.RATE, "beats", self.name)


class _Transform(NamedTuple):
    """One window's part of a plan."""

    edges: np.ndarray
    channels: np.ndarray
    queries: np.ndarray
    weights: np.ndarray
    rows: np.ndarray  # of its results that are features,
    places: np.ndarray  # and their rows in the table


class BandPlan:
    """Asks each window's queries of all its bands and channels, and picks the table's features."""

    def __init__(self, table: FeatureTable, length: int) -> None:
        windows, numbers = windows_and_bands(table)
        kinds = OPERATIONS[table.aggregations]
        has_span = (kinds >= bands.PART) & (kinds <= bands.PULSE)
        firsts = np.where(has_span, table.starts, PERCENTS[table.aggregations])
        seconds = np.where(has_span, table.ends, table.starts * (kinds >= bands.RATE))
        # In this order, a kernel finds the beats of each radius only once.
        keys = np.ravel_multi_index((seconds, kinds, firsts), _QUERY_RANGES)

        self.transforms = []
        n_rows = 0
        for window in np.unique(windows).tolist():
            own = windows == window
            channels, channel_of = np.unique(table.channels[own], return_inverse=True)
            asked, query_of = np.unique(keys[own], return_inverse=True)
            second, kind, first = np.unravel_index(asked, _QUERY_RANGES)
            queries = np.stack([kind, first, second], axis=1, dtype=np.int32)
            has_rhythm = np.any((kind >= bands.PEAK) & (kind <= bands.PULSE))
            weights = bands.pulse_weights(queries, _count_lags(window, length) if has_rhythm else 1)
            edges = band_edges(window).copy()  # so that a device lets it go with this plan
            shape = len(queries), len(edges) - 1, len(channels)
            rows = np.ravel_multi_index((query_of, numbers[own], channel_of), shape)
            self.transforms.append(
                _Transform(edges, channels, queries, weights, rows, np.flatnonzero(own))
            )
            n_rows += int(np.prod(shape))
        self.n_points = max(len(one.channels) for one in self.transforms) * length + n_rows // 2

    def write(self, batch: Batch, out: Array) -> None:
        backend = batch.backend
        for one in self.transforms:
            energies = backend.band_power(batch.given, batch.lengths, one.channels, one.edges)
            found = backend.summarise_bands(energies, one.queries, one.weights)
            backend.copy_rows(
                backend.xp.reshape(found, (-1, out.shape[1])), one.rows, out, one.places
            )


@cache
def band_edges(window: int) -> np.ndarray:
    return _log_spaced(1, window // 2 + 1, N_BANDS)


def windows_and_bands(table: FeatureTable) -> np.ndarray:
    """(2, n_features): each one's window, and its band's number."""
    pairs = [
        one.parameters if one.family == Bands.name else (0, 0) for one in table.representations
    ]
    return np.array(pairs)[table.sources].T


def _log_spaced(first: int, last: int, count: int) -> np.ndarray:
    return np.unique(np.round(np.geomspace(first, last, count + 1))).astype(np.int32)


@lru_cache(maxsize=32)
def _windows(length: int) -> list[int]:
    if length < 1.5 * LEAST_WINDOW:
        return []
    shares = (24, 100, 400) if length >= LONG else (6, 24, 200)
    return sorted({max(2 ** round(np.log2(length / share)), LEAST_WINDOW) for share in shares})


def _count_lags(window: int, length: int) -> int:
    return int(np.clip(bands.count_frames(length, window) // 2, bands.N_PARTS, MAX_LAGS))


@lru_cache(maxsize=32)
def _representations(window: int, length: int) -> list[Representation]:
    return [
        Representation(
            name=f"bins{low}to{high - 1}_window{window}",
            family=Bands.name,
            noun="band",
            axis="none",
            size=_count_lags(window, length),
            step=window // 2,
            parameters=Band(window, number),
        )
        for number, (low, high) in enumerate(pairwise(band_edges(window).tolist()))
    ]


@lru_cache(maxsize=32)
def _features(window: int, length: int) -> np.ndarray:
    """Rows (aggregation, start, end), the same for each band of a window."""
    n_frames = int(bands.count_frames(length, window))
    n_lags = min(n_frames // 2, MAX_LAGS)
    rhythms = list(pairwise(_log_spaced(2, n_lags, N_RHYTHMS).tolist())) if n_lags >= 4 else []
    rows = []
    for name, aggregation in OF_BANDS.items():
        if aggregation.operation <= bands.CONTRAST:
            spans = [(0, bands.N_PARTS)]
        else:
            spans = PARTS if aggregation.operation == bands.PART else rhythms
        rows += [(aggregation_code(name), start, end) for start, end in spans]
    if window == _windows(length)[0] and n_frames >= FRAMES_FOR_BEATS:
        rows += [
            (aggregation_code(name), i, i + 1) for name in OF_BEATS for i in range(bands.N_RADII)
        ]
    return np.array(rows)
