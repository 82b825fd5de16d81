"""A live detector's rule and its episodes, a window at a time, as `Timeline` has them for all."""

from typing import NamedTuple

import numpy as np

from rstsf_gpu._detection.rule import Past, Rule

from .cutter import Cutter


class Event(NamedTuple):
    """An episode opens or closes."""

    code: int
    probability: float  # the mean so far
    start: tuple[float, float]  # as a step, and by the clock
    end: tuple[float, float] | None = None


class Follower:
    """A *run* is the windows that follow on from each other with one class, background or not."""

    def __init__(self, rule: Rule, background: int | None) -> None:
        self._rule, self._background = rule, background
        self._past = Past()
        self._last: int | None = None  # the start of the run's last window; None between runs
        self._code, self._total, self._count = -1, 0.0, 0
        self._start = 0.0, 0.0
        self.events: tuple[Event, ...] = ()

    def follow(self, cutter: Cutter, start: int, own: np.ndarray, is_sound: bool) -> np.ndarray:
        """The detector's probabilities for the next window, from its classifier's."""
        piece_start, _ = cutter.piece_around(start)
        edge, midway = max(start - cutter.step + 1, piece_start), piece_start
        follows_on = False
        if self._last is not None and self._last >= piece_start:
            midway = self._midway(cutter, start)
            follows_on = edge <= midway <= self._reach(cutter)
            edge = max(edge, midway)
        probabilities, self._past = self._rule.follow(own, self._past, follows_on, is_sound)
        code = int(probabilities.argmax())
        if not follows_on or code != self._code:
            self.end_run(cutter, midway)
            self._code, self._total, self._count = code, 0.0, 0
            self._start = edge, cutter.tick(edge)
            self._report(Event(code, probabilities[code], self._start))
        self._last = start
        self._total += probabilities[code]
        self._count += 1
        return probabilities

    def skip(self, cutter: Cutter, start: int) -> None:
        """For a window without an answer. The run ends once no later one could follow on."""
        if self._last is not None and self._midway(cutter, start) > self._reach(cutter):
            self.end_run(cutter, cutter.n_steps)

    def end_run(self, cutter: Cutter, latest: int) -> None:
        if self._last is None:
            return
        end = min(self._reach(cutter), latest)
        tick = cutter.tick(end, ends_piece=end == cutter.piece_around(self._last)[1])
        self._report(Event(self._code, self._total / self._count, self._start, (end, tick)))
        self._last = None

    def _report(self, event: Event) -> None:
        if event.code != self._background:
            self.events = (*self.events, event)

    def _midway(self, cutter: Cutter, start: int) -> int:
        """Between the middles of the last window and this one."""
        assert self._last is not None
        return self._last + cutter.length // 2 + (start - self._last + 1) // 2

    def _reach(self, cutter: Cutter) -> int:
        """How far the last window speaks, if no other takes over."""
        assert self._last is not None
        return min(self._last + cutter.length + cutter.step - 1, cutter.piece_around(self._last)[1])
