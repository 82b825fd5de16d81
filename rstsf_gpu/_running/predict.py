"""A fitted model on new series, a block at a time."""

from collections.abc import Callable

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._machine import check_result_size
from rstsf_gpu._method.extractor import Extractor
from rstsf_gpu._method.model import Predictor

from .blocks import BlockLoop
from .budget import working_bytes
from .reading import read_batch
from .resources import Resources


def predict_proba(predictor: Predictor, series: InputSeries, resources: Resources) -> Array:
    pruned = predictor.model.pruned
    return _gather(pruned.extractor, series, resources, predictor.probabilities, pruned.n_classes)


def predict_codes(predictor: Predictor, series: InputSeries, resources: Resources) -> np.ndarray:
    """Each series' most probable class, on the host. Holds only a block's probabilities."""
    pruned = predictor.model.pruned
    codes = np.empty(series.n_series, np.int32)

    def choose(backend: Backend, features: Array, block: slice) -> None:
        probabilities = backend.to_host(predictor.probabilities(backend, features))
        codes[block] = probabilities.argmax(axis=1)

    visit_features(pruned.extractor, series, resources, choose, pruned.n_classes)
    return codes


def transform(extractor: Extractor, series: InputSeries, resources: Resources) -> Array:
    """Features in the user's units, (n_series, n_features)."""
    factor, offset = extractor.table.units(extractor.preparation)

    def to_units(backend: Backend, features: Array) -> Array:
        return (features.T + backend.to_device(offset)) * backend.to_device(factor)

    return _gather(extractor, series, resources, to_units, len(extractor.table))


def visit_features(
    extractor: Extractor,
    series: InputSeries,
    resources: Resources,
    use: Callable[[Backend, Array, slice], None],
    width: int,
    rows: np.ndarray | None = None,
) -> None:
    """Call `use` with each block's features (n_features, n_series) and its place in `rows`.

    `use` may make a few temporaries of `width` numbers per series.
    """
    backend = resources.choose_backend(series.device)
    preparation = extractor.preparation

    def visit(block: slice) -> None:
        own = np.arange(block.start, block.stop) if rows is None else rows[block]
        use(backend, extractor.features(read_batch(series, own, preparation, backend)), block)

    n_inputs = series.n_channels * max(series.usual_width, preparation.length)
    series_bytes = working_bytes(n_inputs, extractor.n_points, len(extractor.table) + 3 * width)
    n_series = series.n_series if rows is None else len(rows)
    loop = BlockLoop(backend, resources, n_series, series_bytes)
    loop.isolate(series, rows)
    loop.merge_cheap_blocks()
    loop.run(visit, label="series")


def _gather(
    extractor: Extractor,
    series: InputSeries,
    resources: Resources,
    finish: Callable[[Backend, Array], Array],
    width: int,
) -> Array:
    """`finish` on each block's features, as float64 (n_series, width) where the series live."""
    device = series.device
    if device.on_host:
        check_result_size(series.n_series, width)
    with device.activate():
        out = device.xp.empty((series.n_series, width), dtype=device.xp.float64)

    def keep(backend: Backend, features: Array, block: slice) -> None:
        result = finish(backend, features)
        if device is backend:
            out[block, :] = result
            return
        on_host = backend.to_host(result)
        with device.activate():
            out[block, :] = device.to_device(on_host)

    visit_features(extractor, series, resources, keep, width)
    return out
