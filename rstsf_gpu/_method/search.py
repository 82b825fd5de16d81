"""Algorithms 1 and 2: the supervised search for intervals. All chains step together.

A *chain* is one run of Algorithm 2. A *span* is a row (aggregation, start, end, fold) in the points
of a `Layout`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.cpu.numbering import Numbering

from .aggregations import aggregation_code, make_queries
from .layout import Layout
from .settings import Settings
from .table import FeatureTable

# Queries, and how many of them in turn belong to each fold -> their Fisher scores.
Scorer = Callable[[np.ndarray, np.ndarray], np.ndarray]
SpanScorer = Callable[[np.ndarray], np.ndarray]

AGGREGATION, START, END, FOLD = range(4)
FOLD_BITS = 3
FULL_CHANNELS = 8  # so many channels get `n_intervals` rounds each; more of them share these
MOST_AHEAD = 4  # levels that are scored at once
MAX_RIVALS = 16  # channels that compete for one chain


class SearchResult(NamedTuple):
    table: FeatureTable  # the distinct intervals that the chains keep
    repeats: np.ndarray  # how many chains keep each
    folds: np.ndarray  # for each, bit k says that it was found without the series of fold k


def search(
    layout: Layout, settings: Settings, scorer: Scorer, n_folds: int = 1, most_queries: int = 0
) -> SearchResult:
    """With several folds, the rounds take turns to leave out one.

    It asks for as many levels at once as `most_queries` allows, always with the same result.
    """
    score = _Memory(scorer, n_folds)
    sides, in_short = start_chains(layout, settings, score, n_folds)
    # k levels take up to 2 ** (k + 1) - 2 queries a chain, which must stay cheap beside an index.
    for_each = min(most_queries, 4 * layout.n_points) // max(len(sides), 1)
    n_ahead = min((for_each + 2).bit_length() - 2, MOST_AHEAD)
    kept = np.concatenate([sides[:0], *follow_chains(sides, settings, score, n_ahead)])
    # On a very short representation the chains alone would miss most points.
    extra = sides[in_short] if len(kept) or in_short.any() else sides
    keys = np.sort(_keys(np.concatenate([extra, kept])))
    firsts = np.flatnonzero(np.diff(keys >> FOLD_BITS, prepend=-1))
    return SearchResult(
        table=layout.table(*_spans(keys[firsts])),
        repeats=np.diff(firsts, append=len(keys)),
        folds=np.bitwise_or.reduceat(1 << _folds(keys), firsts),
    )


def start_chains(
    layout: Layout, settings: Settings, score: SpanScorer, n_folds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 1: cut each representation at random, and start a chain on either side.

    Returns the chains' spans, and which of them lie in a very short representation.
    """
    n_channels = _count_channels(layout)
    n_slots = min(n_channels, FULL_CHANNELS)
    codes = np.array([aggregation_code(name) for name in settings.searched_aggregations])
    shape = (max(settings.n_rounds, n_folds), len(layout.parts), len(codes), n_slots)
    rounds, parts, aggregations, slots = np.indices(shape).reshape(4, -1)
    sizes = np.array([one.size for one in layout.representations])[parts]
    wholes = np.stack([codes[aggregations], np.zeros_like(sizes), sizes, rounds % n_folds], axis=1)

    least = _least_width(wholes, settings)
    chance = _uniform(settings.seed, np.arange(len(wholes)), 0)
    can_cut = sizes >= 2 * least
    sides = np.concatenate(np.where(can_cut[:, None], _cut(wholes, least, chance), wholes))
    chains = np.flatnonzero(np.tile(sizes >= least, 2))
    cuts = chains % len(wholes)  # the cut that each chain starts from

    def in_channels(channels: np.ndarray) -> np.ndarray:
        offsets = layout.bounds[parts[cuts] * n_channels + channels]
        return sides[chains] + offsets[..., None] * np.array([0, 1, 1, 0])

    if n_channels == n_slots:
        spans = in_channels(slots[cuts])
    else:  # each chain tries a few channels, and goes on in the one that scores best
        n_rivals = min(-(-n_channels // n_slots), MAX_RIVALS)
        chances = np.array([_uniform(settings.seed, chains, -1 - i) for i in range(n_rivals)])
        rivals = in_channels((chances * n_channels).astype(np.int64))
        winners = np.argmax([score(spans) for spans in rivals], axis=0)
        spans = rivals[winners, np.arange(len(chains))]
    return spans, (sizes < 4 * least)[cuts]


def follow_chains(
    spans: np.ndarray, settings: Settings, score: SpanScorer, n_ahead: int = 1
) -> list[np.ndarray]:
    """Algorithm 2: cut, keep the part with the higher Fisher score, and go on inside it."""
    chains = np.arange(len(spans))
    kept: list[np.ndarray] = []
    while True:
        depth = len(kept) + 1
        if n_ahead > 1 and len(kept) % n_ahead == 0:  # `score` remembers them
            score(_all_parts(spans, chains, range(depth, depth + n_ahead), settings))
        parts, chains = _cut_chains(spans, chains, depth, settings)
        if not len(chains):
            return kept
        left, right = score(parts)
        better = np.where((left >= right)[:, None], parts[0], parts[1])
        telling = (left > 0) | (right > 0)
        spans = better.compress(telling, axis=0)
        chains = chains[telling]
        kept.append(spans)


def _cut_chains(
    spans: np.ndarray, chains: np.ndarray, depth: int, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The parts (2, n, 4) of those that are wide enough, and their chains."""
    least = _least_width(spans, settings)
    wide = spans[:, END] - spans[:, START] >= 2 * least
    chains = chains[wide]
    chance = 0.5 if settings.midpoint_cuts else _uniform(settings.seed, chains, depth)
    return _cut(spans.compress(wide, axis=0), least[wide], chance), chains


def _all_parts(
    spans: np.ndarray, chains: np.ndarray, depths: range, settings: Settings
) -> np.ndarray:
    """Whatever the chains may meet at these depths."""
    found = []
    for depth in depths:
        parts, chains = _cut_chains(spans, chains, depth, settings)
        spans, chains = parts.reshape(-1, 4), np.tile(chains, 2)
        found.append(spans)
    return np.concatenate(found)


def count_chains(layout: Layout, settings: Settings) -> int:
    n_slots = min(_count_channels(layout), FULL_CHANNELS)
    return 2 * settings.n_rounds * len(settings.searched_aggregations) * n_slots * len(layout.parts)


def expected_intervals(layout: Layout, settings: Settings) -> int:
    """A little more than the chains usually keep: they favour the larger part of a cut."""
    ratios = np.maximum(np.diff(layout.bounds) / settings.min_interval_length, 2)
    return int(count_chains(layout, settings) * 1.35 * np.log(ratios).mean())


class _Memory:
    """Scores spans. Chains often meet, and it asks the scorer for no span twice."""

    def __init__(self, scorer: Scorer, n_folds: int) -> None:
        self._scorer = scorer
        self._n_folds = n_folds
        self._scores = np.empty(0)  # by number
        self._numbering = Numbering()

    def __call__(self, spans: np.ndarray) -> np.ndarray:
        keys = _keys(spans.reshape(-1, 4))
        if self._n_folds > 1:  # so that the new ones come fold by fold
            self._numbering.number(keys[np.argsort(_folds(keys).astype(np.uint8), kind="stable")])
        numbers = self._numbering.number(keys)
        new = self._numbering.keys[len(self._scores) :]
        if len(new):
            counts = np.bincount(_folds(new), minlength=self._n_folds)
            scores = self._scorer(make_queries(*_spans(new)), counts)
            self._scores = np.concatenate([self._scores, scores])
        return self._scores[numbers].reshape(spans.shape[:-1])


def _count_channels(layout: Layout) -> int:
    return len(layout.parts[0].channels)


def _least_width(spans: np.ndarray, settings: Settings) -> np.ndarray:
    is_slope = spans[:, AGGREGATION] == aggregation_code("slope")
    return np.maximum(np.where(is_slope, 2, 1), settings.min_interval_length)


def _cut(spans: np.ndarray, least: np.ndarray, chance: np.ndarray | float) -> np.ndarray:
    """(2, n, 4): the left and right parts, each at least `least` wide."""
    n_choices = spans[:, END] - spans[:, START] - 2 * least + 1
    cuts = spans[:, START] + least + (chance * n_choices).astype(np.int64)
    parts = np.stack([spans, spans])
    parts[0, :, END] = cuts
    parts[1, :, START] = cuts
    return parts


def _uniform(seed: int, chains: np.ndarray, depth: int) -> np.ndarray:
    """Numbers in [0, 1) that depend on nothing but the arguments (SplitMix64)."""
    z = chains.astype(np.uint64)
    for word in (seed, depth % 2**64):
        z = (z + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(word)
        z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return (z >> 11) * 2.0**-53


def _keys(spans: np.ndarray) -> np.ndarray:
    """One integer holds the start, then 25 bits of width, 5 of aggregation, and the fold.

    So keys sort by position, which keeps the index in cache.
    """
    widths = spans[:, END] - spans[:, START]
    return ((spans[:, START] << 30 | widths << 5 | spans[:, AGGREGATION]) << FOLD_BITS) | spans[
        :, FOLD
    ]


def _spans(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their aggregations, starts and ends."""
    keys = keys >> FOLD_BITS
    starts = keys >> 30
    return keys & (2**5 - 1), starts, starts + ((keys >> 5) & (2**25 - 1))


def _folds(keys: np.ndarray) -> np.ndarray:
    return keys & (2**FOLD_BITS - 1)
