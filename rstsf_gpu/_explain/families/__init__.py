"""The words and heat maps of the feature families, by the families' names."""

from .bands import BandExplainer
from .base import Explainer
from .channels import CourseExplainer, CovarianceExplainer
from .intervals import ChangeExplainer, IntervalExplainer, LengthExplainer, PeakExplainer
from .signals import PairExplainer, RunExplainer, ShapeExplainer

EXPLAINERS: dict[str, Explainer] = {
    "intervals": IntervalExplainer(),
    "changes": ChangeExplainer(),
    "runs": RunExplainer(),
    "pairs": PairExplainer(),
    "bands": BandExplainer(),
    "shapes": ShapeExplainer(),
    "peaks": PeakExplainer(),
    "courses": CourseExplainer(),
    "covariances": CovarianceExplainer(),
    "length": LengthExplainer(),
}
