"""What the transformer and the classifiers share: one path for input, in fit and after it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, is_classifier, is_regressor
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from rstsf_gpu._data.arrays import (
    as_dask_series,
    as_series,
    is_dask,
    is_dask_frame,
    is_list_of_series,
    to_host,
    warn_if_transposed,
    with_known_size,
)
from rstsf_gpu._data.frames import to_plain
from rstsf_gpu._data.labels import Encoded
from rstsf_gpu._data.numbers import Numbers
from rstsf_gpu._data.overlap import heeding_overlap
from rstsf_gpu._data.recordings.guards import guard
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._evaluation.split import hash_groups
from rstsf_gpu._machine import count_threads, free_memory, parse_memory
from rstsf_gpu._method.extractor import Extractor
from rstsf_gpu._method.settings import Settings
from rstsf_gpu._method.unmixing import MOST_CHANNELS
from rstsf_gpu._running.devices import check_backend_name, get_backend
from rstsf_gpu._running.local import LocalTrainingSet
from rstsf_gpu._running.resources import Resources
from rstsf_gpu._running.training import BaseTrainingSet

from .parameters import check_parameter, check_parameters

Encoding = TypeVar("Encoding", Encoded, Numbers)


class IntervalEstimator(BaseEstimator):
    n_intervals: int
    min_interval_length: int
    representations: Sequence[str]
    aggregations: Sequence[str]
    standardize_search: bool
    cuts: str
    unequal_length: str
    backend: str
    n_jobs: int | None
    max_memory: float | str | None
    random_state: int | np.random.RandomState | None
    verbose: int
    subsample: bool
    combine_channels: bool | None

    __metadata_request__fit: ClassVar = {"groups": True}

    _extractor: Extractor
    sampling_rate_: float | None
    channel_names_: tuple[str, ...] | None
    _groups: np.ndarray  # the hashes of those in training
    _listed: bool  # the series came as a list, which is the form for unequal lengths
    _recipe: Any  # how their files were read; a dict, or in format 2 its pairs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        tags.target_tags.required = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._leave_absent_gpu()

    def _leave_absent_gpu(self) -> None:
        """A model fitted on a GPU must still predict where it is loaded without one."""
        if hasattr(self, "backend_") and str(self.backend).startswith("cuda"):
            try:
                get_backend(self.backend)
            except MemoryError:
                pass  # the device is there, and may have room later
            except RuntimeError:
                self.backend = "auto"

    @property
    def intervals_(self) -> np.ndarray:
        """One record per feature: representation, aggregation, channel, start, end."""
        self._check_fitted()
        return self._extractor.table.records(self._extractor.preparation)

    def _check_fitted(self) -> None:
        if not hasattr(self, "backend_"):  # scikit-learn's own check is slow beside one prediction
            check_is_fitted(self)

    def _resources(self, n_values: float = np.inf, in_tasks: bool = False) -> Resources:
        """For a job on so many values of series. A Dask task has one core unless given more."""
        for name in ("n_jobs", "verbose", "unequal_length"):  # they may have been set since the fit
            check_parameter(name, getattr(self, name))
        check_backend_name(self.backend)
        n_threads = count_threads(self.n_jobs)
        n_cores = max(self.n_jobs or 1, 1) if in_tasks else n_threads
        return Resources(
            choose_backend=partial(get_backend, self.backend, n_values=n_values, n_cores=n_cores),
            n_threads=n_threads,
            memory=parse_memory(self.max_memory),
            verbose=bool(self.verbose),
        )

    def _has_families(self) -> bool:
        """Whether it has the multi-scale features."""
        raise NotImplementedError

    def _backend_now(self, X: Any) -> str:
        series = self._new_series(X)
        return self._resources(series.n_values).choose_backend(series.device).name

    def _task_resources(self, X: Any) -> Resources:
        from rstsf_gpu._running.workers import task_resources

        return task_resources(
            self._resources(np.nan_to_num(X.size, nan=np.inf), in_tasks=True),
            self.n_jobs,
            self.max_memory,
        )

    def _settings(self) -> Settings:
        return Settings(
            seed=int(check_random_state(self.random_state).randint(2**63, dtype=np.int64)),
            n_intervals=int(self.n_intervals),
            min_interval_length=int(self.min_interval_length),
            representations=tuple(map(str, self.representations)),
            aggregations=tuple(map(str, self.aggregations)),
            standardize_search=bool(self.standardize_search),
            midpoint_cuts=self.cuts == "midpoint",
            stretch=self.unequal_length != "pad",
            subsample=bool(self.subsample),
            multiscale=self._has_families(),
            combine_channels=self._has_families()
            if self.combine_channels is None
            else bool(self.combine_channels),
        )

    def _training_set(
        self, given: Recordings, encode: Callable[..., Encoding]
    ) -> tuple[BaseTrainingSet, Encoding]:
        """`encode` is `encode_labels` or `encode_numbers`, with the weights given."""
        X, y = _spread(given), given.y
        check_parameters(vars(self))
        settings = self._settings()
        series = None
        data: BaseTrainingSet
        if is_dask(X):
            from rstsf_gpu._running.cluster import ClusterTrainingSet

            X = with_known_size(as_dask_series(X))
            encoded = encode(y, X.shape[0], origins=given._origins(X.shape[0]))
            data = ClusterTrainingSet(X, encoded.labels, settings, self._task_resources(X))
        else:
            series = as_series(X)
            series.channel_names = given.channel_names
            origins = given._origins(series.n_series)
            is_validated = settings.multiscale or is_regressor(self)
            if is_validated or is_classifier(self):  # the paper's holds series out only for novelty
                origins = heeding_overlap(origins, series, warns=is_validated)
            encoded = encode(y, series.n_series, origins=origins)
            if given._from_frames and series.device.on_host:
                _guard_frames(series, given)
            resources = self._resources(series.n_values)
            if self.max_memory is None:  # a fit fills what it is given, with indexes
                resources = replace(resources, memory=min(resources.memory, free_memory()))
            data = LocalTrainingSet(series, encoded.labels, settings, resources)
        if settings.combine_channels and data.n_channels > MOST_CHANNELS:
            message = (
                f"X has {data.n_channels} channels; more than {MOST_CHANNELS} are not combined."
            )
            warnings.warn(message, UserWarning, stacklevel=3)
        warn_if_transposed(data.n_channels, data.width, series)
        return data, encoded

    def _record_input(self, given: Recordings, data: BaseTrainingSet) -> None:
        """Called last in a fit, so that a failed one leaves the estimator as it was."""
        self._check_column_names(given._X, reset=True)
        self.sampling_rate_ = given.sampling_rate
        self.channel_names_ = given.channel_names
        self._listed = is_list_of_series(given._X)
        self._recipe = dict(given._recipe)
        self._groups = hash_groups(() if given.groups is None else to_host(given.groups))
        self.n_features_in_ = data.width
        self.backend_ = data.backend_name

    def _check_column_names(self, X: Any, reset: bool) -> None:
        frame = X._meta if is_dask_frame(X) else X
        validate_data(self, frame, skip_check_array=True, ensure_2d=False, reset=reset)

    def _check_new_input(self, X: Any, n_channels: int, widths: set[int]) -> None:
        # A frame's column names must match, unless it is meant to have another length.
        named = hasattr(X, "columns") or hasattr(self, "feature_names_in_")
        if named and (max(widths) == self.n_features_in_ or self._one_length()):
            self._check_column_names(X, reset=False)
        preparation = self._extractor.preparation
        name = type(self).__name__
        if n_channels != preparation.n_channels:
            raise ValueError(
                f"X has {n_channels} channels, but {name} was fitted on {preparation.n_channels}."
            )
        others = widths - {preparation.length, self.n_features_in_}
        if others and self._one_length() and self._listed and is_list_of_series(X):
            # A fold of a list may happen to hold one length, though the list does not.
            if others == widths:
                message = (
                    f"{name} was fitted on {preparation.length} time steps, not {max(others)}."
                )
                warnings.warn(f"{message} The series are stretched.", UserWarning, stacklevel=2)
        elif others and self._one_length():
            remedy = "To take other lengths, fit with unequal_length='stretch' or 'pad'."
            if "window" in dict(self._recipe):
                remedy = "Cut it as in training, with Recordings.windows or the model's read."
            raise ValueError(
                f"X has {max(others)} features, but {name} is expecting {preparation.length} "
                f"features as input: it was fitted on series of that one length. {remedy}"
            )

    def _new_series(self, X: Any) -> InputSeries:
        """`X`, checked against what the fit saw."""
        return self._checked(self._plain(X))

    def _plain(self, X: Any) -> Any:
        self._check_fitted()
        return X if isinstance(X, np.ndarray) else self._matched(X)._X

    def _matched(self, X: Any) -> Recordings:
        """With the model's channels, and at its rate."""
        if not isinstance(X, Recordings):
            values, names = to_plain(
                X, n_channels=self._extractor.preparation.n_channels, names=self.channel_names_
            )
            X = Recordings._of(values, channel_names=names)
        X._check_rate(self.sampling_rate_)
        return X._in_order(self.channel_names_, "the model")

    def _checked(self, X: Any) -> InputSeries:
        series = as_series(X)
        series.channel_names = self.channel_names_
        self._check_new_input(X, series.n_channels, series.widths)
        return series

    def _one_length(self) -> bool:
        """Whether it refuses others. "pad" cannot be set after a fit, and must not stretch."""
        preparation = self._extractor.preparation
        is_late = self.unequal_length == "pad" and preparation.resizing == "stretch"
        return (self.unequal_length == "auto" or is_late) and not preparation.ragged

    def _apply(
        self,
        X: Any,
        work: Callable[[InputSeries, Resources], Any],
        empty: np.ndarray,
        to_host: bool = False,
    ) -> Any:
        """`work` on new series; lazily if they are a Dask array.

        `empty` is its result for no series. Unless `to_host`, results lie where the series do.
        """
        is_spread = isinstance(X, Recordings) and X._chunk_size is not None
        name_window = X._name_window if isinstance(X, Recordings) and X.starts is not None else None
        X = _spread(self._matched(X)) if is_spread else self._plain(X)
        if not is_dask(X):
            series = self._checked(X)
            series.name_window = name_window
            return work(series, self._resources(series.n_values))
        from rstsf_gpu._running.lazy import map_lazily

        array = as_dask_series(X)
        self._check_new_input(X, array.shape[1], {array.shape[2]})
        if not to_host:
            empty = np.zeros_like(array._meta, empty.dtype, shape=empty.shape)
        result = map_lazily(array, work, empty, self._task_resources(array))
        return result.compute() if is_spread or is_dask_frame(X) else result


def training_input(X: Any, y: Any, groups: Any) -> Recordings:
    """Whatever `fit` was given, unchecked."""
    if isinstance(X, Recordings):
        return X._with(
            y=X._labels() if y is None else y, groups=X.groups if groups is None else groups
        )
    counted = hasattr(y, "__len__") and not is_dask(y) and getattr(y, "ndim", 1) > 0
    values, names = to_plain(X, n_series=len(y) if counted else None)
    from_frames = values is not X or hasattr(X, "columns")
    return Recordings._of(values, y=y, groups=groups, channel_names=names, _from_frames=from_frames)


def _spread(given: Recordings) -> Any:
    """Its series; as a Dask array, if `on_dask` asked for that."""
    if given._chunk_size is None:
        return given._X
    from rstsf_gpu._running.lazy import in_chunks

    return in_chunks(as_series(given._X), given._chunk_size)


def _guard_frames(series: InputSeries, given: Recordings) -> None:
    X = series.data
    if series.n_channels == 1:
        X = [one[0] for one in X] if isinstance(X, list) else X[:, 0]
    guard(
        Recordings._of(X, channel_names=given.channel_names, y=np.asarray(to_host(given.y)).ravel())
    )
