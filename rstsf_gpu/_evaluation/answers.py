"""What a model said of some series, beside the truth if that is known."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from rstsf_gpu._data.labels import number_distinct
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.spelling import as_known
from rstsf_gpu._detection.spans import Spans
from rstsf_gpu._detection.timeline import Labelled, Timeline


class Detection(NamedTuple):
    """What is known of answers that come from a detector."""

    timeline: Timeline
    background: int | None  # its class number
    lag: int  # steps from an alarm's start until it can be raised
    truth: Labelled | None = None  # with class numbers


class Owners(NamedTuple):
    kind: str  # "group" or "recording"
    names: np.ndarray  # in the order of their first rows
    numbers: np.ndarray  # (n_rows,): places among the names


@dataclass(frozen=True, eq=False)
class Answers:
    """A row for each series or window."""

    data: Recordings  # for their ids, groups and starts
    classes: np.ndarray | None  # None in a regression
    outputs: np.ndarray  # probabilities (n_rows, n_classes), or numbers (n_rows,)
    truth: np.ndarray | None = None  # class numbers, with -1 for no label; or targets
    guesses: np.ndarray | None = None  # of a regression: the training mean
    margins: np.ndarray | None = None  # of a regression: half the width of its interval
    detection: Detection | None = None

    def __len__(self) -> int:
        return len(self.outputs)

    @cached_property
    def predicted(self) -> np.ndarray:
        """Class numbers, or numbers."""
        return self.outputs if self.classes is None else self.outputs.argmax(axis=1)

    @cached_property
    def names(self) -> np.ndarray:
        """The classes as text."""
        assert self.classes is not None
        return as_known(self.classes, self.classes)

    def among(self, classes: np.ndarray) -> Self:
        """With a column for each of `classes`, which include its own."""
        outputs = np.zeros((len(self), len(classes)))
        outputs[:, number_labels(self.names, classes)[1]] = self.outputs
        return replace(self, classes=classes, outputs=outputs)

    def beside(self, truth: np.ndarray) -> Self:
        """With a label or target for each row. Labels that the model lacks join its classes."""
        if self.classes is None:
            return replace(self, truth=np.asarray(truth, np.float64))
        classes, codes = number_labels(truth, self.classes)
        return replace(self.among(classes), truth=codes)

    def beside_timeline(self) -> Self:
        """The same for a detector, whose timeline has the truth."""
        detection = self.detection
        assert detection and detection.timeline.truth and self.classes is not None
        spans, labels = detection.timeline.truth
        classes, codes = number_labels(labels, self.classes)
        truth = Labelled(spans, codes)
        middles = detection.timeline.at_middles(truth).filled(-1)
        return replace(
            self.among(classes), truth=middles, detection=detection._replace(truth=truth)
        )

    @property
    def labelled_rows(self) -> np.ndarray:
        """All, if there is no truth at all."""
        rows = np.arange(len(self))
        if self.truth is None or self.classes is None or (self.truth < 0).all():
            return rows
        return rows[self.truth >= 0]

    @cached_property
    def cases(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What is scored, as rows, true classes and counts: of series, or of a detector's steps."""
        assert self.truth is not None
        if not (self.detection and self.detection.truth):
            return np.arange(len(self)), self.truth, np.ones(len(self), np.int64)
        spans, codes = self.detection.truth
        shared, rows, places = self.detection.timeline.spans.intersect(spans)
        return rows, codes[places], shared.sizes

    @cached_property
    def owners(self) -> Owners | None:
        """Groups; or for windows that have none, their recordings."""
        if self.data.groups is not None:
            return find_owners("group", self.data.groups)
        return None if self.data.starts is None else find_owners("recording", self.data.ids)

    def pooled(self) -> Self:
        """A row for each owner, with the mean of its outputs, and the truth of its first row."""
        if self.owners is None:
            raise ValueError("To pool series, their groups must be known. Give Recordings groups.")
        _, names, numbers = self.owners
        _, firsts, counts = np.unique(numbers, return_index=True, return_counts=True)

        def mean(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((len(names), *values.shape[1:]))
            np.add.at(sums, numbers, (values.T / counts[numbers]).T)
            return sums

        return type(self)(
            data=Recordings._of(np.empty((len(names), 0)), ids=names),
            classes=self.classes,
            outputs=mean(self.outputs),
            truth=None if self.truth is None else self.truth[firsts],
            guesses=None if self.guesses is None else mean(self.guesses),
        )

    def columns(self) -> dict[str, np.ndarray]:
        return answer_columns(self.classes, self.outputs)

    def episodes(self) -> np.recarray:
        """Of a detector: each run of windows that have one class, other than the background."""
        assert self.detection and self.classes is not None
        timeline, codes = self.detection.timeline, self.predicted
        firsts = np.flatnonzero(timeline.begins_run() | (codes != np.roll(codes, 1)))
        ends = np.r_[firsts[1:], len(self)]
        probabilities = np.add.reduceat(self.outputs.max(axis=1), firsts) / (ends - firsts)
        kept = codes[firsts] != self.detection.background
        spans = Spans(timeline.spans.starts[firsts], timeline.spans.ends[ends - 1]).take(kept)
        times = timeline.in_users_times(spans)
        own = {"label": self.classes[codes[firsts[kept]]], "probability": probabilities[kept]}
        return as_records({name: times.pop(name) for name in ("id", "start", "end")} | own | times)


def answer_columns(classes: np.ndarray | None, outputs: np.ndarray) -> dict[str, np.ndarray]:
    """`label` and a probability for each class; or a regression's `prediction`."""
    if classes is None:
        return {"prediction": outputs}
    probabilities = zip(map("p({})".format, classes), outputs.T, strict=True)
    return {"label": classes[outputs.argmax(axis=1)], **dict(probabilities)}


def find_owners(kind: str, given: np.ndarray) -> Owners:
    numbers = number_distinct(given.tolist())
    return Owners(kind, given[np.unique(numbers, return_index=True)[1]], numbers)


def number_labels(labels: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The classes, followed by any other labels; and each label's place among them."""
    places = {text: i for i, text in enumerate(as_known(classes, classes).tolist())}
    texts = as_known(labels, classes).tolist()
    codes = np.array([places.setdefault(text, len(places)) for text in texts], np.int64)
    _, firsts = np.unique(codes, return_index=True)
    others = labels[firsts[codes[firsts] >= len(classes)]]
    if len(others):
        kind = None if others.dtype.kind == classes.dtype.kind else object
        classes = np.concatenate([classes, others], dtype=kind)
    return classes, codes


def as_records(columns: dict[str, np.ndarray]) -> np.recarray:
    kind = _record_type(tuple(columns), tuple([one.dtype for one in columns.values()]))
    records = np.empty(len(next(iter(columns.values()))), kind)
    for name, values in columns.items():
        records[name] = values
    return records.view(np.recarray)


@lru_cache(maxsize=32)  # a stream asks for each window
def _record_type(names: tuple[str, ...], kinds: tuple[np.dtype, ...]) -> np.dtype:
    # NumPy's newer strings cannot be a field.
    formats = [object if kind.kind == "T" else kind for kind in kinds]
    return np.dtype((np.record, list(zip(names, formats, strict=True))))
