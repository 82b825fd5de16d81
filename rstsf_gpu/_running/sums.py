"""Per-class sums over blocks of series, in an order that neither threads nor a device can vary."""

from typing import NamedTuple

import numpy as np

from rstsf_gpu._backends.base import Array, Backend


class BlockSums(NamedTuple):
    """One block's sums, and where they belong in the total."""

    classes: slice
    sums: Array


class ClassSums:
    """Call `add` for each block, on any thread; and `merge` on its result, in the blocks' order."""

    def __init__(
        self,
        backend: Backend,
        codes: np.ndarray,
        weights: np.ndarray,
        n_classes: int,
        n_features: int,
    ) -> None:
        self._backend = backend
        self._codes = codes
        self._weights = weights
        with backend.activate():
            self.total = self._zeros(n_classes, n_features)

    def add(self, features: Array, block: slice) -> BlockSums | None:
        codes = self._codes[block]
        weights = self._weights[block]
        classes = slice(int(codes[0]), int(codes[-1]) + 1)
        offsets = codes.searchsorted(np.arange(classes.start, classes.stop + 1))
        if not self._backend.on_host:  # a device has one thread
            self._backend.add_class_sums(self.total[classes, ...], features, weights, offsets)
            return None
        sums = self._zeros(len(offsets) - 1, features.shape[0])
        self._backend.add_class_sums(sums, features, weights, offsets)
        return BlockSums(classes, sums)

    def merge(self, block: BlockSums | None) -> None:
        if block:
            self.total[block.classes, ...] += block.sums

    def _zeros(self, n_classes: int, n_features: int) -> Array:
        xp = self._backend.xp
        return xp.zeros((n_classes, 2, n_features), dtype=xp.float64)
