"""r-STSF's features, for any scikit-learn model."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin

from rstsf_gpu._data.labels import encode_labels
from rstsf_gpu._method.aggregations import PAPER_AGGREGATIONS
from rstsf_gpu._method.choice import choose_features
from rstsf_gpu._method.extractor import Extractor
from rstsf_gpu._method.families.intervals import PAPER_REPRESENTATIONS
from rstsf_gpu._running.predict import transform

from .base import IntervalEstimator, training_input


class RSTSFTransformer(TransformerMixin, IntervalEstimator):
    """The supervised interval features of `RSTSFClassifier`, without its forest.

    The parameters are those of `RSTSFClassifier`, and equal seeds give equal intervals. With
    `multiscale=True` the features are those of `MultiScaleRSTSFClassifier`.

    Attributes
    ----------
    intervals_ : record array of shape (n_features,)
        What each output column is: representation, aggregation, channel, start, end.
    backend_ : str
        The backend that ran the fit.
    n_features_in_ : int
        The number of time steps seen in fit.
    sampling_rate_, channel_names_
        As in `RSTSFClassifier`.

    Examples
    --------
    >>> import numpy as np
    >>> from rstsf_gpu import RSTSFTransformer
    >>> X, y = np.random.default_rng(0).normal(size=(20, 50)), [0, 1] * 10
    >>> transformer = RSTSFTransformer(n_intervals=2, random_state=0).fit(X, y)
    >>> transformer.transform(X).shape == (20, len(transformer.intervals_))
    True
    """

    def __init__(
        self,
        n_intervals: int = 50,
        *,
        min_interval_length: int = 1,
        representations: Sequence[str] = PAPER_REPRESENTATIONS,
        aggregations: Sequence[str] = PAPER_AGGREGATIONS,
        standardize_search: bool = False,
        cuts: str = "random",
        unequal_length: str = "auto",
        backend: str = "auto",
        n_jobs: int | None = -1,
        max_memory: float | str | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
        multiscale: bool = False,
        subsample: bool = True,
        combine_channels: bool | None = None,
    ) -> None:
        self.n_intervals = n_intervals
        self.min_interval_length = min_interval_length
        self.representations = representations
        self.aggregations = aggregations
        self.standardize_search = standardize_search
        self.cuts = cuts
        self.unequal_length = unequal_length
        self.backend = backend
        self.n_jobs = n_jobs
        self.max_memory = max_memory
        self.random_state = random_state
        self.verbose = verbose
        self.multiscale = multiscale
        self.subsample = subsample
        self.combine_channels = combine_channels

    def _has_families(self) -> bool:
        return bool(self.multiscale)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Search for the intervals that separate the classes of `y`."""
        given = training_input(X, y, groups)
        data, _ = self._training_set(
            given,
            partial(
                encode_labels,
                sample_weight=sample_weight,
                class_weight=None,
                temper=self._has_families(),
            ),
        )
        choice = choose_features(data, data.settings)
        self._record_input(given, data)
        self._extractor = Extractor(choice.preparation, choice.table.take(choice.rows))
        return self

    def transform(self, X: Any) -> Any:
        """Features in the units of `X`, float64 (n_series, n_features), where `X` lives."""
        self._check_fitted()
        empty = np.empty((0, len(self._extractor.table)))
        return self._apply(X, partial(transform, self._extractor), empty)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Names such as `derivative_std_12_40`, with `ch2_` in front if there are channels."""
        records = self.intervals_
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    f"input_features should have length equal to the number of time steps "
                    f"({self.n_features_in_}); got {len(input_features)}."
                )
            known = getattr(self, "feature_names_in_", input_features)
            if not np.array_equal(known, input_features):
                raise ValueError("input_features is not equal to feature_names_in_.")
        names = []
        for representation, aggregation, channel, start, end in records.tolist():
            prefix = f"ch{channel}_" if self._extractor.preparation.n_channels > 1 else ""
            names.append(f"{prefix}{representation}_{aggregation}_{start}_{end}")
        return np.array(names, dtype=object)
