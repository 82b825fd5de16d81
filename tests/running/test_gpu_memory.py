"""Device memory goes back to the driver, and that of others is left alone."""

import gc

import dask
import dask.array as da
import pytest
from numpy.testing import assert_array_equal

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFTransformer
from rstsf_gpu._backends.cuda.backend import CudaBackend
from rstsf_gpu._running import blocks
from rstsf_gpu._running.devices import get_backend
from tests.conftest import emulating
from tests.helpers import shifted, small

X, y = shifted(12, 32)


def tiny(backend="cuda"):
    return small(MultiScaleRSTSFClassifier, backend=backend, n_intervals=1)


@pytest.fixture
def machine(request):
    """With CuPy's default pool, as users have, and with both self-tests done."""
    with emulating(request, order="forward", pooled=True) as emulated:
        get_backend("cuda:0")
        get_backend("cuda:1")
        gc.collect()
        yield emulated


@pytest.fixture
def cupy(machine):
    import cupy

    cupy.get_default_memory_pool().free_all_blocks()
    return cupy


@pytest.mark.parametrize("backend", ["cuda:0", "cuda:1"])
def test_only_the_model_stays_and_it_goes_with_the_estimator(machine, cupy, backend):
    before = machine.used
    fitted = tiny(backend).fit(X, y)
    after_fit = machine.used
    assert after_fit - before < X.nbytes
    machine.reset_counts()
    fitted.predict(X)
    assert 0 < machine.used - after_fit <= sum(machine.uploads) - X.nbytes
    del fitted
    gc.collect()
    assert machine.used == before


def test_every_kind_of_call_gives_its_memory_back(machine, cupy, monkeypatch):
    monkeypatch.setattr(blocks, "DEVICE_INPUTS", 1)
    monkeypatch.setattr(blocks, "LEAST_DEVICE_ROWS", 6)  # so that the side stream has some
    before = machine.used
    RSTSFTransformer(1, backend="cuda").fit(X, y).transform(X)
    tiny().fit(X, y).explain().contributions(X[:2])
    with dask.config.set(scheduler="synchronous"):
        chunks = da.from_array(X, (6, -1))
        tiny().fit(chunks, y).predict(chunks).compute()
    gc.collect()
    assert machine.used == before


def test_a_failed_fit_gives_its_memory_back(machine, cupy, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    before = machine.used
    monkeypatch.setattr(CudaBackend, "fisher_scores", interrupt)
    with pytest.raises(KeyboardInterrupt):
        tiny().fit(X, y)
    gc.collect()
    assert machine.used == before


def test_freed_memory_is_kept_until_the_last_array_goes(machine):
    backend = get_backend("cuda")
    held = backend.empty((1,), "float32")
    before = machine.used
    backend.empty((1000,), "float32")
    assert machine.used > before
    del held
    assert machine.used < before


def test_the_users_pool_is_left_alone(machine, cupy):
    pool = cupy.get_default_memory_pool()
    cupy.empty(10**5, "u1")
    cached = pool.total_bytes()
    fitted = tiny().fit(X, y)
    machine.capacity = machine.used
    with pytest.raises(MemoryError):
        fitted.predict(X)
    assert pool.total_bytes() == pool.free_bytes() == cached


def test_a_result_on_the_device_is_the_callers_own(machine, cupy):
    pool = cupy.get_default_memory_pool()
    on_device = cupy.asarray(X)
    before, in_pool = machine.used, pool.total_bytes()
    result = tiny().fit(on_device, y).predict_proba(on_device)
    gc.collect()
    assert machine.used - before == pool.total_bytes() - in_pool == result.data.mem.size


def test_an_allocator_that_the_user_chose_gives_all_memory(machine, cupy):
    expected = tiny().fit(X, y).predict_proba(X)
    gc.collect()
    before = machine.used
    foreign = cupy.cuda.MemoryPool()
    with cupy.cuda.using_allocator(foreign.malloc):
        machine.memory = machine.capacity = machine.used + 10**8
        machine.reset_counts()
        fitted = tiny().fit(X, y)
        assert_array_equal(fitted.predict_proba(X), expected)
    assert machine.counts["peak bytes"] - before == foreign.total_bytes() > 0
    del fitted
    gc.collect()
    foreign.free_all_blocks()


def test_free_memory_counts_our_pool_and_heeds_the_users_limit(machine, cupy):
    backend = get_backend("cuda")
    held = backend.empty((1,), "uint8")
    machine.memory = machine.capacity = machine.used + 10**7
    backend.empty((9 * 10**6,), "uint8")
    assert backend.free_memory() == 10**7
    pool = cupy.get_default_memory_pool()
    pool.set_limit(10**6)
    try:
        assert 0.9 * 10**6 < backend.free_memory() < 10**6
    finally:
        pool.set_limit(0)
    del held


def test_free_memory_with_no_pool_on_a_nearly_full_device(machine, cupy):
    backend = get_backend("cuda")
    with cupy.cuda.using_allocator(None):
        held = cupy.empty(9 * 10**6, "u1")
        machine.memory = machine.capacity = machine.used + 10**6
        assert backend.free_memory() == 10**6
    del held
