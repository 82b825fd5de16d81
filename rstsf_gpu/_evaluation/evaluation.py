"""The object that `evaluate` returns."""

import os
import warnings
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rstsf_gpu._data.recordings.relabelling import TO_FILL
from rstsf_gpu._data.words import counted, some
from rstsf_gpu._detection.matching import Matching
from rstsf_gpu._explain.plots import require_matplotlib
from rstsf_gpu._explain.report.markup import write_page

from . import page, text
from .answers import Answers, as_records, find_owners
from .scores import Events, Scorer, count_events

N_STRETCHES = 10  # into which a lone recording is cut, to be resampled


class Costs(NamedTuple):
    backend: str = ""
    n_fitted: int = 0  # series
    fit_seconds: float = 0.0
    predict_seconds: float = 0.0


class Evaluation:
    """How well a model does on series that it has not seen. `evaluate` makes it; print it.

    Its arrays have a row for each series, or for each of a detector's windows.

    Attributes
    ----------
    split : str
        What was tested on what, in words.
    fold_numbers : ndarray of shape (n_rows,) or None
        The fold that held each row out; None for a test set.
    ids, groups, starts : ndarray of shape (n_rows,) or None
        As in `Recordings`.
    classes : ndarray of shape (n_classes,) or None
        The model's, and any others in the truth. None in a regression.
    """

    def __init__(
        self,
        answers: Answers,
        split: str,
        fold_numbers: np.ndarray | None = None,
        costs: Costs | None = None,
        matching: Matching | None = None,
    ) -> None:
        self._answers, self._costs = answers, costs or Costs()
        self._matching = matching or Matching()
        self.split, self.fold_numbers, self.classes = split, fold_numbers, answers.classes
        data = answers.data
        self.ids, self.groups, self.starts = data.ids, data.groups, data.starts
        self._events: Events | None = None
        if (detection := answers.detection) and len(left_out := detection.timeline.left_out):
            self.split += f"; without {some(left_out, 3)}, for want of a usable window"
            message = f"No window of {some(left_out, 3)} is usable, so no score counts their time."
            warnings.warn(message, stacklevel=4)
        if detection and detection.background is not None:
            self._events = count_events(answers, self._matching)
            if detection.background not in answers.cases[1]:
                message = "No time has the background's label, so false alarms cannot be counted."
                warnings.warn(f"{message} {TO_FILL}", stacklevel=4)

    @property
    def truth(self) -> np.ndarray:
        """Labels or targets. A detector's are at the windows' middles, and may be masked."""
        truth = self._answers.truth
        assert truth is not None
        if self.classes is None:
            return truth
        labels = self.classes[truth]
        return np.ma.masked_array(labels, truth < 0) if (truth < 0).any() else labels

    @property
    def predicted(self) -> np.ndarray:
        """Labels or numbers, each from a model that had not seen the row."""
        predicted = self._answers.predicted
        return predicted if self.classes is None else self.classes[predicted]

    @property
    def probabilities(self) -> np.ndarray | None:
        """(n_rows, n_classes), in the order of `classes`."""
        return None if self.classes is None else self._answers.outputs

    @cached_property
    def episodes(self) -> np.recarray | None:
        """What a detector found, as `detect` gives it."""
        return self._answers.episodes() if self._answers.detection else None

    @cached_property
    def scores(self) -> dict[str, float]:
        """By name; NaN where one is undefined. docs/evaluation.md defines them."""
        return self._scorer(np.zeros(len(self._answers), np.int64)).overall()

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """For each score, a 95% range from resampling whole groups."""
        return self._scorer(self._clusters[1]).ranges(seed=0)

    @property
    def counts(self) -> dict[str, int] | None:
        """Of a detector with a background: the true `episodes`, those `found`, `false_alarms`."""
        counts = self._count_by(np.zeros(len(self._answers), np.int64))
        return {name: int(own[0]) for name, own in counts.items()} or None

    @cached_property
    def by_group(self) -> np.recarray | None:
        """A record for each group, or failing those each recording: `group`, `n`, and its scores.

        `n` counts series, or a detector's labelled time steps.
        """
        if self._answers.owners is None:
            return None
        _, names, numbers = self._answers.owners
        rows, _, counts = self._answers.cases
        sizes = np.bincount(numbers[rows], counts, len(names)).astype(np.int64)
        columns = {"group": names, "n": sizes} | self._count_by(numbers)
        return as_records(columns | self._scorer(numbers).by_cluster())

    @cached_property
    def pooled(self) -> "Evaluation | None":
        """If each group has one label or target: the same, with the mean answer for each."""
        answers, owners = self._answers, self._answers.owners
        if owners is None or not 1 < len(owners.names) < len(answers.labelled_rows) == len(answers):
            return None
        if self.fold_numbers is not None:
            n_pairs = np.unique([owners.numbers, self.fold_numbers], axis=1).shape[1]
            if n_pairs > len(owners.names):
                return None  # a model has met that person, and need only recognise them
        pooled = answers.pooled()
        assert pooled.truth is not None
        if not np.array_equal(pooled.truth[owners.numbers], answers.truth):  # type: ignore[arg-type]
            return None
        return Evaluation(pooled, self.split, costs=self._costs)

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page, with the worst recordings too. It needs the [plot] extra."""
        require_matplotlib()
        write_page(path, "An evaluation", "", page.how_well(self))

    def __str__(self) -> str:
        return "\n".join([*text.summary(self), *text.details(self)])

    def __repr__(self) -> str:
        scores = ", ".join(f"{name} {value:.4g}" for name, value in self.scores.items())
        return f"<Evaluation: {scores}. Split: {self.split}.>"

    def _scorer(self, clusters: np.ndarray) -> Scorer:
        return Scorer(self._answers, clusters, self._events)

    def _of_guesses(self) -> "Evaluation":
        """Of a regression that always answers with its training mean."""
        assert self._answers.guesses is not None
        return Evaluation(replace(self._answers, outputs=self._answers.guesses), self.split)

    def _count_by(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        if self._events is None:
            return {}
        counts = zip(Events._fields[:3], self._events, strict=False)
        return {name: np.bincount(numbers, own).astype(np.int64) for name, own in counts}

    @cached_property
    def _clusters(self) -> tuple[str, np.ndarray]:
        """What is resampled, in words and by row: the largest thing of which there are several."""
        data, owners = self._answers.data, self._answers.owners
        if owners and len(owners.names) == 1 and data.starts is not None:
            owners = find_owners("recording", data.ids)
        if owners and len(owners.names) > 1:
            return counted(len(owners.names), owners.kind), owners.numbers
        n_rows = len(self._answers)
        if data.starts is None:
            return counted(n_rows, "series"), np.arange(n_rows)
        ranks = np.argsort(np.argsort(data.starts, kind="stable"))
        count = min(N_STRETCHES, n_rows)
        return f"{count} stretches of the one recording", ranks * count // n_rows
