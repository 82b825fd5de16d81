"""The classifiers and the regressor as sktime estimators. Needs the `[sktime]` extra."""

from typing import Any, ClassVar, Self

import numpy as np

from ._estimators import classifiers, regressor
from ._estimators.models import following

try:
    from sktime.classification.base import BaseClassifier
    from sktime.regression.base import BaseRegressor
except ImportError as error:
    raise ImportError("rstsf_gpu.sktime needs sktime. Install the [sktime] extra.") from error

__all__ = ["MultiScaleRSTSFClassifier", "RSTSFClassifier", "RSTSFRegressor"]


class _Adapter:
    """Hands the work to the scikit-learn estimator, which is `estimator_` after a fit."""

    _kind: Any
    get_params: Any
    _tags: ClassVar[dict[str, Any]] = {
        "authors": "rstsf-gpu",
        "maintainers": "rstsf-gpu",
        "X_inner_mtype": ["df-list", "numpy3D"],
        "capability:missing_values": True,
        "capability:multithreading": True,
        "capability:multivariate": True,
        "capability:random_state": True,
        "capability:unequal_length": True,
        "property:randomness": "derandomized",
    }

    def _fit(self, X: Any, y: np.ndarray) -> Self:
        self.estimator_ = self._kind(**self.get_params(deep=False)).fit(_as_arrays(X), y)
        return self

    def _predict(self, X: Any) -> np.ndarray:
        return following(self.estimator_, self).predict(_as_arrays(X))


class _Classifier(_Adapter, BaseClassifier):
    _kind = classifiers.RSTSFClassifier
    _tags: ClassVar[dict[str, Any]] = {"capability:predict_proba": True}

    def _predict_proba(self, X: Any) -> np.ndarray:
        return following(self.estimator_, self).predict_proba(_as_arrays(X))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        small = {"n_estimators": 5, "n_intervals": 2}
        return [small, small | {"unequal_length": "pad", "class_prior": "uniform"}]


def _as_arrays(X: Any) -> Any:
    """sktime's frames always have time in their rows."""
    return [frame.to_numpy(np.float64).T for frame in X] if isinstance(X, list) else X


class RSTSFClassifier(classifiers.ClassifierParameters, _Classifier):
    """`rstsf_gpu.RSTSFClassifier`, with the same parameters.

    Examples
    --------
    >>> from rstsf_gpu.sktime import RSTSFClassifier
    >>> RSTSFClassifier(n_estimators=100).get_params()["n_estimators"]
    100
    """


class MultiScaleRSTSFClassifier(classifiers.ClassifierParameters, _Classifier):
    """`rstsf_gpu.MultiScaleRSTSFClassifier`, with the same parameters.

    Examples
    --------
    >>> from rstsf_gpu.sktime import MultiScaleRSTSFClassifier
    >>> MultiScaleRSTSFClassifier(n_estimators=100).get_params()["n_estimators"]
    100
    """

    _kind = classifiers.MultiScaleRSTSFClassifier


class RSTSFRegressor(regressor.RegressorParameters, _Adapter, BaseRegressor):
    """`rstsf_gpu.RSTSFRegressor`, with the same parameters.

    Examples
    --------
    >>> from rstsf_gpu.sktime import RSTSFRegressor
    >>> RSTSFRegressor(n_estimators=100).get_params()["n_estimators"]
    100
    """

    _kind = regressor.RSTSFRegressor

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        small = {"n_estimators": 5, "n_intervals": 2}
        return [small, small | {"multiscale": False}]
