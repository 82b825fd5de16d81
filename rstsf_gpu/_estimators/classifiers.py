"""The scikit-learn classifiers."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score

from rstsf_gpu._data.arrays import to_host
from rstsf_gpu._data.labels import encode_labels
from rstsf_gpu._data.recordings.recordings import Recordings
from rstsf_gpu._data.series import InputSeries
from rstsf_gpu._evaluation.answers import Answers
from rstsf_gpu._method.aggregations import PAPER_AGGREGATIONS
from rstsf_gpu._method.families.intervals import PAPER_REPRESENTATIONS
from rstsf_gpu._method.fit import fit_model
from rstsf_gpu._method.model import Predictor
from rstsf_gpu._method.prior import prior_factors
from rstsf_gpu._running.predict import predict_codes, predict_outputs
from rstsf_gpu._running.resources import Resources

from .adapting import adapted
from .base import training_input
from .models import ModelEstimator
from .parameters import check_parameter


class ClassifierParameters:
    """The constructor, which the adapters for other toolkits share."""

    def __init__(
        self,
        n_estimators: int = 500,
        n_intervals: int = 50,
        *,
        min_interval_length: int = 1,
        representations: Sequence[str] = PAPER_REPRESENTATIONS,
        aggregations: Sequence[str] = PAPER_AGGREGATIONS,
        standardize_search: bool = False,
        cuts: str = "random",
        max_features: str | float | None = "sqrt",
        class_weight: str | dict[Any, float] | None = "balanced",
        unequal_length: str = "auto",
        backend: str = "auto",
        n_jobs: int | None = -1,
        max_memory: float | str | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
        class_prior: str | dict[Any, float] | None = None,
        subsample: bool = True,
        combine_channels: bool | None = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.n_intervals = n_intervals
        self.min_interval_length = min_interval_length
        self.representations = representations
        self.aggregations = aggregations
        self.standardize_search = standardize_search
        self.cuts = cuts
        self.max_features = max_features
        self.class_weight = class_weight
        self.unequal_length = unequal_length
        self.backend = backend
        self.n_jobs = n_jobs
        self.max_memory = max_memory
        self.random_state = random_state
        self.verbose = verbose
        self.class_prior = class_prior
        self.subsample = subsample
        self.combine_channels = combine_channels
        super().__init__()


class RSTSFClassifier(ClassifierParameters, ClassifierMixin, ModelEstimator):
    """The Randomized-Supervised Time Series Forest of Cabello et al. (arXiv:2105.14876).

    `X` is an array (n_series, length) or (n_series, n_channels, length), a data frame with a
    row per series, a list of series, or `Recordings`. NaN inside a series is interpolated,
    and trailing NaN is padding.

    Parameters
    ----------
    n_estimators : int, default=500
        The number of trees.
    n_intervals : int, default=50
        Rounds of the interval search, the paper's d.
    min_interval_length : int, default=1
        The fewest points in a searched interval.
    representations : list of str, default=all four
        From "original", "periodogram", "derivative" and "autoregressive".
    aggregations : list of str, default=the paper's nine
        From "mean", "std", "slope", "median", "iqr", "min", "max", "cmc" and "cam", and the
        percentiles "p5", "p10", "p25", "p75", "p90" and "p95".
    standardize_search : bool, default=False
        Search on series standardised at each time step. Features are not affected.
    cuts : {"random", "midpoint"}, default="random"
        Where the search cuts an interval.
    max_features : {"sqrt", "log2"}, int, float or None, default="sqrt"
        Candidates per tree node: a rule, a count, a share, or all.
    class_weight : "balanced", dict or None, default="balanced"
        Class weights for the forest.
    unequal_length : {"auto", "stretch", "pad"}, default="auto"
        How series reach the longest training length. "pad" crops a longer one. "auto" stretches,
        but refuses other widths if the training series all had one length.
    backend : {"auto", "cpu", "cuda", "cuda:N", "reference"}, default="auto"
        Where the work runs. It is resolved anew in each call.
    n_jobs : int or None, default=-1
        Threads; -1 is one per core. The model does not depend on it.
    max_memory : int, str or None, default=None
        Bytes, or a size such as "4GB", that a call may use beyond its input and output.
        By default 60% of what the process may use, or less if that is no longer free.
    random_state : int, RandomState or None, default=None
        Equal seeds give equal models.
    verbose : int, default=0
        If not 0, show progress on stderr.
    class_prior : None, "uniform" or dict, default=None
        How common each class is expected to be; None is as in training. It moves probabilities
        and labels, and can be changed after the fit. "uniform" lets rare classes be predicted.
    subsample : bool, default=True
        With more than 10,000 series, counting each of up to 8 channels, choose the features and
        the large nodes' splits on samples. False keeps to the paper at any size.
    combine_channels : bool or None, default=None
        Also look at each channel less what it shares with the others, which helps where sensors
        record the same sources, as in EEG. None is off here, and on in the multi-scale classifier.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    intervals_ : record array of shape (n_features,)
        Each distinct feature: representation, aggregation, channel, start, end (exclusive).
    feature_importances_ : ndarray of shape (n_features,)
        Mean decrease in impurity, summing to 1.
    backend_ : str
        The backend that ran the fit.
    n_features_in_ : int
        The number of time steps seen in fit.
    sampling_rate_ : float or None
        In hertz. `Recordings` of another rate are refused.
    channel_names_ : tuple of str or None
        Named channels are matched to these, and others ignored.

    Examples
    --------
    >>> import numpy as np
    >>> from rstsf_gpu import RSTSFClassifier
    >>> X, y = np.random.default_rng(0).normal(size=(40, 60)), np.arange(40) % 2
    >>> X[y == 1, 20:30] += 3
    >>> RSTSFClassifier(random_state=0).fit(X[:30], y[:30]).predict(X[30:34])
    array([0, 1, 0, 1])
    """

    _multiscale = False
    _saved_as = "RSTSFClassifier"

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Search for intervals and grow the forest. Series of weight 0 take no part.

        `groups` says whose each series is, so that a multi-scale fit weighs its features on other
        people or machines. `Recordings` bring their own `y` and `groups`.
        """
        given = training_input(X, y, groups)
        encode = partial(
            encode_labels,
            sample_weight=sample_weight,
            class_weight=self.class_weight,
            temper=self._multiscale,
        )
        data, encoded = self._training_set(given, encode)
        # Only to refuse a wrong prior before the work.
        prior_factors(self.class_prior, encoded.classes.tolist(), np.ones(len(encoded.classes)))
        model = fit_model(data, data.settings)
        self._record_input(given, data)
        self.classes_ = encoded.classes
        self._model = model.among(encoded.present, len(encoded.classes))
        return self

    def _has_families(self) -> bool:
        return self._multiscale

    def _predictor(self) -> Predictor:
        self._check_fitted()
        check_parameter("class_prior", self.class_prior)
        factors = prior_factors(self.class_prior, self.classes_.tolist(), self._model.class_shares)
        return Predictor(self._model, factors)

    def predict_proba(self, X: Any) -> Any:
        """Probabilities (n_series, n_classes) in the order of `classes_`, where `X` lives."""
        work = partial(predict_outputs, self._predictor())
        return self._apply(X, work, np.empty((0, len(self.classes_))))

    def predict(self, X: Any) -> Any:
        """The most probable label of each series, on the host."""
        work = partial(_predict, self._predictor(), self.classes_)
        return self._apply(X, work, self.classes_[:0], to_host=True)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The share of right predictions. Takes whatever `fit` takes."""
        y = X._labels() if y is None and isinstance(X, Recordings) else y
        predicted = to_host(self.predict(X))
        return accuracy_score(to_host(y), predicted, sample_weight=to_host(sample_weight))

    def _answer(self, X: Any) -> Answers:
        data = self._on_host(X)
        return Answers(data, self.classes_, self.predict_proba(data))

    @property
    def _classes(self) -> np.ndarray:
        return self.classes_

    def _parameter_names(self) -> list[str]:
        return RSTSFClassifier._get_param_names()


class MultiScaleRSTSFClassifier(RSTSFClassifier):
    """r-STSF with features for recordings, and a linear part: more accurate, and as explainable.

    Beside the searched intervals it has the energy, rhythm and beats of frequency bands, small
    shapes at many widths, and runs of change at many lags. None of these minds where in time a
    pattern occurs. Several channels are also read less what they share, with their spectral peaks,
    slow courses and covariances. The forest's probabilities are averaged with those of a ridge
    classifier. Held-out series, of other `groups` if `fit` is given them, settle how much these two
    and each family count.

    Parameters, attributes and methods are those of `RSTSFClassifier`. But the search makes only
    a fifth of `n_intervals` rounds, and leaves "median", "iqr" and "cam" out of the default
    `aggregations`; and `subsample` searches on a sample from 640 series on.
    """

    _multiscale = True
    _saved_as = "MultiScaleRSTSFClassifier"

    def adapt(self, X: Any, y: Any = None) -> Self:
        """A new model for one person or machine, from a few of their labelled series.

        This one stays as it is. Classes without an example are kept, and a label that the model
        does not know is an error. A few examples say nothing of how common each class is, so unless
        `class_prior` was set, the new model has "uniform".
        """
        return adapted(self, X, y).set_params(class_prior=self.class_prior or "uniform")


def _predict(
    predictor: Predictor, classes: np.ndarray, series: InputSeries, resources: Resources
) -> np.ndarray:
    return classes[predict_codes(predictor, series, resources)]
