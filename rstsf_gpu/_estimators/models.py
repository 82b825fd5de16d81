"""What the classifiers and the regressor share: a model that explains itself, reads and saves."""

import os
from copy import copy
from dataclasses import replace
from functools import lru_cache, partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from rstsf_gpu._data.arrays import to_host
from rstsf_gpu._data.labels import unmasked
from rstsf_gpu._data.recordings.clock import check_sampling_rate
from rstsf_gpu._data.recordings.cutting import as_steps
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.recordings.resampling import find_ratio
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._evaluation.answers import Answers, as_records
from rstsf_gpu._evaluation.split import describe_test
from rstsf_gpu._explain.explanation import Explanation
from rstsf_gpu._explain.plots import require_matplotlib
from rstsf_gpu._explain.units import Units
from rstsf_gpu._files.matching import public_options, read_like
from rstsf_gpu._method.extractor import Extractor
from rstsf_gpu._method.model import Model, Predictor
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._running.predict import assess
from rstsf_gpu._running.reading import survey
from rstsf_gpu._running.resources import Resources
from rstsf_gpu._saving import model_file
from rstsf_gpu._streaming.chunks import Chunk
from rstsf_gpu._streaming.cutter import Cutter
from rstsf_gpu._streaming.episodes import Follower
from rstsf_gpu._streaming.resampler import Resampler
from rstsf_gpu._streaming.stream import Stream

from .base import IntervalEstimator
from .parameters import check_parameters
from .reports import write_report


class ModelEstimator(IntervalEstimator):
    n_estimators: int
    max_features: str | float | None

    _model: Model
    _saved_as: str  # the class that a user's subclass is loaded as

    @property
    def _classes(self) -> np.ndarray:
        """Their labels; or for the bins of a target, their means."""
        raise NotImplementedError

    def _parameter_names(self) -> list[str]:
        """Those of the class that it is saved as."""
        raise NotImplementedError

    def _predictor(self) -> Predictor:
        self._check_fitted()
        return Predictor(self._model)

    def _settings(self) -> Settings:
        return replace(
            super()._settings(),
            n_estimators=int(self.n_estimators),
            max_features=_plain(self.max_features),
        )

    def explain(self, *, sampling_rate: float | None = None) -> Explanation:
        """What the model relies on. `sampling_rate` sets the units, if the fit did not know it."""
        predictor = self._predictor()
        frozen = copy(self)  # a later fit must not change the explanation
        rate = self.sampling_rate_ if sampling_rate is None else sampling_rate
        units = Units(self._extractor.preparation, rate, self.channel_names_)
        return Explanation(predictor, self._classes, units, frozen._new_series, frozen._resources)

    def novelty(self, X: Any) -> Any:
        """For each series, the share of held-out training series that were less strange.

        So `> 0.95` turns away about one known series in twenty. Strangeness joins the model's doubt
        with the distance from the nearest class. Input that `predict` would warn of has 1. The
        result is float64 (n_series,), on the host.
        """
        predictor = self._predictor()
        self._require_novelty()
        return self._apply(X, partial(_novelty, predictor), np.empty(0), to_host=True)

    def _require_novelty(self) -> None:
        if self._model.novelty is None:
            raise ValueError(
                "This model lacks the figures for novelty: it was saved before version 0.4, or had "
                "too few series to hold any out. Fit it again."
            )

    def stream(self, step: Any = None, *, sampling_rate: float | None = None) -> Stream:
        """A `Stream`, which cuts the model's windows from a signal as that comes, and answers.

        `step` is by default that of the training windows. `sampling_rate` is that of the signal,
        which is resampled if the model's differs; a model whose own data was resampled needs it.
        """
        return self._stream(step, sampling_rate)

    def _stream(self, step: Any, given_rate: Any, follower: Follower | None = None) -> Stream:
        predictor, recipe = self._predictor(), dict(self._recipe)
        if step is None and "step" not in recipe:
            raise ValueError(
                "This model was not fitted on Recordings.windows. Give a step, and its windows "
                f"will be as long as its series, {self.n_features_in_:,} time steps."
            )
        if given_rate is None and "resample" in recipe:
            given_rate = recipe.get("sampling_rate")
            if not given_rate:
                raise ValueError(
                    f"This model resamples to {self.sampling_rate_:g} Hz, so it must know the "
                    "stream's own rate. Set sampling_rate."
                )
        given_rate = check_sampling_rate(given_rate) or self.sampling_rate_
        rate = self.sampling_rate_ or given_rate
        stride = recipe["step"] if step is None else as_steps("step", step, rate)
        nothing = Chunk(np.empty((self._extractor.preparation.n_channels, 0), np.float32))
        resampler = None
        if rate and given_rate and (ratio := find_ratio(rate, given_rate)) != 1:
            resampler = Resampler(ratio, 1 / given_rate, nothing)
        resources = lru_cache(maxsize=1)(copy(self)._resources)  # later changes must not count
        return Stream(
            lambda series: assess(predictor, series, resources(series.n_values)),
            None if self._model.target else self._classes,
            self.channel_names_,
            Cutter(self.n_features_in_, stride, rate, nothing),
            resampler,
            follower,
        )

    def predict_groups(self, recordings: Recordings) -> np.recarray:
        """One answer for each group, as for a diagnosis: the mean over its series.

        A record has `group` and `n_series`; and `label` with a probability `p(class)` for each
        class, or a regression's `prediction`. Windows without groups are pooled by recording.
        """
        answers = self._answer(recordings)
        pooled = answers.pooled()
        assert answers.owners
        counts = np.bincount(answers.owners.numbers)
        return as_records({"group": pooled.data.ids, "n_series": counts} | pooled.columns())

    def _answer(self, X: Any) -> Answers:
        """Without the truth."""
        raise NotImplementedError

    def _on_host(self, X: Any) -> Recordings:
        """Any input that it takes, with ids."""
        self._check_fitted()
        data = self._matched(X)
        if data.ids is not None:
            return data
        series = self._checked(to_host(data._X))
        return data._with(X=series.data, ids=np.arange(series.n_series))

    def _answer_beside_truth(self, data: Recordings) -> Answers:
        return self._answer(data).beside(data._labels())

    def save_report(self, path: str | os.PathLike[str], X: Any, y: Any = None) -> None:
        """Write one HTML page that says how well the model does on `X`, and why.

        `y` is the truth, which `Recordings` may bring themselves. It needs the [plot] extra.
        """
        self._write_report(path, X, y, "A model of time series", None)

    def _write_report(self, path: Any, X: Any, y: Any, title: str, rate: float | None) -> None:
        require_matplotlib()
        y = X.y if y is None and isinstance(X, Recordings) else y
        answers = self._answer(X)
        if y is not None:
            answers = answers.beside(_check_truth(np.asarray(unmasked(to_host(y))), len(answers)))
        write_report(path, title, type(self).__name__, self, answers, rate)

    def _describe_target(self) -> str:
        return "a numeric target" if self._model.target else f"{len(self._classes)} classes"

    def read(self, path: str | os.PathLike[str], **options: Any) -> Recordings:
        """Read new files as the training files were read, and cut them into the same windows.

        They may lack the labels. `options` are those of `read_recordings`, `window`, `step` and
        `relabel`.
        """
        return self._read(path, public_options(options))

    def _read(self, path: Any, options: dict[str, Any], keep_labels: bool = True) -> Recordings:
        self._check_fitted()
        preparation = self._extractor.preparation
        like = Recordings._of(
            np.empty((0, preparation.n_channels, self.n_features_in_)),
            y=self._classes,
            sampling_rate=self.sampling_rate_,
            channel_names=self.channel_names_,
            _recipe=dict(self._recipe),
        )
        widths = {preparation.length, self.n_features_in_} if self._one_length() else None
        return read_like(path, like, widths, options, keep_labels)

    def _has_seen(self, X: Any) -> np.ndarray | None:
        """Which series it was fitted on; None if the model is too old to know."""
        familiar = self._extractor.preparation.familiar
        series = self._new_series(X)
        # Before novelty came, resampled values differed a little, and with them their hashes.
        if familiar is None or ("resample" in dict(self._recipe) and not self._model.novelty):
            return None
        return familiar.has_seen(survey(series, np.arange(series.n_series), self._resources()))

    def _describe_test(self, answers: Answers) -> str:
        data = answers.data[answers.labelled_rows] if answers.detection else answers.data
        seen = self._has_seen(data)
        if answers.detection and seen is not None and seen.any():
            # A detector learns from only some windows, which stand for their recordings.
            seen = np.isin(data._source_rows, data._source_rows[seen])
        return describe_test(seen, self._groups, data.groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model for `load_model`. If this fails, a file already at `path` stays whole."""
        self._save(path)

    def _as_saved(self) -> tuple[str, dict[str, Any]]:
        """Its class and its parameters."""
        check_parameters(vars(self))
        return self._saved_as, {name: vars(self)[name] for name in self._parameter_names()}

    def _save(self, path: Any, detector: model_file.SavedDetector | None = None) -> None:
        self._predictor()  # refuses what could not predict
        saved = model_file.Saved(*self._as_saved(), self.__dict__, self._model, detector)
        try:
            model_file.save(path, saved)
        except ValueError as error:
            raise ValueError(f"Cannot save {os.fspath(path)}: {error}.") from None

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each feature's share of the importance, in the order of `intervals_`."""
        self._check_fitted()
        return self._model.importances.copy()

    @property
    def _extractor(self) -> Extractor:  # type: ignore[override]
        return self._model.extractor


def _novelty(predictor: Predictor, series: InputSeries, resources: Resources) -> np.ndarray:
    return assess(predictor, series, resources).novelty


def _check_truth(y: np.ndarray, n_series: int) -> np.ndarray:
    if y.shape != (n_series,):
        raise ValueError(f"y must have shape ({n_series},); got {y.shape}.")
    missing = [one is None or one != one or one in (np.inf, -np.inf) for one in y.tolist()]
    if any(missing):
        raise ValueError(f"y of series {missing.index(True)} is not finite, or is missing.")
    return y


def following(estimator: Any, adapter: Any) -> Any:
    """A fitted estimator with the parameters that its adapter has now, such as `class_prior`."""
    twin: Any = object.__new__(type(estimator))
    vars(twin).update(vars(estimator) | adapter.get_params(deep=False))
    return twin


def _plain(max_features: Any) -> str | float | None:
    """Any kind of number as Python's int or float, which mean a count and a share."""
    if isinstance(max_features, Integral):
        return int(max_features)
    return float(max_features) if isinstance(max_features, Real) else max_features
