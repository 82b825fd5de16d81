"""The classifiers inside aeon and sktime."""

import inspect
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import rstsf_gpu
from tests.helpers import need, run_python, shifted

NAMES = ["RSTSFClassifier", "MultiScaleRSTSFClassifier"]
SMALL = {"n_estimators": 20, "n_intervals": 2, "random_state": 0}
pytestmark = pytest.mark.filterwarnings("default")


def adapter(toolkit, name):
    need(find_spec(toolkit), toolkit)
    return getattr(import_module(f"rstsf_gpu.{toolkit}"), name)


def two_channels():
    """Only the second tells the classes apart."""
    X, y = shifted(40, 32, size=3)
    return np.stack([np.random.default_rng(1).normal(size=X.shape), X], axis=1), y


@pytest.mark.parametrize("name", [*NAMES, "RSTSF", "RSTSFRegressor"])
def test_aeons_own_checks(name):
    kind = adapter("aeon", name)
    from aeon.testing.estimator_checking import check_estimator

    results = check_estimator(kind, raise_exceptions=True)
    assert len(results) > 10
    assert set(results.values()) == {"PASSED"}


@pytest.mark.parametrize("name", [*NAMES, "RSTSFRegressor"])
def test_sktimes_own_checks(name):
    kind = adapter("sktime", name)
    from sktime.utils.estimator_checks import check_estimator

    results = check_estimator(kind, raise_exceptions=True, verbose=False)
    assert list(results.values()).count("PASSED") > 50


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("toolkit", ["aeon", "sktime"])
def test_an_adapter_gives_the_same_probabilities(toolkit, name):
    X, y = two_channels()
    expected = getattr(rstsf_gpu, name)(**SMALL).fit(X, y).predict_proba(X[::-1] / 2)
    fitted = adapter(toolkit, name)(**SMALL).fit(X, y)
    assert_array_equal(fitted.predict_proba(X[::-1] / 2), expected)


@pytest.mark.parametrize("toolkit", ["aeon", "sktime"])
def test_an_adapter_gives_the_same_numbers(toolkit):
    X, _ = two_channels()
    y = X[:, 1, 8:16].mean(axis=1)
    expected = rstsf_gpu.RSTSFRegressor(**SMALL).fit(X, y).predict(X[::-1] / 2)
    fitted = adapter(toolkit, "RSTSFRegressor")(**SMALL).fit(X, y)
    assert_array_equal(fitted.predict(X[::-1] / 2), expected)


def test_rstsf_has_aeons_arguments_and_works_in_its_compositions():
    ours = adapter("aeon", "RSTSF")
    from aeon.classification.compose import ClassifierEnsemble, ClassifierPipeline
    from aeon.classification.interval_based import RSTSF
    from aeon.transformations.collection import Normalizer

    def arguments(kind):
        return [(one.name, one.default) for one in inspect.signature(kind).parameters.values()]

    assert arguments(ours) == arguments(RSTSF)
    X, y = two_channels()
    for whole in (
        ClassifierPipeline(Normalizer(), ours(**SMALL)),
        ClassifierEnsemble([ours(**SMALL)]),
    ):
        assert whole.fit(X[:30], y[:30]).score(X[30:], y[30:]) == 1


def test_a_sktime_ensemble_takes_ragged_frames():
    ours = adapter("sktime", "RSTSFClassifier")
    import pandas as pd
    from sktime.classification.ensemble import WeightedEnsembleClassifier

    X, y = two_channels()
    frames = [pd.DataFrame(one.T[: 28 + i % 4]) for i, one in enumerate(X)]
    ensemble = WeightedEnsembleClassifier([ours(**SMALL)]).fit(frames[:30], y[:30])
    assert_array_equal(ensemble.predict(frames[30:]), y[30:])


def test_the_package_imports_neither_toolkit():
    code = "import sys; from rstsf_gpu import *; print({'aeon', 'sktime'} & set(sys.modules))"
    assert run_python(code) == "set()\n"
