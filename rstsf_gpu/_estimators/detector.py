"""The detector: a classifier on windows, and a rule that turns its answers into episodes."""

import os
import warnings
from copy import copy
from datetime import timedelta
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from rstsf_gpu._data.labels import check_labels
from rstsf_gpu._data.recordings.cutting import as_steps
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.relabelling import TO_FILL
from rstsf_gpu._data.words import counted, some
from rstsf_gpu._detection.matching import true_episodes
from rstsf_gpu._detection.rule import Rule
from rstsf_gpu._detection.timeline import Labelled, Timeline
from rstsf_gpu._detection.tuning import Budget
from rstsf_gpu._evaluation.answers import Answers, Detection, number_labels
from rstsf_gpu._evaluation.evaluation import Evaluation
from rstsf_gpu._explain.explanation import Explanation
from rstsf_gpu._explain.plots import require_matplotlib
from rstsf_gpu._files.matching import public_options
from rstsf_gpu._method.adaptation import GENTLE
from rstsf_gpu._running.predict import predict_and_mark
from rstsf_gpu._saving.model_file import SavedDetector
from rstsf_gpu._streaming.episodes import Follower
from rstsf_gpu._streaming.stream import Stream

from .adapting import adapted
from .classifiers import MultiScaleRSTSFClassifier, RSTSFClassifier
from .parameters import check_parameter
from .reports import write_report
from .thresholds import learnt_from, tune

MOST_SKIPPED = 0.1  # share of the episodes that may fall between two windows' middles


class RSTSFDetector(BaseEstimator):
    """Finds episodes in whole recordings: when each starts and ends, and what it is.

    A classifier learns the label at the middle of each window. Its answers are then smoothed, set
    against each recording's own usual level, and held to thresholds. How much of each is chosen on
    recordings that were held out by group.

    Parameters
    ----------
    window : int, str or timedelta
        In time steps, or a time such as "4s".
    step : int, str or timedelta, optional
        From one window to the next; by default `window`. It should not be longer than an episode.
    estimator : RSTSFClassifier or MultiScaleRSTSFClassifier, optional
        By default the multi-scale one. Its parameters also set the backend, threads and memory.
    background : label, optional
        The label of normal time, which makes no episodes. Without one, episodes tile a recording.
    false_alarms_per_hour : float, optional
        Find the most episodes within this budget. By default the aim is the best kappa.
    live : bool, default=False
        Answer for each window from it and those before it alone.
    random_state : int, RandomState or None, default=None
        If given, it takes the place of the estimator's.

    Attributes
    ----------
    estimator_ : the fitted classifier
        To move a fitted detector to another backend, call `estimator_.set_params`.
    classes_ : ndarray of shape (n_classes,)
    window_, step_ : int
        In time steps.

    Examples
    --------
    >>> import numpy as np
    >>> from rstsf_gpu import Recordings, RSTSFDetector
    >>> shakes = np.arange(3000) // 250 % 5 == 3
    >>> X = np.random.default_rng(0).normal(size=(4, 3000)) + 3 * shakes * np.sin(np.arange(3000))
    >>> y = [np.where(shakes, "tremor", "rest")] * 4
    >>> data = Recordings(X, y, groups=list("abcd"), sampling_rate=50)
    >>> detector = RSTSFDetector("2s", "1s", background="rest", random_state=0).fit(data[:3])
    >>> [(str(one.label), round(one.start / 5) * 5) for one in detector.detect(data[3])]
    [('tremor', 15), ('tremor', 40)]
    """

    estimator_: RSTSFClassifier
    _rule: Rule
    _background: int | None  # its class number

    def __init__(
        self,
        window: int | str | timedelta,
        step: int | str | timedelta | None = None,
        *,
        estimator: RSTSFClassifier | None = None,
        background: Any = None,
        false_alarms_per_hour: float | None = None,
        live: bool = False,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.window = window
        self.step = step
        self.estimator = estimator
        self.background = background
        self.false_alarms_per_hour = false_alarms_per_hour
        self.live = live
        self.random_state = random_state

    def fit(self, recordings: Recordings, y: None = None) -> Self:
        """On whole `Recordings` with labels over time. They bring their own labels and groups."""
        _refuse_labels(y)
        return self._fit(self._training_timeline(recordings))

    def _check_parameters(self) -> None:
        for name in ("false_alarms_per_hour", "live", "random_state"):
            check_parameter(name, getattr(self, name))
        if not isinstance(self.estimator, RSTSFClassifier | None):
            raise ValueError(
                "estimator must be an RSTSFClassifier or a MultiScaleRSTSFClassifier; got "
                f"{type(self.estimator).__name__}."
            )
        if self.false_alarms_per_hour is not None and self.background is None:
            raise ValueError("false_alarms_per_hour needs a background: the label of normal time.")

    def _training_timeline(self, recordings: Recordings) -> Timeline:
        self._check_parameters()
        rate = _whole(recordings).sampling_rate
        if self.false_alarms_per_hour is not None and rate is None:
            raise ValueError("false_alarms_per_hour needs the recordings' rate. Set sampling_rate.")
        length = as_steps("window", self.window, rate)
        step = length if self.step is None else as_steps("step", self.step, rate)
        timeline = Timeline(labelled(recordings), length, step)
        _question_step(timeline, self.background)
        return timeline

    def _fit(self, timeline: Timeline) -> Self:
        assert timeline.truth
        spans, labels = timeline.truth
        middles = timeline.at_middles(timeline.truth)
        classes = np.unique(check_labels(labels, len(labels), "Stretch"))
        classes = _learnable(classes, middles.compressed())
        is_known = np.isin(labels, classes)
        truth = Labelled(spans.take(is_known), np.searchsorted(classes, labels[is_known]))
        background = self._find_background(classes)

        template = clone(self.estimator or MultiScaleRSTSFClassifier())
        if self.random_state is not None:
            template.set_params(random_state=self.random_state)
        codes = timeline.at_middles(truth).filled(-1)
        rows = learnt_from(timeline, codes)
        fitted = clone(template).fit(timeline.windows[rows], classes[codes[rows]])
        budget = None
        if background is not None and self.false_alarms_per_hour is not None:
            steps_per_hour = 3600 * (timeline.data.sampling_rate or 1)
            limit = self.false_alarms_per_hour / steps_per_hour
            budget = Budget(background, limit)
        rule = tune(template, timeline, truth, classes, bool(self.live), budget)
        self._set_state(fitted, rule, background)
        return self

    def _set_state(self, fitted: RSTSFClassifier, rule: Rule, background: int | None) -> None:
        self.estimator_, self._rule, self._background = fitted, rule, background
        self.classes_ = fitted.classes_
        self.window_, self.step_ = fitted._recipe["window"], fitted._recipe["step"]

    @property
    def lean_(self) -> float:
        """How much of a recording's own level is taken off, from 0 to 1."""
        return self._rule.lean

    @property
    def smoothing_(self) -> float:
        """The width of the smoothing along time, in windows."""
        return self._rule.smoothing

    @property
    def offsets_(self) -> np.ndarray:
        """(n_classes,), added to the log probabilities. They set the thresholds."""
        return self._rule.offsets.copy()

    def _find_background(self, classes: np.ndarray) -> int | None:
        if self.background is None:
            return None
        _, (code,) = number_labels(np.array([self.background], object), classes)
        if code >= len(classes):
            raise ValueError(
                f"background must be one of the labels, {some(classes)}; got {self.background!r}. "
                f"{TO_FILL}"
            )
        return int(code)

    def _timeline(self, recordings: Recordings) -> Timeline:
        check_is_fitted(self)
        data = self.estimator_._matched(_whole(recordings))
        data = data._with(sampling_rate=data.sampling_rate or self.estimator_.sampling_rate_)
        return Timeline(data, self.window_, self.step_)

    def _answer_on(self, timeline: Timeline) -> Answers:
        work = partial(predict_and_mark, self.estimator_._predictor())
        empty = np.empty((0, len(self.classes_) + 1))
        marked = self.estimator_._apply(timeline.windows, work, empty, to_host=True)
        lag = timeline.lag if self._rule.live else 0
        detection = Detection(timeline, self._background, lag)
        probabilities = self._rule.probabilities(marked[:, :-1], timeline, marked[:, -1] == 0)
        return Answers(timeline.windows, self.classes_, probabilities, detection=detection)

    def _answer(self, recordings: Recordings) -> Answers:
        return self._answer_on(self._timeline(_whole(recordings)._without_labels()))

    def _answer_beside_truth(self, recordings: Recordings) -> Answers:
        return self._answer_on(self._timeline(labelled(recordings))).beside_timeline()

    def windows(self, recordings: Recordings) -> Recordings:
        """The windows that `predict` answers for, with or without labels.

        Their `y` is the label at each one's middle, and is masked where there is none.
        """
        timeline = self._timeline(recordings)
        y = timeline.truth and timeline.at_middles(timeline.truth)
        return timeline.windows._with(y=y if y is None or np.ma.is_masked(y) else y.data)

    def predict_proba(self, recordings: Recordings) -> np.ndarray:
        """(n_windows, n_classes). The thresholds are in them, so the most probable class wins."""
        return self._answer(recordings).outputs

    def predict(self, recordings: Recordings) -> np.ndarray:
        """A label for each of `windows(recordings)`."""
        codes = self._answer(recordings).predicted
        return self.classes_[codes]

    def detect(self, recordings: Recordings) -> np.recarray:
        """A record for each episode: `id`, `start`, `end`, `label` and its mean `probability`.

        Times are seconds from the recording's start, or time steps if no rate is known. Files with
        a clock also give `start_time` and `end_time` by that clock. No episode spans a pause.
        """
        return self._answer(recordings).episodes()

    def score(self, recordings: Recordings, y: None = None) -> float:
        """Cohen's kappa over the labelled time steps."""
        _refuse_labels(y)
        return Evaluation(self._answer_beside_truth(recordings), "").scores["kappa"]

    def stream(self, *, sampling_rate: float | None = None) -> Stream:
        """A `Stream`, which answers as a signal comes, and reports its `episodes`.

        It needs `live=True`. `sampling_rate` is that of the signal, as for a classifier's stream.
        """
        check_is_fitted(self)
        if not self._rule.live:
            raise ValueError(
                "This detector reads ahead, so it cannot stream. Fit it with live=True."
            )
        return self.estimator_._stream(None, sampling_rate, Follower(self._rule, self._background))

    def adapt(self, X: Recordings, y: Any = None) -> Self:
        """A new detector for one person or machine. This one stays as it is.

        `X` is their recordings, of which a little is labelled; or a few of `windows(recordings)`,
        whose labels may come as `y`. Its classifier must be the multi-scale one.
        """
        check_is_fitted(self)
        if isinstance(X, Recordings) and X.starts is None and X.shape[-1] > self.window_:
            _refuse_labels(y)
            X = self.windows(labelled(X))
        if y is None and np.ma.is_masked(getattr(X, "y", None)):
            X = X[~np.ma.getmaskarray(X._labels())]
        found = copy(self)
        found.estimator_ = adapted(self.estimator_, X, y, GENTLE)
        return found

    def explain(self, *, sampling_rate: float | None = None) -> Explanation:
        """What its classifier relies on. `contributions` takes some of `windows(recordings)`."""
        check_is_fitted(self)
        return self.estimator_.explain(sampling_rate=sampling_rate)

    def save_report(self, path: str | os.PathLike[str], recordings: Recordings) -> None:
        """Write one HTML page that says how well it does, and why. It needs the [plot] extra."""
        self._write_report(path, recordings, None, "A detector of episodes", None)

    def _write_report(self, path: Any, X: Any, y: None, title: str, rate: float | None) -> None:
        require_matplotlib()
        labels = _whole(X)._all_labels
        answers = (
            self._answer(X) if labels is None or not len(labels) else self._answer_beside_truth(X)
        )
        write_report(path, title, type(self).__name__, self.estimator_, answers, rate)

    def read(self, path: str | os.PathLike[str], **options: Any) -> Recordings:
        """Read whole recordings as the training files were read. They may lack the labels."""
        return self._read(path, public_options(options))

    def _read(self, path: Any, options: dict[str, Any], keep_labels: bool = True) -> Recordings:
        check_is_fitted(self)
        if given := options.keys() & {"window", "step"}:
            raise ValueError(f"A detector cuts its own windows, so it takes no {min(given)}.")
        return self.estimator_._read(path, options | {"whole": True}, keep_labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it for `load_model`. If this fails, a file already at `path` stays whole."""
        check_is_fitted(self)
        self._check_parameters()
        parameters = {name: vars(self)[name] for name in RSTSFDetector._get_param_names()}
        parameters["estimator"] = self.estimator and self.estimator._as_saved()
        state = SavedDetector(parameters, self._rule, self._background)
        self.estimator_._save(path, state)


def _refuse_labels(y: Any) -> None:
    if y is not None:
        raise ValueError(
            "A detector takes no y. Pass Recordings(X, y), with a label for each step."
        )


def _whole(recordings: Any) -> Recordings:
    if not isinstance(recordings, Recordings):
        raise ValueError(
            f"A detector takes Recordings; got {type(recordings).__name__}. Use read_recordings, "
            "or for one array Recordings([signal], [labels], sampling_rate=rate)."
        )
    if recordings.starts is not None:
        raise ValueError("A detector cuts its own windows. Give it the whole recordings.")
    if not len(recordings):
        raise ValueError("There are no recordings.")
    return recordings


def labelled(recordings: Recordings) -> Recordings:
    if _whole(recordings).regression:
        raise ValueError("A detector needs labels, but these recordings have numeric targets.")
    if recordings._window_labels is not None:
        raise ValueError(
            "A detector needs a label for each time step, or stretches with their times; these "
            "labels say neither."
        )
    if not recordings._stretches:
        check_labels(recordings._labels(), len(recordings), "Recording")
    elif not any(len(own.labels) for own in recordings._stretches):
        raise ValueError("No time step of these recordings has a label.")
    return recordings


def _learnable(classes: np.ndarray, at_middles: np.ndarray) -> np.ndarray:
    learnt = np.unique(at_middles)
    remedy = "Shorten the step, or the window."
    if len(missed := np.setdiff1d(classes, learnt)):
        message = f"No window has {some(missed)} at its middle, so that cannot be learnt. {remedy}"
        if len(learnt) < 2:
            raise ValueError(message)
        warnings.warn(message, UserWarning, stacklevel=4)
    if len(learnt) < 2:
        has = f"only {some(learnt)}" if len(learnt) else "none"
        raise ValueError(
            f"A detector needs two labels or more to learn from; there is {has}. {TO_FILL}"
        )
    return learnt


def _question_step(timeline: Timeline, background: Any) -> None:
    assert timeline.truth
    spans, labels = timeline.truth
    _, codes = number_labels(labels, np.array([background], object))
    episodes = true_episodes(Labelled(spans, codes), 0, timeline.length)
    _, counts = episodes.spans.touching(timeline.middles)
    if np.sum(counts == 0) > MOST_SKIPPED * len(counts) and timeline.step > 1:
        warnings.warn(
            f"{np.sum(counts == 0):,} of {counted(len(counts), 'episode')} lie at no window's "
            "middle, so they are not learnt, and their like will be missed. Shorten the step.",
            UserWarning,
            stacklevel=4,
        )
