"""The first steps of every series: from the user's input to a survey, or to a batch."""

from hashlib import blake2b

import numpy as np

from rstsf_gpu._backends.base import Array, Backend
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.familiar import Survey
from rstsf_gpu._method.prepare import Preparation

from .blocks import BlockLoop
from .budget import working_bytes
from .resources import Resources

N_SAMPLED = 128  # values of a series that enter its fingerprint


def survey(series: InputSeries, rows: np.ndarray, resources: Resources) -> Survey:
    """Runs where the series are, so that nothing moves."""
    device = series.device
    rows = np.sort(rows)

    def survey_block(block: slice) -> Survey:
        values, found = series.read(rows[block])
        samples = _sample(device, values, found.lengths)
        found = found.with_fingerprints(samples)
        hashes = found.fingerprints.copy()
        ordered = np.sort(samples, axis=1)
        n_distinct = np.sum(ordered[:, 1:] != ordered[:, :-1], axis=1)
        for i in np.flatnonzero(n_distinct < N_SAMPLED // 8).tolist():  # they may have missed much
            own = device.to_host(values[i, :, : found.lengths[i]]).astype(np.float64)
            hashes[i] = int.from_bytes(blake2b(own.tobytes(), digest_size=8).digest())
        return found._replace(hashes=hashes)

    parts: list[Survey] = []
    series_bytes = working_bytes(series.n_channels * series.usual_width)
    loop = BlockLoop(device, resources, len(rows), series_bytes)
    loop.isolate(series, rows)
    loop.size_for_independent_blocks(series.n_channels * series.usual_width)
    # Looking at a value is far quicker than making one.
    loop.run(
        survey_block, parts.append, brief_values=series.n_channels * series.usual_width // 16 + 1
    )
    return Survey.join(parts)


def _sample(device: Backend, values: Array, lengths: np.ndarray) -> np.ndarray:
    """(n_series, k), on the host: values from all over each series, the channels taking turns."""
    turns = np.arange(N_SAMPLED)
    places = (
        np.arange(len(lengths))[:, None],
        turns % values.shape[1],
        turns * lengths[:, None] // N_SAMPLED,
    )
    return device.to_host(values[tuple(map(device.to_device, places))])


def read_batch(
    series: InputSeries, rows: np.ndarray, preparation: Preparation, backend: Backend
) -> Batch:
    return preparation.apply(backend, *fetch(series, rows, backend))


def fetch(
    series: InputSeries, rows: np.ndarray, backend: Backend, aside: bool = False
) -> tuple[Array, Survey]:
    """The series on the backend's device, and their survey. `aside` is for `upload_aside`."""
    if series.device is backend:
        return series.read(rows)
    if backend.on_host:
        values, found = series.read(rows)
        return backend.to_device(series.device.to_host(values)), found
    upload = backend.upload_aside if aside else backend.to_device
    return series.mend(series.send(rows, backend, upload), rows, backend)
