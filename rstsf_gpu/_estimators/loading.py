"""From a model file to its estimator."""

import os
from typing import Any

from rstsf_gpu._saving import model_file

from .classifiers import MultiScaleRSTSFClassifier, RSTSFClassifier
from .detector import RSTSFDetector
from .parameters import check_parameters
from .regressor import RSTSFRegressor

KINDS = {
    kind.__name__: kind for kind in (RSTSFClassifier, MultiScaleRSTSFClassifier, RSTSFRegressor)
}


def load_model(path: str | os.PathLike[str]) -> Any:
    """Read the estimator that `save` wrote. A damaged or newer file raises `ValueError`."""
    try:
        saved = model_file.load(path)
        estimator = KINDS[saved.estimator](**saved.parameters)
        check_parameters(vars(estimator))
        estimator.__dict__.update(saved.attributes, _model=saved.model)
        loaded = _as_detector(estimator, saved.detector) if saved.detector else estimator
    except ValueError as error:
        raise ValueError(f"Cannot load {os.fspath(path)}: {str(error).rstrip('.')}.") from None
    except (LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(
            f"Cannot load {os.fspath(path)}: its header is corrupted ({error!r})."
        ) from None
    estimator._leave_absent_gpu()
    return loaded


def _as_detector(classifier: RSTSFClassifier, saved: model_file.SavedDetector) -> RSTSFDetector:
    detector = RSTSFDetector(**saved.parameters)
    if template := saved.parameters["estimator"]:
        kind, parameters = template
        detector.estimator = KINDS[kind](**parameters)
    detector._check_parameters()
    detector._set_state(classifier, saved.rule, saved.background)
    return detector
