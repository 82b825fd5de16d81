"""What the transformer and the classifiers share: one path for input, in fit and after it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from rstsf_gpu._backends import get_backend
from rstsf_gpu._data.arrays import (
    as_collection,
    encode_labels,
    is_dask,
    warn_if_transposed,
    with_channels,
)
from rstsf_gpu._data.series import Collection
from rstsf_gpu._machine import count_threads, free_memory, parse_memory
from rstsf_gpu._method.model import Extractor
from rstsf_gpu._method.settings import Means, Recipe
from rstsf_gpu._running.local import LocalSet, TrainingSet

from .parameters import check_parameters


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

    _extractor: Extractor

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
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
            except RuntimeError:
                self.backend = "auto"

    @property
    def intervals_(self) -> np.ndarray:
        """One record per feature: representation, aggregation, channel, start, end."""
        check_is_fitted(self)
        return self._extractor.intervals.records()

    def _means(self) -> Means:
        check_parameters(vars(self))
        memory = parse_memory(self.max_memory)
        return Means(self.backend, count_threads(self.n_jobs), memory, bool(self.verbose))

    def _recipe(self) -> Recipe:
        return Recipe(
            seed=int(check_random_state(self.random_state).randint(2**63, dtype=np.int64)),
            n_intervals=int(self.n_intervals),
            min_interval_length=int(self.min_interval_length),
            representations=tuple(map(str, self.representations)),
            aggregations=tuple(map(str, self.aggregations)),
            standardize_search=bool(self.standardize_search),
            midpoint_cuts=self.cuts == "midpoint",
            stretch=self.unequal_length != "pad",
        )

    def _training_set(
        self, X: Any, y: Any, sample_weight: Any, class_weight: Any
    ) -> tuple[TrainingSet, np.ndarray, np.ndarray]:
        """The checked input, all its classes, and the positions of those that have weight."""
        means = self._means()
        data: TrainingSet
        if is_dask(X):
            from rstsf_gpu._running.cluster import ClusterSet, sized

            X = with_channels(sized(X))
            classes, present, labels = encode_labels(y, X.shape[0], sample_weight, class_weight)
            data = ClusterSet(X, labels, self._task_means())
        else:
            series = as_collection(X)
            classes, present, labels = encode_labels(
                y, series.n_series, sample_weight, class_weight
            )
            if self.max_memory is None:  # a fit fills what it is given, with indexes
                means = replace(means, memory=min(means.memory, free_memory()))
            data = LocalSet(series, labels, means)
        warn_if_transposed(data.n_channels, data.width)
        return data, classes, present

    def _task_means(self) -> Means:
        from rstsf_gpu._running.cluster import task_means

        return task_means(self._means(), self.n_jobs, self.max_memory)

    def _record_input(self, X: Any, data: TrainingSet) -> None:
        """Called last in a fit, so that a failed one leaves the estimator as it was."""
        validate_data(self, X, skip_check_array=True, ensure_2d=False)
        self.n_features_in_ = data.width
        self.backend_ = data.backend_name()

    def _check_shape(self, n_channels: int, widths: set[int]) -> None:
        preparation, name = self._extractor.preparation, type(self).__name__
        if n_channels != len(preparation.scale):
            raise ValueError(
                f"X has {n_channels} channels, but {name} was fitted on {len(preparation.scale)}."
            )
        others = widths - {preparation.length, self.n_features_in_}
        if others and self._one_length():
            raise ValueError(
                f"X has {max(others)} features, but {name} is expecting {preparation.length} "
                "features as input: it was fitted on series of that one length. To take other "
                "lengths, fit with unequal_length='stretch' or 'pad'."
            )

    def _collection(self, X: Any) -> Collection:
        check_is_fitted(self)
        series = as_collection(X)
        # A frame's column names must match, unless it is meant to have another length.
        named = hasattr(X, "columns") or hasattr(self, "feature_names_in_")
        if named and (series.width == self.n_features_in_ or self._one_length()):
            validate_data(self, X, skip_check_array=True, ensure_2d=False, reset=False)
        self._check_shape(series.n_channels, series.widths)
        return series

    def _one_length(self) -> bool:
        return self.unequal_length == "auto" and not self._extractor.preparation.ragged

    def _apply(
        self, X: Any, work: Callable[[Collection, Means], Any], width: tuple[int, ...], dtype: Any
    ) -> Any:
        """`work` on new series; lazily, on each block, if they are a Dask array."""
        if not is_dask(X):
            return work(self._collection(X), self._means())
        from rstsf_gpu._running.cluster import map_lazily

        X = with_channels(X)
        self._check_shape(X.shape[1], {X.shape[2]})
        return map_lazily(X, work, width, dtype, self._task_means())
