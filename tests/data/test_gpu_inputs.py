"""Series and labels that are already on a GPU."""

from types import SimpleNamespace

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import RSTSFTransformer
from tests.helpers import shifted, small

X, y = shifted(40, 32)


def tiny():
    return small(backend="auto", n_intervals=1)


def bare(array):
    """As numba's device arrays are: with no DLPack."""
    return SimpleNamespace(__cuda_array_interface__=array.__cuda_array_interface__, owner=array)


def test_device_input_stays_on_the_device(machine):
    import cupy

    on_device = cupy.asarray(X)
    machine.reset_counts()
    fitted = tiny().fit(on_device, y)
    transformer = RSTSFTransformer(1).fit(on_device, y)
    assert X.nbytes not in machine.downloads + machine.uploads
    machine.reset_counts()
    assert isinstance(fitted.predict_proba(on_device), cupy.ndarray)
    assert isinstance(transformer.transform(on_device), cupy.ndarray)
    assert machine.downloads == [5 * 8 * len(X)] * 2  # what `inspect` finds


@pytest.mark.parametrize(
    "convert", [lambda a: a, bare, list, lambda a: [bare(row) for row in a], lambda a: a.T.copy().T]
)
def test_every_device_container_gives_the_same_result(cupy, convert):
    given, expected = convert(cupy.asarray(X)), tiny().fit(X, y).predict_proba(X)
    fitted = tiny().fit(given, bare(cupy.asarray(y)))
    assert_array_equal(fitted.predict_proba(given).get(), expected)
    assert fitted.score(given, cupy.asarray(y), cupy.ones(len(y))) == 1
    assert_allclose(fitted.set_params(backend="cpu").predict_proba(given).get(), expected)


def test_a_list_of_unequal_device_series(cupy):
    series = [row[: 20 + i % 9] for i, row in enumerate(X)]
    on_device, fitted = [cupy.asarray(one) for one in series], tiny().fit(series, y)
    expected = fitted.predict_proba(series)
    assert_array_equal(fitted.predict_proba(on_device).get(), expected)
    assert_array_equal(fitted.predict_proba([series[0], *on_device[1:]]), expected)
    assert fitted.explain().contributions(on_device[:2]).heat_map().shape == (2, 21)
    with pytest.raises(ValueError, match="Series 1 must have shape"):
        fitted.predict([on_device[0], cupy.ones((1, 1, 9))])
    with pytest.raises(ValueError, match="Series 1 is not an array of real"):
        fitted.predict([on_device[0], cupy.ones(9, complex)])


def test_a_dask_array_of_device_chunks(cupy):
    chunks = da.from_array(cupy.asarray(X), ((25, 0, 15), 32), asarray=False)
    with dask.config.set(scheduler="synchronous"):
        fitted = tiny().fit(chunks, y)
        lazy = fitted.predict_proba(chunks)
        assert isinstance(lazy._meta, cupy.ndarray)
        assert_array_equal(lazy.compute().get(), fitted.predict_proba(X))
        assert isinstance(fitted.predict(chunks).compute(), np.ndarray)
        assert fitted.score(chunks, da.from_array(cupy.asarray(y), 9, asarray=False)) == 1
