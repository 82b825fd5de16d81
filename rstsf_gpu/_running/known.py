"""Features that a fit has computed once, kept so that it need not compute them again."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from rstsf_gpu._backends.base import Array, Backend


class KnownFeatures:
    """Features are numbered in the order in which they were asked for. It has all, or none."""

    def __init__(self, room: int = 0) -> None:
        """`room` counts features."""
        self.room = room
        self._count = 0
        self._pieces: dict[int, list[tuple[int, Array]]] = defaultdict(list)

    def __bool__(self) -> bool:
        return 0 < self._count <= self.room

    def __len__(self) -> int:
        return self._count if self else 0

    def expect(self, n_features: int) -> int:
        """The number of the first of so many more."""
        self._count += n_features
        if not self:
            self.forget()
        return self._count - n_features

    def add(self, block: slice, first: int, features: Array) -> None:
        if self:
            self._pieces[block.start].append((first, features))

    def forget(self) -> None:
        self.room = 0
        self._pieces.clear()

    def copier(self, backend: Backend, numbers: np.ndarray) -> Callable[[slice, Array], None]:
        """A function that writes these features of a block to the first rows of an array."""
        order = np.argsort(numbers)
        ordered = numbers[order]

        def copy(block: slice, out: Array) -> None:
            for first, features in self._pieces[block.start]:
                start, end = ordered.searchsorted([first, first + features.shape[0]])
                backend.copy_rows(features, ordered[start:end] - first, out, order[start:end])

        return copy
