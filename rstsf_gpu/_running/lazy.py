"""Dask arrays: of the user's series, and of their predictions and features."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np

from rstsf_gpu._data.arrays import as_series
from rstsf_gpu._data.padding import pad_with_nan
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._data.window_array import WindowArray

from .blocks import cut
from .resources import Resources
from .workers import Opaque, send_once


def in_chunks(series: InputSeries, size: int) -> Any:
    """Of series on the host. A chunk of windows stays a `WindowArray`."""
    X = pad_with_nan(series.data) if isinstance(series.data, list) else series.data
    parts = cut(len(X), size)
    chunks = [X.take(part).packed() if isinstance(X, WindowArray) else X[part] for part in parts]
    name = f"series-{uuid4().hex}"
    graph = {(name, i, 0, 0): chunk for i, chunk in enumerate(chunks)}
    sizes = tuple(map(len, chunks)), (series.n_channels,), (series.width,)
    return da.Array(graph, name, sizes, meta=np.empty((0, 0, 0), X.dtype))


def map_lazily(X: Any, work: Callable[..., Any], empty: Any, resources: Resources) -> Any:
    """`work(series, resources)` on each chunk of `X`. `empty` is its result for no series."""
    X = X.rechunk({1: -1, 2: -1})
    job = send_once(partial(work, resources=replace(resources, verbose=False)))
    # Results keep three axes at first: to drop one, Dask would copy each chunk into an array.
    added = (..., *[None] * (3 - empty.ndim))
    results = X.map_blocks(
        lambda chunk, job, block_info: _apply(empty, chunk, job, block_info)[added],
        job,
        chunks=(X.chunks[0], *((size,) for size in empty[added].shape[1:])),
        meta=empty[added],
    )
    return results[(..., *[0] * (3 - empty.ndim))]


def _apply(empty: Any, chunk: Any, job: Opaque, block_info: Any) -> Any:
    if not chunk.shape[0]:
        return empty
    first, _ = block_info[0]["array-location"][0]
    if not np.isnan(first):
        return job.value(as_series(chunk, int(first)))
    series = as_series(chunk)  # the sizes of the chunks before it are unknown
    series.context = f" of chunk {block_info[0]['chunk-location'][0]}"
    return job.value(series)
