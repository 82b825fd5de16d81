"""`Recordings.resample`, a chunk at a time."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.recordings.resampling import (
    count_reach,
    count_resampled,
    resample_ticks,
    resample_values,
)

from .chunks import Chunk, join


class Resampler(NamedTuple):
    """It never changes; `after` gives the next."""

    ratio: Fraction
    period: float  # seconds from one given step to the next
    kept: Chunk  # the given steps that later values depend on
    first: int = 0  # where those start: a multiple of the ratio's denominator
    n_made: int = 0

    def count_needed(self, n_steps: int) -> int:
        """Fewer given steps than these, in all, cannot make so many new ones."""
        up, down = self.ratio.as_integer_ratio()
        return (n_steps - 1) * down // up + count_reach(self.ratio)

    def after(self, chunk: Chunk, is_last: bool) -> tuple["Resampler", Chunk]:
        """With the new steps that nothing to come can change."""
        given, reach = join([self.kept, chunk]), count_reach(self.ratio)
        if not given.n_steps:
            return self, given
        n_settled = given.n_steps if is_last else _before_open_gaps(given.values, reach) - reach
        offset = count_resampled(self.first, self.ratio)
        n_made = max(offset + count_resampled(n_settled, self.ratio), self.n_made)
        new = slice(self.n_made - offset, n_made - offset)
        values = resample_values(given.values, self.ratio)[:, new]
        seconds = given.seconds
        if seconds is not None:
            seconds = resample_ticks(seconds, self.period, self.ratio)[new]

        # The filter reaches into a gap, whose filling reaches twice as far again.
        up, down = self.ratio.as_integer_ratio()
        first = max((n_made * down // up - 3 * reach - 2) // down * down, self.first)
        kept = given.from_step(first - self.first)
        return self._replace(kept=kept, first=first, n_made=n_made), Chunk(values, seconds)


def _before_open_gaps(values: np.ndarray, reach: int) -> int:
    """The number of steps, less any last gap that may yet prove short enough to be bridged."""
    n_missing = np.isfinite(values[:, : -2 * reach - 2 : -1]).argmax(axis=1)
    return values.shape[1] - int(n_missing.max())
