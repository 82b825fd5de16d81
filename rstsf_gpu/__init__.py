"""r-STSF, the Randomized-Supervised Time Series Forest, on CPUs and CUDA GPUs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._data.recordings.recordings import Recordings
    from ._data.windows import make_windows
    from ._estimators.classifiers import MultiScaleRSTSFClassifier, RSTSFClassifier
    from ._estimators.detector import RSTSFDetector
    from ._estimators.evaluating import evaluate
    from ._estimators.loading import load_model
    from ._estimators.regressor import RSTSFRegressor
    from ._estimators.transformer import RSTSFTransformer
    from ._evaluation.evaluation import Evaluation
    from ._files.reader import read_dataset, read_recordings

__version__ = "0.3.0"
__all__ = [
    "Evaluation",
    "MultiScaleRSTSFClassifier",
    "RSTSFClassifier",
    "RSTSFDetector",
    "RSTSFRegressor",
    "RSTSFTransformer",
    "Recordings",
    "evaluate",
    "load_model",
    "make_windows",
    "read_dataset",
    "read_recordings",
]

# Names load on first use, so that `rstsf-gpu --help` does not wait for scikit-learn.
_HOMES = {
    "Evaluation": "._evaluation.evaluation",
    "MultiScaleRSTSFClassifier": "._estimators.classifiers",
    "RSTSFClassifier": "._estimators.classifiers",
    "RSTSFDetector": "._estimators.detector",
    "RSTSFRegressor": "._estimators.regressor",
    "RSTSFTransformer": "._estimators.transformer",
    "Recordings": "._data.recordings.recordings",
    "evaluate": "._estimators.evaluating",
    "load_model": "._estimators.loading",
    "make_windows": "._data.windows",
    "read_dataset": "._files.reader",
    "read_recordings": "._files.reader",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
