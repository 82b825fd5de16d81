"""The object that a model's `stream()` returns."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from rstsf_gpu._data.recordings.clock import PAUSE_STEPS, Clock
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._method.familiar import find_broken
from rstsf_gpu._running.predict import Assessment
from rstsf_gpu._running.unfamiliar import in_words

from .chunks import Chunk, check_chunk, join
from .cutter import Cutter
from .episodes import Event, Follower
from .records import Timing, episode_records, window_records
from .resampler import Resampler


class Stream:
    """One recording that comes a chunk at a time. A model's `stream()` makes it.

    However the chunks are cut, the answers are those for the whole recording. A stream belongs to
    one thread, but many may share a model.

    Attributes
    ----------
    episodes : record array
        Of a detector: what the latest `push` or `close` opened or closed. The fields are `event`,
        "open" or "close", and those of `detect` but for `id`. An open one has no `end`.
    """

    def __init__(
        self,
        assess: Callable[[InputSeries], Assessment],
        classes: np.ndarray | None,
        channel_names: tuple[str, ...] | None,
        cutter: Cutter,
        resampler: Resampler | None,
        follower: Follower | None,
    ) -> None:
        self._assess, self._classes, self._names = assess, classes, channel_names
        self._cutter, self._resampler, self._follower = cutter, resampler, follower
        self._pending: list[Chunk] = []  # since the last window
        self._n_given = 0
        self._latest = -np.inf  # time
        self._timing = Timing(cutter.rate)
        self._events: tuple[Event, ...] = ()
        self._is_closed = False
        self._no_rows = self._answer(cutter, None, self._timing)

    def push(self, chunk: Any, times: Any = None) -> np.recarray:
        """Take some more of the signal, and give a row for each window that is now complete.

        `chunk` is (n_channels, n_steps), or a frame with a column for each channel. `times`, or the
        frame's own, are seconds or dates for its steps, by which pauses are known. If this raises
        an error, the stream is as it was.

        A row has `start` and `end`, as `detect` gives them; `label` with a probability `p(class)`
        for each class, or a regression's `prediction`; `novelty`; and `fault`, which says in words
        what is wrong with the input, or is empty. A window that spans a pause, or has no values in
        a channel, has NaN for an answer and None for a label.
        """
        if self._is_closed:
            raise ValueError("The stream is closed. Ask the model for a new one.")
        values, clock = check_chunk(
            chunk, times, len(self._cutter.kept.values), self._names, self._timing.rate
        )
        if not values.size:
            self._events = ()
            if clock and not self._n_given:  # with the fields that later rows will have
                return self._answer(
                    self._cutter, None, Timing(1, clock._replace(ticks=np.zeros(1)))
                )
            return self._no_rows
        given = Chunk(values, clock.ticks if clock else None)
        timing = self._check_clock(clock)
        n_needed = self._cutter.start + self._cutter.length
        n_needed = self._resampler.count_needed(n_needed) if self._resampler else n_needed
        rows = None
        if self._n_given + given.n_steps >= n_needed:
            rows = self._advance([*self._pending, given], timing, is_last=False)
        else:
            self._pending.append(given)
            self._events = ()
        self._n_given += given.n_steps
        self._latest = clock.ticks[-1] if clock else self._latest
        if timing is not self._timing:  # a clock brings more fields
            self._timing, self._no_rows = timing, self._answer(self._cutter, None, timing)
        return self._no_rows if rows is None else rows

    def close(self) -> np.recarray:
        """End the last episode. It gives any rows that were waiting for more of the signal."""
        self._events, rows = (), self._no_rows
        if self._n_given and not self._is_closed:
            nothing = self._cutter.kept.from_step(self._cutter.kept.n_steps)
            rows = self._advance([*self._pending, nothing], self._timing, is_last=True)
        self._is_closed = True
        return rows

    @property
    def episodes(self) -> np.recarray:
        if self._follower is None or self._classes is None:
            raise AttributeError("Only a detector's stream has episodes.")
        return episode_records(self._events, self._classes, self._timing)

    def _check_clock(self, clock: Clock | None) -> Timing:
        timing = self._timing
        if clock and not timing.rate:
            raise ValueError("Times need a known rate. Set sampling_rate.")
        if clock and not self._n_given:
            timing = timing._replace(clock=clock.take(np.arange(1)))
        if (clock and clock.dated) != (timing.clock and timing.clock.dated):
            raise ValueError("Give every chunk times of one kind, or none.")
        jitter = PAUSE_STEPS * (
            self._resampler.period if self._resampler else 1 / (timing.rate or 1)
        )
        if clock and (np.diff(clock.ticks, prepend=self._latest) < -jitter).any():
            raise ValueError("The times go backwards. Was a chunk pushed twice?")
        return timing

    def _advance(self, chunks: list[Chunk], timing: Timing, is_last: bool) -> np.recarray:
        """It changes the stream only when all else has worked."""
        chunk, resampler, follower = join(chunks), self._resampler, copy(self._follower)
        if resampler:
            resampler, chunk = resampler.after(chunk, is_last)
        cutter = self._cutter.after(chunk)
        rows = self._answer(cutter, follower, timing)
        if follower:
            if is_last:
                follower.end_run(cutter, cutter.n_steps)
            self._events, follower.events = follower.events, ()
        self._cutter, self._resampler = cutter.moved_on(len(rows)), resampler
        self._follower, self._pending = follower, []
        return rows

    def _answer(self, cutter: Cutter, follower: Follower | None, timing: Timing) -> np.recarray:
        starts = cutter.complete()
        useless, ticks = cutter.find_useless(starts), cutter.ticks_around(starts)
        is_usable = np.ones(len(starts), bool)
        for finding in useless:
            is_usable &= ~finding.series
        outputs, novelty, findings = self._assess_some(cutter, starts, is_usable)
        faults = [""] * len(starts)
        for finding in [*useless, *cutter.find_other_rate(ticks, is_usable), *findings]:
            words = in_words(finding.channel, finding.kind, self._names)
            for row in np.flatnonzero(finding.series).tolist():
                faults[row] += f"; {words}" if faults[row] else words
                novelty[row] = 1
        if follower:
            is_sound = ~find_broken(findings, len(starts))
            for row, start in enumerate(starts.tolist()):
                if is_usable[row]:
                    outputs[row] = follower.follow(cutter, start, outputs[row], is_sound[row])
                else:
                    follower.skip(cutter, start)
        times = timing.columns((starts, starts + cutter.length), ticks)
        return window_records(times, self._classes, outputs, novelty, np.array(faults, object))

    def _assess_some(self, cutter: Cutter, starts: np.ndarray, chosen: np.ndarray) -> Assessment:
        """With NaN for the others."""
        if 0 < np.count_nonzero(chosen) == len(starts):
            return self._assess(InputSeries(cutter.windows(starts)))
        outputs = np.full((len(starts), 1 if self._classes is None else len(self._classes)), np.nan)
        novelty, findings = np.full(len(starts), np.nan), []
        if chosen.any():
            outputs[chosen], novelty[chosen], own = self._assess(
                InputSeries(cutter.windows(starts[chosen]))
            )
            places = np.cumsum(chosen) - 1
            findings = [one._replace(series=chosen & one.series[places]) for one in own]
        return Assessment(outputs, novelty, findings)
