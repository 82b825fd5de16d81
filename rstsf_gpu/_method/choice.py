"""The first half of a fit: from series to the features that the model will have."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array

from .batch import Batch
from .familiar import Survey
from .families import FAMILIES
from .families.base import Context
from .families.intervals import paper_representations, searched_layout
from .labels import Labels
from .layout import Layout, Part
from .prepare import Preparation
from .samples import of_fewer_classes, take_sample, with_folds
from .screening import FeatureSet
from .search import FULL_CHANNELS, search
from .settings import Settings
from .stacking import Stack, forest_errors, stack
from .table import FeatureTable
from .target import Errors
from .training import Standard, TrainingSet
from .unmixing import learn_unmixing, measure_channels

SAMPLE, LARGEST_SAMPLE = 512, 1024  # series: validation costs the cube of their number
LEAST_SAMPLE = 32  # however little memory there is
MANY = 10_000  # series, counting each of up to 8 channels: from here the paper's fit samples too
LEAST_PER_CLASS = 32
MOST_VALUES = 200_000_000  # series times candidates that its forest then reads,
LEAST_CANDIDATES = 2048  # unless that would leave fewer than these
LENGTH_SHARE = 0.01  # of the paper's candidates


class Choice(NamedTuple):
    data: TrainingSet  # all the series, open
    preparation: Preparation
    table: FeatureTable  # all that the families offered
    stack: Stack  # which of them are kept, and how they count
    validated: Labels | None  # the sample that settled this, with its folds
    contents: np.ndarray  # equal for equal series, in the order of the labels

    @property
    def rows(self) -> np.ndarray:
        return np.flatnonzero(self.stack.multiplicities)


def choose_features(data: TrainingSet, settings: Settings) -> Choice:
    survey = data.survey()
    preparation = Preparation.learn(survey, settings.stretch)
    labels = data.labels.without_outliers(preparation.sizes(survey))
    sample = take_sample(labels, _sample_size(data, settings), settings.seed)
    is_validated = settings.multiscale or labels.is_numeric
    contents = survey.contents()[np.searchsorted(np.sort(labels.rows), labels.rows)]
    if is_validated:
        sample = with_folds(sample, contents[labels.places_of(sample)], settings.seed)
    if settings.count_prepared(preparation.n_channels) > preparation.n_channels:
        preparation = _with_unmixing(data.open(sample, preparation), preparation, survey)

    opened = data.open(sample, preparation)
    context = _search(opened, preparation, survey, settings)
    table = FeatureTable.from_rows([], [])
    for family in FAMILIES.values():
        if len(own := family.choose(context)):
            table += own

    validated = None
    if settings.multiscale:
        sets = _feature_sets(table, context)
        studied = _open_for_validation(opened, len(table), len(sets), context)
        found = studied.study(table, partial(stack, sets, len(labels), studied.labels, settings))
        validated = studied.labels
    else:
        found = Stack(_as_the_paper(data, table, context))
        if is_validated:
            found = found._replace(errors=_errors_of_forest(opened, table, found, context))
    whole = opened if len(sample) == len(labels) else data.open(labels, preparation)
    return Choice(whole, preparation, table, found, validated, contents)


def _sample_size(data: TrainingSet, settings: Settings) -> int:
    n_series = len(data.labels)
    if settings.multiscale and settings.subsample:
        size = int(np.clip(n_series // 6, SAMPLE, LARGEST_SAMPLE))
        # A sample's features are computed twice, which does not pay for a few series less.
        return size if n_series > 1.25 * size else n_series
    if has_many_series(data, settings):
        return max(LARGEST_SAMPLE, LEAST_PER_CLASS * data.labels.n_classes)
    return n_series


def _with_unmixing(data: TrainingSet, preparation: Preparation, survey: Survey) -> Preparation:
    levels = preparation.levels(survey)
    means, _ = data.moments(partial(measure_channels, levels), 2 * len(levels) ** 2)
    return replace(preparation, unmixing=data.on_host(partial(learn_unmixing, levels, means)))


def _search(
    data: TrainingSet, preparation: Preparation, survey: Survey, settings: Settings
) -> Context:
    layout = searched_layout(preparation.n_prepared, preparation.length, settings)
    standard = _learn_standard(data, preparation) if settings.standardize_search else None
    n_folds = data.labels.n_folds
    found = search(layout, settings, data.scorer(standard), n_folds, data.count_queries_ahead())
    # The common length may have been lowered, and it sets the room that features have.
    usual_length = min(int(np.median(survey.lengths)), preparation.length)
    return Context(settings, preparation, found, usual_length, n_folds)


def _open_for_validation(
    data: TrainingSet, n_features: int, n_sets: int, context: Context
) -> TrainingSet:
    """The series that were searched; or fewer, if those are too many for the time or memory."""
    seed = context.settings.seed
    room = data.count_room(n_features, n_sets * context.n_folds)
    size = int(np.clip(room, LEAST_SAMPLE, LARGEST_SAMPLE))
    labels = take_sample(of_fewer_classes(data.labels, seed), size, seed + 1)
    return data.open(labels, context.preparation) if len(labels) < len(data.labels) else data


def _as_the_paper(data: TrainingSet, table: FeatureTable, context: Context) -> np.ndarray:
    """The multiplicities for a table of the searched intervals, and perhaps the length."""
    repeats = context.search.repeats
    # As in the paper, an interval counts as often as it was found. But channels tell most in
    # combination, and trees combine them better when no channel's favourites crowd the others.
    counts = repeats if data.n_channels == 1 else np.ones_like(repeats)
    if len(table) > len(counts):
        counts = np.append(counts, max(int(LENGTH_SHARE * counts.sum()), 1))
    if not has_many_series(data, context.settings):
        return counts
    n_kept = min(max(MOST_VALUES // len(data.labels), LEAST_CANDIDATES), counts.sum())
    generator = np.random.default_rng([context.settings.seed, 7])
    return generator.multivariate_hypergeometric(counts, n_kept)


def _errors_of_forest(
    data: TrainingSet, table: FeatureTable, found: Stack, context: Context
) -> Errors:
    rows = np.arange(len(table)).repeat(found.multiplicities)
    candidates = FeatureSet(rows, _out_of_fold(table, context)[rows], rows, is_whole=True)
    n_rows = len(table) + 4 * len(rows)  # a fold copies and quantises its candidates
    data = _open_for_validation(data, n_rows, 1, context)
    return data.study(table, partial(forest_errors, candidates, data.labels, context.settings))


def _out_of_fold(table: FeatureTable, context: Context) -> np.ndarray:
    """For each feature, a bit for every fold whose series had no say in finding it."""
    parts = table.family_rows().items()
    return np.concatenate(
        [FAMILIES[name].out_of_fold(table.take(rows), context) for name, rows in parts]
    )


def _feature_sets(table: FeatureTable, context: Context) -> list[FeatureSet]:
    out_of_fold = _out_of_fold(table, context)
    names = np.empty(len(table), "U16")
    for family, own in table.family_rows().items():
        names[own] = FAMILIES[family].set_names(table.take(own))
    whole = {family.name for family in FAMILIES.values() if family.is_whole}
    is_unmixed = table.channels >= context.preparation.n_channels
    bundles = table.sources * context.preparation.n_prepared + table.channels
    sets = []
    for name in sorted(set(names.tolist())):
        for among in (~is_unmixed, is_unmixed):
            if len(rows := np.flatnonzero((names == name) & among)):
                sets.append(FeatureSet(rows, out_of_fold[rows], bundles[rows], name in whole))
    return sets


def has_many_series(data: TrainingSet, settings: Settings) -> bool:
    return settings.subsample and len(data.labels) * min(data.n_channels, FULL_CHANNELS) > MANY


def _learn_standard(data: TrainingSet, preparation: Preparation) -> Standard:
    original = paper_representations(preparation.length)["original"]
    layout = Layout((Part(original, tuple(range(preparation.n_prepared))),))
    moments = data.moments(partial(_points, layout), layout.n_points)
    mean, square = moments.reshape(2, -1, preparation.length)
    variance = square - mean**2
    varies = variance > 1e-14 * square
    return Standard(mean, gain=1 / np.sqrt(np.where(varies, variance, np.inf)))


def _points(layout: Layout, batch: Batch) -> Array:
    return layout.values(batch).T
