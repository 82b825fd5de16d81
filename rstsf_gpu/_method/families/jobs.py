"""What shapes and runs have in common: a kernel makes all the features of a *job* at once."""

from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array
from rstsf_gpu._backends.signals import Mixes
from rstsf_gpu._method.batch import Batch
from rstsf_gpu._method.prepare import Preparation
from rstsf_gpu._method.table import FeatureTable

N_POSITIONS = 2048


class Scale(NamedTuple):
    """The parameters of such a representation."""

    order: int
    lag: int
    step: int
    partner: int = 0  # a second channel,
    sign: int = 0  # which is added, subtracted or left out


class JobPlan:
    """`kernel` names the backend's operation, and `offsets` each feature's row in its job."""

    def __init__(
        self,
        table: FeatureTable,
        preparation: Preparation,
        kernel: str,
        width: int,
        offsets: np.ndarray,
    ) -> None:
        n_channels = preparation.n_prepared
        keys = table.sources.astype(np.int64) * n_channels + table.channels
        keys, self.job_of = np.unique(keys, return_inverse=True)
        signals: dict[tuple[int, int, int], int] = {}
        jobs = []
        for source, channel in zip(*np.divmod(keys, n_channels), strict=True):
            scale = table.representations[source].parameters
            signal = signals.setdefault((channel, scale.partner, scale.sign), len(signals))
            jobs.append((signal, scale.order, scale.lag, scale.step))
        self.jobs = np.array(jobs, np.int32)
        self.mixes = _mixes(
            np.array(list(signals), np.int32), preparation.per_prepared(preparation.ranges)
        )
        self.kernel = kernel
        self.rows = self.job_of * width + offsets
        self.places = np.arange(len(table))
        # A point of a signal takes a quarter of the memory that a point of an index takes.
        self.n_points = (len(signals) * preparation.length + len(jobs) * width) // 4

    def write(self, batch: Batch, out: Array) -> None:
        backend = batch.backend
        signals = backend.sum_signals(batch.given, batch.lengths, self.mixes)
        backend.copy_rows(
            getattr(backend, self.kernel)(signals, self.jobs), self.rows, out, self.places
        )


def _mixes(signals: np.ndarray, ranges: np.ndarray) -> Mixes:
    """From rows (channel, partner, sign). A partner is scaled to the channel's typical range."""
    channels, partners, signs = signals.T
    partners = np.where(signs, partners, channels)
    weights = np.stack([np.ones(len(signs)), signs * ranges[channels] / ranges[partners]], axis=1)
    return Mixes(np.stack([channels, partners], axis=1), weights)


def thinning(length: int) -> int:
    """Neighbouring positions say much the same, so a long series is read only at some."""
    return -(-length // N_POSITIONS)
