"""CUDA's rules for the order of work, and several of the schedules that they allow.

Work in one stream runs in order. Work in different streams runs in any order, unless an event ties
them or one is the null stream. Nothing need run until the host waits for it.
"""

import random
import threading
from collections import deque
from dataclasses import dataclass, field

# The kinds of work that run as soon as they are queued, after all that they must follow.
PROMPT_KINDS = {
    "eager": {"up", "down", "copy", "launch", "event"},
    "lazy": set(),
    "uploads-first": {"up"},
    "launches-first": {"launch"},
    "random": set(),  # but now and then some stream catches up
}
SCHEDULES = tuple(PROMPT_KINDS)
DEFAULT_HANDLES = (0, 1, 2)  # each names the null stream of the current device


@dataclass(eq=False)
class Stream:
    device: int
    blocking: bool  # it takes turns with its device's null stream
    waiting: deque = field(default_factory=deque)
    last: "Work | None" = None


@dataclass(eq=False)
class Work:
    stream: Stream
    run: object
    after: list  # work in other streams
    held: list = field(default_factory=list)  # freed memory that it may still touch
    done: bool = False


class Streams:
    def __init__(self, n_devices):
        self._null = [Stream(device, blocking=False) for device in range(n_devices)]
        self._created = {}
        self._lock = threading.RLock()
        self.follow("eager")

    def follow(self, schedule):
        self.finish_all()
        self._schedule = schedule
        self._random = random.Random(0)

    def create(self, handle, device, blocking):
        self._created[handle] = Stream(device, blocking)

    def find(self, handle, current_device):
        return self._null[current_device] if handle in DEFAULT_HANDLES else self._created[handle]

    def queue(self, stream, kind, run=lambda: None, after=None):
        with self._lock:
            earlier = [after, *(other.last for other in self._taking_turns_with(stream))]
            work = Work(stream, run, [one for one in earlier if one])
            stream.waiting.append(work)
            stream.last = work
            if kind in PROMPT_KINDS[self._schedule]:
                self.finish(work)
            elif self._schedule == "random" and self._random.random() < 0.3:
                self.finish(self._random.choice(self._busy()).last)
            return work

    def finish(self, work):
        """Runs `work` and what it must follow, and no more."""
        with self._lock:
            while work and not work.done:
                oldest = work.stream.waiting[0]
                for earlier in oldest.after:
                    self.finish(earlier)
                work.stream.waiting.popleft()
                oldest.run()
                oldest.done = True
                oldest.run, oldest.after, oldest.held = None, [], []

    def finish_all(self, device=None):
        for stream in self._busy():
            if device in (None, stream.device):
                self.finish(stream.last)

    def hold(self, memory):
        """Keeps freed memory until all work so far has run.

        CUDA would wait for that work. Here a free orders nothing, so it cannot hide a missing wait.
        """
        for stream in self._busy():
            stream.last.held.append(memory)

    def _all(self):
        return [*self._null, *self._created.values()]

    def _busy(self):
        return [stream for stream in self._all() if stream.last and not stream.last.done]

    def _taking_turns_with(self, stream):
        null = self._null[stream.device]
        if stream is null:
            return [one for one in self._all() if one.blocking and one.device == stream.device]
        return [null] if stream.blocking else []
