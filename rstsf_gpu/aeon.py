"""The classifiers and the regressor as aeon estimators. Needs the `[aeon]` extra."""

from functools import partialmethod
from typing import Any, ClassVar, Self

import numpy as np

from ._estimators import classifiers, regressor
from ._estimators.models import following

try:
    from aeon.classification import BaseClassifier
    from aeon.regression import BaseRegressor
except ImportError as error:
    raise ImportError("rstsf_gpu.aeon needs aeon. Install the [aeon] extra.") from error

__all__ = ["RSTSF", "MultiScaleRSTSFClassifier", "RSTSFClassifier", "RSTSFRegressor"]


class _Adapter:
    """Hands the work to the scikit-learn estimator, which is `estimator_` after a fit."""

    _kind: Any
    get_params: Any
    _tags: ClassVar[dict[str, Any]] = {
        "X_inner_type": ["numpy3D", "np-list"],
        "algorithm_type": "interval",
        "capability:missing_values": True,
        "capability:multithreading": True,
        "capability:multivariate": True,
        "capability:unequal_length": True,
    }

    def _fit(self, X: Any, y: np.ndarray) -> Self:
        self.estimator_ = self._kind(**self.get_params(deep=False)).fit(X, y)
        return self

    def _predict(self, X: Any) -> np.ndarray:
        return following(self.estimator_, self).predict(X)

    @classmethod
    def _get_test_params(cls, parameter_set: str = "default") -> dict[str, Any]:
        return {"n_estimators": 5, "n_intervals": 2}


class _Classifier(_Adapter, BaseClassifier):
    _kind = classifiers.RSTSFClassifier

    def _predict_proba(self, X: Any) -> np.ndarray:
        return following(self.estimator_, self).predict_proba(X)


class _WithOurParameters(classifiers.ClassifierParameters, _Classifier):
    # aeon requires one thread by default.
    __init__: Any = partialmethod(classifiers.ClassifierParameters.__init__, n_jobs=1)


class RSTSFClassifier(_WithOurParameters):
    """`rstsf_gpu.RSTSFClassifier`, with the same parameters but `n_jobs=1`."""


class MultiScaleRSTSFClassifier(_WithOurParameters):
    """`rstsf_gpu.MultiScaleRSTSFClassifier`, with the same parameters but `n_jobs=1`."""

    _kind = classifiers.MultiScaleRSTSFClassifier


class RSTSFRegressor(regressor.RegressorParameters, _Adapter, BaseRegressor):
    """`rstsf_gpu.RSTSFRegressor`, with the same parameters but `n_jobs=1`."""

    __init__: Any = partialmethod(regressor.RegressorParameters.__init__, n_jobs=1)
    _kind = regressor.RSTSFRegressor


class RSTSFAdapter(_Classifier):
    """Takes the place of aeon's `RSTSF`, with its arguments and their defaults."""

    def __init__(
        self,
        n_estimators: int = 200,
        n_intervals: int = 50,
        min_interval_length: int = 3,
        random_state: int | np.random.RandomState | None = None,
        n_jobs: int = 1,
    ) -> None:
        self.n_estimators = n_estimators
        self.n_intervals = n_intervals
        self.min_interval_length = min_interval_length
        self.random_state = random_state
        self.n_jobs = n_jobs
        super().__init__()


# The class has its own name, since aeon's checks hold any "RSTSF" to aeon's own random numbers.
RSTSF = RSTSFAdapter
