"""The first steps of every series: from the user's input to a survey, or to a batch."""

import numpy as np

from rstsf_gpu._backends.base import Backend
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.prepare import Preparation, Survey

from .blocks import BlockLoop
from .budget import working_bytes
from .resources import Resources


def survey(series: InputSeries, rows: np.ndarray, resources: Resources) -> Survey:
    """Runs where the series are, so that nothing moves."""
    device = series.device
    rows = np.sort(rows)

    def survey_block(block: slice) -> Survey:
        values, lengths = series.read(rows[block])
        return Survey.of(device, device.xp.astype(values, device.xp.float64, copy=False), lengths)

    parts: list[Survey] = []
    series_bytes = working_bytes(series.n_channels * series.usual_width)
    loop = BlockLoop(device, resources, len(rows), series_bytes)
    loop.isolate(series, rows)
    loop.merge_cheap_blocks()
    loop.run(survey_block, parts.append)
    return Survey.join(parts)


def read_batch(
    series: InputSeries, rows: np.ndarray, preparation: Preparation, backend: Backend
) -> Batch:
    values, lengths = series.read(rows)
    values = values[:, :, : int(lengths.max())]  # the rest is padding
    if series.device is not backend:
        values = backend.to_device(series.device.to_host(values))
    return preparation.apply(backend, values, lengths)
