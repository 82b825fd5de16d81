"""The scikit-learn regressor."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from rstsf_gpu._data.arrays import to_host
from rstsf_gpu._data.numbers import check_numbers, encode_numbers
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._evaluation.answers import Answers
from rstsf_gpu._method.aggregations import PAPER_AGGREGATIONS
from rstsf_gpu._method.families.intervals import PAPER_REPRESENTATIONS
from rstsf_gpu._method.fit import fit_model
from rstsf_gpu._method.model import Predictor
from rstsf_gpu._method.target import Target
from rstsf_gpu._running.predict import predict_outputs, predict_range
from rstsf_gpu._running.resources import Resources

from .adapting import adapted
from .base import training_input
from .models import ModelEstimator


class RegressorParameters:
    """The constructor, which the adapters for other toolkits share."""

    def __init__(
        self,
        n_estimators: int = 500,
        n_intervals: int = 50,
        *,
        multiscale: bool = True,
        min_interval_length: int = 1,
        representations: Sequence[str] = PAPER_REPRESENTATIONS,
        aggregations: Sequence[str] = PAPER_AGGREGATIONS,
        standardize_search: bool = False,
        cuts: str = "random",
        max_features: str | float | None = "sqrt",
        unequal_length: str = "auto",
        backend: str = "auto",
        n_jobs: int | None = -1,
        max_memory: float | str | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
        subsample: bool = True,
        combine_channels: bool | None = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.n_intervals = n_intervals
        self.multiscale = multiscale
        self.min_interval_length = min_interval_length
        self.representations = representations
        self.aggregations = aggregations
        self.standardize_search = standardize_search
        self.cuts = cuts
        self.max_features = max_features
        self.unequal_length = unequal_length
        self.backend = backend
        self.n_jobs = n_jobs
        self.max_memory = max_memory
        self.random_state = random_state
        self.verbose = verbose
        self.subsample = subsample
        self.combine_channels = combine_channels
        super().__init__()


class RSTSFRegressor(RegressorParameters, RegressorMixin, ModelEstimator):
    """A number from each series, with its reasons and its range.

    It has the features of `MultiScaleRSTSFClassifier`, and blends a forest with a ridge by how well
    each does on held-out series. It takes the same `X`. The parameters are those of
    `RSTSFClassifier`, without `class_weight` and `class_prior`, and one more.

    Parameters
    ----------
    multiscale : bool, default=True
        False keeps to the paper's intervals and forest.

    Attributes
    ----------
    target_mean_ : float
        The weighted mean of the training targets, which is what guessing would predict.
    intervals_, feature_importances_, backend_, n_features_in_, sampling_rate_, channel_names_
        As in `RSTSFClassifier`.

    Examples
    --------
    >>> import numpy as np
    >>> from rstsf_gpu import RSTSFRegressor
    >>> rng = np.random.default_rng(0)
    >>> y = rng.uniform(5, 15, 120)
    >>> X = np.sin(2 * np.pi * y[:, None] * np.arange(200) / 200) + rng.normal(size=(120, 200)) / 3
    >>> model = RSTSFRegressor(random_state=0).fit(X[:100], y[:100])
    >>> model.score(X[100:], y[100:]) > 0.98
    True
    >>> model.predict_interval(X[100:]).shape
    (20, 2)
    """

    _saved_as = "RSTSFRegressor"

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Series of weight 0 take no part.

        `groups` says whose each series is, so that features are weighed, and errors measured, on
        other people or machines. `Recordings` bring their own `y` and `groups`.
        """
        given = training_input(X, y, groups)
        data, numbers = self._training_set(
            given, partial(encode_numbers, sample_weight=sample_weight)
        )
        model = fit_model(data, data.settings)
        assert model.target
        self._record_input(given, data)
        self._model = replace(
            model, target=model.target._replace(mean=numbers.mean, scale=numbers.scale)
        )
        return self

    def predict(self, X: Any) -> Any:
        """float64 (n_series,), where `X` lives."""
        return self._apply(X, partial(_predict, self._predictor()), np.empty(0))

    def predict_interval(self, X: Any, coverage: float = 0.9) -> Any:
        """(n_series, 2): the ends between which so many of the true targets are expected.

        The width is that of the errors on held-out training series, and the same for all. So the
        coverage holds on average, for series that are as new as those were. It warns if
        there were too few groups for that.
        """
        if isinstance(coverage, bool) or not (
            isinstance(coverage, Real) and 0 < float(coverage) < 1
        ):
            raise ValueError(f"coverage must lie between 0 and 1, as 0.9 does; got {coverage!r}.")
        margin = self._margin(float(coverage))
        return self._apply(X, partial(predict_range, self._predictor(), margin), np.empty((0, 2)))

    def adapt(self, X: Any, y: Any = None) -> Self:
        """A new model for one person or machine, from a few of their series with targets.

        This one stays as it is. The intervals keep their width. It needs `multiscale=True`.
        """
        return adapted(self, X, y)

    def _margin(self, coverage: float) -> float:
        margin = self._target.margin(coverage)
        if margin == np.inf:
            warnings.warn(
                f"{len(self._target.errors)} held-out errors are too few for a coverage of "
                f"{coverage}, so the intervals are infinite.",
                UserWarning,
                stacklevel=3,
            )
        elif (n_groups := self._target.n_groups) and n_groups / (n_groups + 1) < coverage:
            warnings.warn(
                f"The errors come, in effect, from only {n_groups} of the groups or recordings: "
                f"too few for a coverage of {coverage} on new ones. The intervals may be narrow.",
                UserWarning,
                stacklevel=3,
            )
        return margin

    def _answer(self, X: Any) -> Answers:
        data = self._on_host(X)
        return Answers(
            data, None, self.predict(data), guesses=np.full(len(data), self.target_mean_)
        )

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """R², the share of the variance that it explains. Takes whatever `fit` takes."""
        y = X._labels() if y is None and isinstance(X, Recordings) else y
        predicted = to_host(self.predict(X))
        truth = check_numbers(to_host(y), len(predicted))
        scale = self._target.scale  # squares would overflow, or vanish
        return r2_score(truth / scale, predicted / scale, sample_weight=to_host(sample_weight))

    @property
    def target_mean_(self) -> float:
        return self._target.mean

    @property
    def _target(self) -> Target:
        self._check_fitted()
        assert self._model.target
        return self._model.target

    @property
    def _classes(self) -> np.ndarray:
        means = self._target.to_users(self._target.bin_means)
        return np.where(np.abs(means) < 1e-12 * self._target.scale, 0.0, means)  # rounding noise

    def _parameter_names(self) -> list[str]:
        return RSTSFRegressor._get_param_names()

    def _has_families(self) -> bool:
        return bool(self.multiscale)

    def _read(self, path: Any, options: dict[str, Any], keep_labels: bool = True) -> Recordings:
        return super()._read(path, options | {"regression": True}, keep_labels)


def _predict(predictor: Predictor, series: InputSeries, resources: Resources) -> Any:
    return predict_outputs(predictor, series, resources)[:, 0]
