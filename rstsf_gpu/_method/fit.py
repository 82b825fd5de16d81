"""The whole fit, from series to model, whether one process holds the series or a cluster does."""

from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from rstsf_gpu._running.blocks import progress
from rstsf_gpu._running.budget import plan_memory
from rstsf_gpu._running.local import TrainingSet

from .aggregations import Intervals
from .families.changes import multiscale_intervals
from .families.intervals import representation
from .forest import shuffle_columns
from .layout import Layout
from .linear import LINEAR_SHARE, average_ridges, linear_importances
from .model import Extractor, Model
from .prepare import Preparation
from .search import search
from .settings import Recipe

LENGTH_DRAWS = 0.01  # for each draw of a searched interval
MULTISCALE_DRAWS = 1.0


class Features(NamedTuple):
    extractor: Extractor
    searched: Layout
    draws: np.ndarray  # the features that a node draws from, each as often as it should come up


def find_features(data: TrainingSet, recipe: Recipe) -> Features:
    # From the shape alone, so that a refusal comes before any series is read.
    plan_memory(data, _searched_layout(data.n_channels, data.width, recipe), recipe)
    preparation = Preparation.learn(data.survey(), recipe.stretch)
    layout = _searched_layout(data.n_channels, preparation.length, recipe)
    data.open(preparation, plan_memory(data, layout, recipe))

    seen = _standardised(data, layout) if recipe.standardize_search else layout
    levels = iter(progress(data.means, "search", count(), None))

    def scorer(queries: np.ndarray) -> np.ndarray:
        next(levels)
        return data.fisher_scores(seen, queries)

    intervals, repeats = search(layout, recipe, scorer)
    # As in the paper, an interval counts as often as it was found. Channels, though, tell most
    # in combination, and trees combine them better when no channel's favourites crowd the draw.
    draws = [np.repeat(np.arange(len(intervals)), repeats if data.n_channels == 1 else 1)]

    extras = []
    if recipe.multiscale:
        extras.append((multiscale_intervals(layout, intervals, repeats), MULTISCALE_DRAWS))
    if preparation.ragged:
        extras.append((Intervals(("length",), np.array([[0, 0, 0, 0, 1]], np.int32)), LENGTH_DRAWS))
    for extra, share in extras:
        places = len(intervals) + np.random.default_rng([recipe.seed, 2]).permutation(len(extra))
        draws.append(np.resize(places, max(len(extra) and int(share * len(draws[0])), len(extra))))
        intervals += extra
    return Features(Extractor(preparation, intervals), layout, np.concatenate(draws))


def fit_model(data: TrainingSet, recipe: Recipe) -> Model:
    extractor, searched, draws = find_features(data, recipe)
    n_candidates = recipe.n_candidates(len(draws))
    columns = shuffle_columns(draws, n_candidates, recipe.seed)
    learnt = data.learn(extractor.intervals, searched, columns, n_candidates, recipe)
    class_means = learnt.moments[:, 0].astype(np.float32)
    importances, linear = _shares(learnt.gains), None
    if learnt.ridges:
        linear = average_ridges(learnt.ridges)
        weights = _shares(linear_importances(linear, class_means))
        importances = _shares(importances + LINEAR_SHARE * (weights - importances))
    share = LINEAR_SHARE if linear else 0.0
    counts = np.bincount(draws).astype(np.int32)
    return Model(extractor, learnt.forest, linear, share, importances, counts, class_means)


def _searched_layout(n_channels: int, length: int, recipe: Recipe) -> Layout:
    least = max(recipe.min_interval_length, 2 if recipe.aggregations == ("slope",) else 1)
    names = [name for name in recipe.representations if representation(name, length).size >= least]
    if not names:
        raise ValueError(
            f"Series of length {length} are too short for intervals of {least} points in any of "
            f"{list(recipe.representations)}. Lower min_interval_length or add a representation."
        )
    return Layout(length, tuple((name, tuple(range(n_channels))) for name in names))


def _standardised(data: TrainingSet, layout: Layout) -> Layout:
    series = Layout(layout.length, (("original", tuple(range(data.n_channels))),))
    sums = data.point_sums(series).reshape(2, data.n_channels, layout.length)
    mean, square = sums / data.labels.weights.sum()
    variance = square - mean**2
    gain = 1 / np.sqrt(np.where(variance > 1e-14 * square, variance, np.inf))
    return replace(layout, standard=np.stack([mean, gain]))


def _shares(weights: np.ndarray) -> np.ndarray:
    return weights / (weights.sum() or 1.0)
