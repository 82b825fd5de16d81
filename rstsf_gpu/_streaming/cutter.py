"""`Recordings.windows`, a chunk at a time. Steps are counted from the start of the stream."""

import math
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.recordings.clock import BURST, NEAR_RATE, PAUSE_SHARE, PAUSE_STEPS
from rstsf_gpu._data.recordings.cutting import count_within
from rstsf_gpu._data.window_array import WindowArray
from rstsf_gpu._method.familiar import Finding

from .chunks import Chunk, join

LEAST_HELD_BACK = 64  # steps that a device may stamp together, whatever its rate


class Cutter(NamedTuple):
    """It never changes; `after` and `moved_on` give the next."""

    length: int
    step: int
    rate: float | None
    kept: Chunk
    first: int = 0  # the step at which that starts
    start: int = 0  # of the next window
    pauses: tuple[int, ...] = ()  # the steps in `kept` that follow one

    @property
    def n_steps(self) -> int:
        return self.first + self.kept.n_steps

    @property
    def _n_held_back(self) -> int:
        return max(LEAST_HELD_BACK, round(BURST * (self.rate or 0)) + 1)

    def after(self, chunk: Chunk) -> "Cutter":
        kept = join([self.kept, chunk])
        if kept.seconds is None:
            return self._replace(kept=kept)
        found = self._find_pauses(kept.seconds, self.kept.n_steps)
        if not self.start and len(found) > max(kept.n_steps / 2, 2):
            raise ValueError(
                f"The times are {np.median(np.diff(kept.seconds)):g} s apart, which is not "
                f"{self.rate:g} Hz. Give seconds or dates, or name a column's unit, as 'time (ms)'."
            )
        return self._replace(kept=kept, pauses=(*self.pauses, *found))

    def _find_pauses(self, seconds: np.ndarray, n_old: int) -> list[int]:
        """A step after a pause is late against all those before it, unlike one in a burst."""
        assert self.rate
        longest = max(PAUSE_STEPS, PAUSE_SHARE * self.length)
        places = np.flatnonzero(np.diff(seconds) * self.rate > longest) + 1
        pauses = []
        for place in places[places >= n_old].tolist():
            earlier = seconds[max(place - self._n_held_back, 0) : place][::-1]
            if np.min((seconds[place] - earlier) * self.rate - np.arange(len(earlier))) > longest:
                pauses.append(self.first + place)
        return pauses

    def complete(self) -> np.ndarray:
        """The starts of the windows that are new, and complete."""
        return np.arange(self.start, self.n_steps - self.length + 1, self.step)

    def windows(self, starts: np.ndarray) -> WindowArray | np.ndarray:
        values, place = self.kept.values, int(starts[0]) - self.first
        first = values[None, :, place : place + self.length]
        if len(starts) == 1 and not math.isnan(first[0, 0, -1]):  # the usual case
            return first
        return WindowArray([values], 0 * starts, starts - self.first, self.length)

    def find_useless(self, starts: np.ndarray) -> list[Finding]:
        """The windows that a whole recording would leave out."""
        found = []
        missing = np.isnan(self.kept.values[:, self.start - self.first :])
        for channel in (
            np.flatnonzero(missing.any(axis=1)).tolist() if np.count_nonzero(missing) else ()
        ):
            steps = self.start + np.flatnonzero(missing[channel])
            counts = count_within(steps, starts, starts + self.length)
            found.append(Finding(channel, "has no values", counts == self.length))
        if self.pauses:
            counts = count_within(np.array(self.pauses), starts + 1, starts + self.length)
            found.append(Finding(None, "the window spans a pause", counts > 0))
        return found

    def find_other_rate(self, ticks: np.ndarray, among: np.ndarray) -> list[Finding]:
        """From the result of `ticks_around`."""
        if self.kept.seconds is None or not self.rate:
            return []
        expected = self.length / self.rate
        is_off = np.abs(ticks[1] - ticks[0] - expected) > NEAR_RATE * expected + BURST
        return [Finding(None, "the times do not keep to the sampling rate", is_off & among)]

    def piece_around(self, step: int) -> tuple[int, int]:
        """The steps between pauses, as far as they have come."""
        start = max((one for one in self.pauses if one <= step), default=0)
        return start, min((one for one in self.pauses if one > step), default=self.n_steps)

    def tick(self, step: int, ends_piece: bool = False) -> float:
        """When a step begins by any clock; or at a piece's end, when the one before is over."""
        if self.kept.seconds is None or not self.rate:
            return 0.0
        return float(self.kept.seconds[step - ends_piece - self.first]) + ends_piece / self.rate

    def ticks_around(self, starts: np.ndarray) -> np.ndarray:
        """(2, n_windows): when they start and end, by any clock."""
        edges = [(self.tick(one), self.tick(one + self.length, True)) for one in starts.tolist()]
        return np.array(edges).reshape(-1, 2).T

    def moved_on(self, n_windows: int) -> "Cutter":
        """Without what no later window needs, nor the edge of an episode."""
        start = self.start + n_windows * self.step
        needed = start if self.kept.seconds is None else start - self.length - 3 * self.step
        first = max(min(needed, self.n_steps - self._n_held_back), self.first)
        pauses = tuple(one for one in self.pauses if one >= first)
        kept = self.kept.from_step(first - self.first)
        return self._replace(kept=kept, first=first, start=start, pauses=pauses)
