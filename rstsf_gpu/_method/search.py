"""Algorithms 1 and 2: the supervised search for intervals. All chains step together.

A *span* is a row (aggregation, start, end) in the points of a `Layout`.
"""

from collections.abc import Callable

import numpy as np

from .aggregations import AGGREGATION_NAMES, Intervals, make_queries
from .layout import Layout
from .settings import Recipe

Scorer = Callable[[np.ndarray], np.ndarray]  # queries -> their Fisher scores

FULL_CHANNELS = 8  # so many channels get `n_intervals` rounds each; more of them share these
MAX_RIVALS = 16  # channels that compete for one chain
_SLOPE = AGGREGATION_NAMES.index("slope")


def search(layout: Layout, recipe: Recipe, scorer: Scorer) -> tuple[Intervals, np.ndarray]:
    """The distinct intervals that the chains keep, and how many chains keep each."""

    def score(spans: np.ndarray) -> np.ndarray:
        distinct, inverse = _distinct(spans.reshape(-1, 3))
        return scorer(make_queries(*distinct.T))[inverse].reshape(spans.shape[:-1])

    sides, short = start_chains(layout, recipe, score)
    # On a very short representation the chains alone would miss most points.
    kept = np.concatenate([sides[short], *follow_chains(sides, recipe, score)])
    distinct, inverse = _distinct(kept if len(kept) else sides)
    return layout.intervals(distinct), np.bincount(inverse)


def start_chains(layout: Layout, recipe: Recipe, score: Scorer) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 1: cut each representation at random, and start a chain on either side.

    Returns the chains' spans, and which of them lie in a very short representation.
    """
    n_channels = len(layout.parts[0][1])
    n_slots = min(n_channels, FULL_CHANNELS)
    codes = np.array([AGGREGATION_NAMES.index(name) for name in recipe.aggregations])
    shape = (recipe.n_intervals, len(layout.parts), len(codes), n_slots)
    _, parts, aggregations, slots = np.indices(shape).reshape(4, -1)
    sizes = np.diff(layout.bounds)[parts * n_channels]
    wholes = np.stack([codes[aggregations], np.zeros_like(sizes), sizes], axis=1)

    least = _least_width(wholes, recipe)
    chance = _uniform(recipe.seed, np.arange(len(wholes)), 0)
    halves = _cut(wholes, least, chance)
    sides = np.concatenate(np.where((sizes >= 2 * least)[:, None], halves, wholes))
    parts, slots, sizes, least = (np.tile(a, 2) for a in (parts, slots, sizes, least))
    chains = np.flatnonzero(sizes >= least)

    def in_channels(channels: np.ndarray) -> np.ndarray:
        offsets = layout.bounds[parts[chains] * n_channels + channels]
        return sides[chains] + offsets[..., None] * np.array([0, 1, 1])

    if n_channels == n_slots:
        spans = in_channels(slots[chains])
    else:  # each chain tries a few channels, and goes on in the one that scores best
        rivals = range(min(-(-n_channels // n_slots), MAX_RIVALS))
        draws = np.array([_uniform(recipe.seed, chains, -1 - rival) for rival in rivals])
        tried = in_channels((draws * n_channels).astype(np.int64))
        winners = np.argmax([score(spans) for spans in tried], axis=0)
        spans = tried[winners, np.arange(len(chains))]
    return spans, (sizes < 4 * least)[chains]


def follow_chains(spans: np.ndarray, recipe: Recipe, score: Scorer) -> list[np.ndarray]:
    """Algorithm 2: cut, keep the part with the higher Fisher score, and go on inside it."""
    chains, kept = np.arange(len(spans)), list[np.ndarray]()
    while True:
        least = _least_width(spans, recipe)
        wide = spans[:, 2] - spans[:, 1] >= 2 * least
        if not wide.any():
            return kept
        chains, spans, least = (a.compress(wide, axis=0) for a in (chains, spans, least))
        chance = 0.5 if recipe.midpoint_cuts else _uniform(recipe.seed, chains, len(kept) + 1)
        parts = _cut(spans, least, chance)
        left, right = score(parts)
        telling = (left > 0) | (right > 0)
        spans = np.where((left >= right)[:, None], parts[0], parts[1]).compress(telling, axis=0)
        chains = chains[telling]
        kept.append(spans)


def count_chains(layout: Layout, recipe: Recipe) -> int:
    n_slots = min(len(layout.parts[0][1]), FULL_CHANNELS)
    return 2 * recipe.n_intervals * len(recipe.aggregations) * n_slots * len(layout.parts)


def expected_draws(layout: Layout, recipe: Recipe) -> int:
    """A little more than the chains usually keep: they favour the larger part of a cut."""
    ratios = np.maximum(np.diff(layout.bounds) / recipe.min_interval_length, 2)
    return int(count_chains(layout, recipe) * 1.35 * np.log(ratios).mean())


def _least_width(spans: np.ndarray, recipe: Recipe) -> np.ndarray:
    return np.maximum(np.where(spans[:, 0] == _SLOPE, 2, 1), recipe.min_interval_length)


def _cut(spans: np.ndarray, least: np.ndarray, chance: np.ndarray | float) -> np.ndarray:
    """(2, n, 3): the left and right parts, each at least `least` wide."""
    choices = spans[:, 2] - spans[:, 1] - 2 * least + 1
    parts = np.stack([spans, spans])
    parts[0, :, 2] = parts[1, :, 1] = spans[:, 1] + least + (chance * choices).astype(np.int64)
    return parts


def _uniform(seed: int, chains: np.ndarray, depth: int) -> np.ndarray:
    """Numbers in [0, 1) that depend on nothing but the arguments (SplitMix64)."""
    z = chains.astype(np.uint64)
    for word in (seed, depth % 2**64):
        z = (z + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(word)
        z = (z ^ z >> 30) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ z >> 27) * np.uint64(0x94D049BB133111EB)
    return (z >> 11) * 2.0**-53


def _distinct(spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distinct spans in order of position, which keeps the index in cache; and each span's row."""
    keys, inverse = np.unique(
        spans[:, 1] << 34 | spans[:, 2] << 5 | spans[:, 0], return_inverse=True
    )
    return np.stack([keys & 31, keys >> 34, keys >> 5 & (1 << 29) - 1], axis=1), inverse
