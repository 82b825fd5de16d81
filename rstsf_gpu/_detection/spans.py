"""Stretches of one time axis."""

from typing import NamedTuple

import numpy as np


class Spans(NamedTuple):
    """Each runs from its start to before its end. Both are int64, and ascending."""

    starts: np.ndarray
    ends: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return self.ends - self.starts

    def take(self, chosen: np.ndarray) -> "Spans":
        return Spans(self.starts[chosen], self.ends[chosen])

    def merged(self, gap: int = 0) -> "Spans":
        """Those that touch, or lie less than `gap` apart, become one."""
        is_first = np.ones(len(self.starts), bool)
        is_first[1:] = self.starts[1:] - self.ends[:-1] >= max(gap, 1)
        return Spans(self.starts[is_first], self.ends[np.roll(is_first, -1)])

    def cut(self, longest: int) -> "Spans":
        """Into parts of `longest` steps, and a rest."""
        owners, turns = _enumerate(-(-self.sizes // longest))
        starts = self.starts[owners] + turns * longest
        return Spans(starts, np.minimum(starts + longest, self.ends[owners]))

    def touching(self, others: "Spans") -> tuple[np.ndarray, np.ndarray]:
        """For each, the first of the others that it overlaps, and how many it does."""
        firsts = np.searchsorted(others.ends, self.starts, side="right")
        return firsts, np.searchsorted(others.starts, self.ends) - firsts

    def intersect(self, others: "Spans") -> tuple["Spans", np.ndarray, np.ndarray]:
        """What the two share; and for each such part, its place in these and in the others."""
        firsts, counts = self.touching(others)
        own, turns = _enumerate(counts)
        other = firsts[own] + turns
        starts = np.maximum(self.starts[own], others.starts[other])
        return Spans(starts, np.minimum(self.ends[own], others.ends[other])), own, other


def _enumerate(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair (i, j) with j below counts[i]."""
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
