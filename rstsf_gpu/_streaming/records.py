"""A stream's answers and episodes as record arrays."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.recordings.clock import Clock
from rstsf_gpu._evaluation.answers import answer_columns, as_records

from .episodes import Event


class Timing(NamedTuple):
    """How a stream tells the time."""

    rate: float | None
    clock: Clock | None = None  # with the stream's first time

    def columns(self, steps: Iterable[np.ndarray], ticks: np.ndarray) -> dict[str, np.ndarray]:
        """From the starts and ends (2, n), in steps and by any clock."""
        if self.clock is None:
            start, end = (own / self.rate if self.rate else own for own in steps)
            return {"start": start, "end": end}
        start, end = np.round(ticks - self.clock.ticks[0], 6)
        start_time, end_time = self.clock.as_written(ticks)
        return {"start": start, "end": end, "start_time": start_time, "end_time": end_time}


def window_records(
    times: dict[str, np.ndarray],
    classes: np.ndarray | None,
    outputs: np.ndarray,
    novelty: np.ndarray,
    faults: np.ndarray,
) -> np.recarray:
    """`outputs` is (n_windows, n_outputs), and NaN where there is no answer."""
    answers = answer_columns(classes, outputs[:, 0] if classes is None else outputs)
    if classes is not None and np.count_nonzero(is_unanswered := np.isnan(outputs[:, 0])):
        answers["label"] = np.where(is_unanswered, np.array(None), answers["label"])
    return as_records(times | answers | {"novelty": novelty, "fault": faults})


def episode_records(events: Sequence[Event], classes: np.ndarray, timing: Timing) -> np.recarray:
    edges = np.reshape([(one.start, one.end or (np.nan, np.nan)) for one in events], (-1, 2, 2))
    kinds = {"event": np.array(["close" if one.end else "open" for one in events], "U5")}
    own = {
        "label": classes[np.array([one.code for one in events], np.int64)],
        "probability": np.array([one.probability for one in events]),
    }
    return as_records(kinds | timing.columns(*edges.T) | own)
