"""No answer depends on the caller's streams and current device, or on when queued work runs."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import MultiScaleRSTSFClassifier
from rstsf_gpu._running import blocks
from rstsf_gpu._running.devices import get_backend
from tests.conftest import emulating
from tests.emulator.streams import SCHEDULES
from tests.helpers import CLASSIFIERS, shifted, small

X, y = shifted(12, 32, size=0.5)


def tiny(kind=MultiScaleRSTSFClassifier, backend="cuda"):
    return small(kind, backend=backend, n_intervals=1)


@pytest.fixture
def machine(request):
    """With pools, as users have: memory that is freed too early is then used again."""
    with emulating(request, order="forward", pooled=True) as emulated:
        yield emulated


@pytest.fixture
def cupy(machine):
    import cupy

    return cupy


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_blocks_of_unequal_series_in_each_schedule(machine, monkeypatch, schedule):
    series = [row[: 20 + i] for i, row in enumerate(X)]
    monkeypatch.setattr(blocks, "DEVICE_INPUTS", 1)
    monkeypatch.setattr(blocks, "LEAST_DEVICE_ROWS", 3)
    machine.streams.follow(schedule)
    fitted = tiny().fit(series, y)
    found = fitted.predict_proba(series)
    assert_allclose(found, fitted.set_params(backend="cpu").predict_proba(series), atol=1e-6)


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_a_second_gpu_while_a_stream_of_the_first_is_current(cupy, kind):
    expected = tiny(kind).fit(X, y)
    with cupy.cuda.Stream(non_blocking=True):
        fitted = tiny(kind, "cuda:1").fit(X, y)
        probabilities = fitted.predict_proba(X)
    assert_array_equal(fitted.intervals_, expected.intervals_)
    assert_array_equal(fitted._model.class_means, expected._model.class_means)
    assert_array_equal(probabilities, expected.predict_proba(X))


def test_each_operation_selects_its_own_device(cupy):
    backend = get_backend("cuda:1")
    with cupy.cuda.Stream(non_blocking=True):
        strided = backend.to_device(X)[:, ::2]
        found = backend.to_host(backend.rescale(strided[:, None], np.array([2.0])))
    assert strided.device.id == 1
    assert_array_equal(found[:, 0], X[:, ::2] / 2)


def test_a_model_goes_up_on_one_stream_and_is_used_on_another(cupy):
    fitted = tiny().fit(X, y)
    expected = fitted.predict_proba(X)
    fresh = pickle.loads(pickle.dumps(fitted))
    on_device = cupy.asarray(X, blocking=True)
    with cupy.cuda.Stream(non_blocking=True):
        first = fresh.predict_proba(on_device)
    with cupy.cuda.Stream(non_blocking=True):
        assert_array_equal(fresh.predict_proba(on_device).get(), expected)
        assert_array_equal(first.get(), expected)


@pytest.mark.parametrize("backend", ["cuda:0", "cuda:1"])
def test_input_that_the_callers_stream_has_yet_to_write(cupy, backend):
    fitted = tiny(backend=backend).fit(X, y)
    expected = fitted.predict_proba(X)
    with cupy.cuda.Stream(non_blocking=True):
        found = fitted.predict_proba(cupy.asarray(X / 2) * 2)
    assert_array_equal(found.get(), expected)


def test_a_list_of_strided_series_on_two_devices(cupy):
    fitted = tiny().fit(X, y)
    expected = fitted.predict_proba(X[:2])
    with cupy.cuda.Device(1):
        far = cupy.asarray(X[1].repeat(2))[::2]
    assert_array_equal(fitted.predict_proba([cupy.asarray(X[0]), far]).get(), expected)


def test_the_callers_device_stream_and_allocator_are_put_back(cupy):
    allocator = cupy.cuda.get_allocator()
    stream = cupy.cuda.Stream().use()
    try:
        for backend in ("cuda:0", "cuda:1"):
            tiny(backend=backend).fit(X, y).predict(X)
            assert cupy.cuda.runtime.getDevice() == 0
            assert cupy.cuda.get_current_stream() is stream
            assert cupy.cuda.get_allocator() == allocator
    finally:
        cupy.cuda.Stream.null.use()


def test_threads_with_their_own_streams_share_a_model(cupy):
    series = [row[: 20 + i] for i, row in enumerate(X)]
    fitted = tiny().fit(series, y)
    expected = fitted.predict_proba(series)

    def predict(first):
        with cupy.cuda.Stream(non_blocking=True):
            return fitted.predict_proba(series[first : first + 2])

    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(predict, range(0, len(series), 2)))
    assert_array_equal(np.vstack(found), expected)
