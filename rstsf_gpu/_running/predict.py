"""A fitted model on new series, a block at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array, Backend, Forest
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._machine import check_result_size
from rstsf_gpu._method.extractor import Extractor
from rstsf_gpu._method.familiar import Finding, Survey, find_broken
from rstsf_gpu._method.model import Predictor
from rstsf_gpu._method.prior import reweigh

from .blocks import BlockLoop
from .budget import working_bytes
from .reading import fetch
from .resources import Resources
from .unfamiliar import warn_if_unfamiliar


class Work(NamedTuple):
    compute: Callable[[Backend, Array], Array]  # from a block's features (n_features, n_series)
    keep: Callable[[Backend, Array, slice], None]  # takes the result, and the block's place
    width: int  # numbers per series in the result; it may make a few temporaries of that size
    forest: Forest | None = None  # if `compute` reads only the features on its paths


def predict_outputs(predictor: Predictor, series: InputSeries, resources: Resources) -> Array:
    pruned = predictor.model.pruned
    finish = predictor.outputs
    return _gather(
        pruned.extractor, series, resources, finish, pruned.n_outputs, pruned.sole_forest
    )


def predict_range(
    predictor: Predictor, margin: float, series: InputSeries, resources: Resources
) -> Array:
    """(n_series, 2): a regression's number, less and plus the margin."""
    pruned = predictor.model.pruned

    def finish(backend: Backend, features: Array) -> Array:
        return predictor.outputs(backend, features) + backend.to_device(np.array([-margin, margin]))

    return _gather(pruned.extractor, series, resources, finish, 2, pruned.sole_forest)


def predict_codes(predictor: Predictor, series: InputSeries, resources: Resources) -> np.ndarray:
    """Each series' most probable class, on the host. Holds only a block's probabilities."""
    pruned = predictor.model.pruned
    codes = np.empty(series.n_series, np.int32)

    def keep(backend: Backend, probabilities: Array, block: slice) -> None:
        codes[block] = backend.to_host(probabilities).argmax(axis=1)

    work = Work(predictor.outputs, keep, pruned.n_outputs, pruned.sole_forest)
    _visit_and_warn(pruned.extractor, series, resources, work)
    return codes


def predict_and_mark(predictor: Predictor, series: InputSeries, resources: Resources) -> np.ndarray:
    """On the host, (n_series, n_outputs + 1): the last column is 1 where a sensor is broken."""
    pruned = predictor.model.pruned
    found = np.empty((series.n_series, pruned.n_outputs + 1))

    def keep(backend: Backend, outputs: Array, block: slice) -> None:
        found[block, :-1] = backend.to_host(outputs)

    work = Work(predictor.outputs, keep, pruned.n_outputs, pruned.sole_forest)
    found[:, -1] = find_broken(
        _visit_and_warn(pruned.extractor, series, resources, work), len(found)
    )
    return found


class Assessment(NamedTuple):
    """On the host."""

    outputs: np.ndarray  # (n_series, n_outputs)
    novelty: np.ndarray  # (n_series,): 1 with any finding; else NaN if the model lacks the figures
    findings: list[Finding]


def assess(predictor: Predictor, series: InputSeries, resources: Resources) -> Assessment:
    """The answers, and how far to trust them. It does not warn."""
    model = predictor.model.pruned
    outputs = np.empty((series.n_series, model.n_outputs))
    novelty = np.full(series.n_series, np.nan)
    rows = model.novelty.features if model.novelty else np.zeros(1, np.int32)

    def compute(backend: Backend, features: Array) -> tuple[Array, ...]:
        own = model.outputs(backend, features)
        values = backend.xp.take(features, backend.constant(rows), axis=0)
        return own, reweigh(backend, own, predictor.factors), values

    def keep(backend: Backend, results: tuple[Array, ...], block: slice) -> None:
        own, outputs[block], values = map(backend.to_host, results)
        if model.novelty:
            novelty[block] = model.novelty.of(values.T, own)

    work = Work(compute, keep, model.n_outputs + len(rows), model.forest_with_novelty)
    survey = visit_features(model.extractor, series, resources, work)
    findings = model.extractor.least_preparation.findings(survey)
    for finding in findings:
        novelty[finding.series] = 1
    return Assessment(outputs, novelty, findings)


def transform(extractor: Extractor, series: InputSeries, resources: Resources) -> Array:
    """Features in the user's units, (n_series, n_features)."""
    factor, offset = extractor.table.units(extractor.preparation)

    def to_units(backend: Backend, features: Array) -> Array:
        return (features.T + backend.to_device(offset)) * backend.to_device(factor)

    return _gather(extractor, series, resources, to_units, len(extractor.table))


def raw_features(extractor: Extractor, series: InputSeries, resources: Resources) -> np.ndarray:
    """As a model reads them: float32 (n_features, n_series), of series on the host."""
    found = _gather(extractor, series, resources, lambda _, own: own.T, len(extractor.table))
    return np.ascontiguousarray(found.T, np.float32)


def visit_features(
    extractor: Extractor,
    series: InputSeries,
    resources: Resources,
    work: Work,
    rows: np.ndarray | None = None,
) -> Survey:
    """Do `work` on the features of all series, or of `rows`."""
    backend = resources.choose_backend(series.device)
    preparation = extractor.least_preparation
    # A device works on one block while the next goes up. Its result, its place and its series:
    running: list[tuple[Array, slice, Array]] = []
    surveys: dict[int, Survey] = {}

    def finish() -> None:
        for result, block, _ in running:
            work.keep(backend, result, block)
        running.clear()

    def visit(block: slice) -> None:
        own = np.arange(block.start, block.stop) if rows is None else rows[block]
        values, survey = fetch(series, own, backend, aside=bool(running))
        surveys[block.start] = survey
        finish()  # which also waits for all that read the upload, before its memory is used again
        batch = preparation.apply(worker, values, survey)
        result = work.compute(backend, extractor.features(batch, forest=work.forest))
        if backend.on_host:
            work.keep(backend, result, block)
        else:
            running.append((result, block, values))

    n_inputs = preparation.n_prepared * max(series.usual_width, preparation.length)
    n_results = len(extractor.table) + 3 * work.width
    series_bytes = working_bytes(n_inputs, extractor.n_points, n_results)
    n_series = series.n_series if rows is None else len(rows)
    loop = BlockLoop(backend, resources, n_series, series_bytes, finish)
    loop.isolate(series, rows)
    loop.size_for_independent_blocks(n_inputs)
    worker = loop.spreading_backend()
    loop.run(visit, label="series")
    with backend.activate():
        finish()
    return Survey.join([surveys[at] for at in sorted(surveys)])


def _visit_and_warn(
    extractor: Extractor, series: InputSeries, resources: Resources, work: Work
) -> list[Finding]:
    survey = visit_features(extractor, series, resources, work)
    findings = extractor.least_preparation.findings(survey)
    warn_if_unfamiliar(findings, series)
    return findings


def _gather(
    extractor: Extractor,
    series: InputSeries,
    resources: Resources,
    finish: Callable[[Backend, Array], Array],
    width: int,
    forest: Forest | None = None,
) -> Array:
    """`finish` on each block's features, as float64 (n_series, width) where the series live."""
    device = series.device
    if device.on_host:
        check_result_size(series.n_series, width)
    out = device.empty_result((series.n_series, width))

    def keep(backend: Backend, result: Array, block: slice) -> None:
        if device is backend:
            out[block, :] = result
            return
        on_host = backend.to_host(result)
        with device.activate():
            out[block, :] = device.to_device(on_host)

    _visit_and_warn(extractor, series, resources, Work(finish, keep, width, forest))
    return out
