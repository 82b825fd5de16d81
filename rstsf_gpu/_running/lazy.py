"""Predictions and features for a Dask array, as a Dask array."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rstsf_gpu._data.arrays import as_series

from .resources import Resources
from .workers import Opaque, send_once


def map_lazily(X: Any, work: Callable[..., Any], empty: Any, resources: Resources) -> Any:
    """`work(series, resources)` on each chunk of `X`. `empty` is its result for no series."""
    X = X.rechunk({1: -1, 2: -1})
    job = send_once(partial(work, resources=replace(resources, verbose=False)))
    return X.map_blocks(
        partial(_apply, empty),
        job,
        drop_axis=list(range(empty.ndim, 3)),
        chunks=(X.chunks[0], *((size,) for size in empty.shape[1:])),
        meta=empty,
    )


def _apply(empty: Any, chunk: Any, job: Opaque, block_info: Any = None) -> Any:
    if not chunk.shape[0]:
        return empty
    first, _ = block_info[0]["array-location"][0]
    if not np.isnan(first):
        return job.value(as_series(chunk, int(first)))
    series = as_series(chunk)  # the sizes of the chunks before it are unknown
    series.context = f" of chunk {block_info[0]['chunk-location'][0]}"
    return job.value(series)
