"""Device selection, residency and memory, on the emulator."""

import pickle
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu import RSTSFTransformer, load_model
from rstsf_gpu._backends import get_backend
from rstsf_gpu._cli.main import main
from tests.emulator.cupy_standin import DeviceArray
from tests.helpers import CLASSIFIERS, run_python, shared_intervals, shifted, small

X, y = shifted(40, 32)


def tiny(kind=CLASSIFIERS[0], **options):
    return small(kind, **{"backend": "cuda", "n_intervals": 1} | options)


def test_the_cpu_path_never_imports_cupy():
    run_python(
        "import sys, rstsf_gpu; from rstsf_gpu import *\n"
        "RSTSFClassifier(2, 1, backend='cpu').fit([[1, 2, 3], [3, 1, 0]], [0, 1])\n"
        "assert 'cupy' not in sys.modules"
    )


@pytest.mark.parametrize(
    ("status", "message"),
    [
        (None, r"CuPy cannot be imported.*cuda12"),
        ("cudaErrorInsufficientDriver", "driver.*nvidia-smi"),
        ("cudaErrorNoDevice", "no CUDA device.*CUDA_VISIBLE"),
    ],
)
def test_what_is_missing_is_named(machine, monkeypatch, status, message):
    def refuse():
        raise RuntimeError(status)

    sys.modules["cupy"].cuda.runtime.getDeviceCount = refuse
    with monkeypatch.context() as patch, warnings.catch_warnings():
        if status is None:
            patch.setitem(sys.modules, "cupy", None)
        with pytest.raises(RuntimeError, match=message):
            tiny().fit(X, y)
        warnings.simplefilter("error")
        assert tiny(backend="auto").fit(X, y).backend_ == "cpu"


def test_a_device_is_picked_by_number_or_by_the_input(machine):
    assert tiny(backend="auto").fit(X, y).backend_ == "cuda:0"
    second = tiny(backend="cuda:1").fit(X, y)
    assert second.backend_ == "cuda:1"
    assert second.predict_proba(machine.upload(X)).device == 0
    with get_backend("cuda:1").activate():
        on_second = machine.upload(X)
    assert tiny().fit(on_second, y).backend_ == "cuda:1"
    with pytest.raises(RuntimeError, match="no CUDA device 2: 2 found"):
        tiny(backend="cuda:2").fit(X, y)


def test_a_failed_self_test(machine, capsys):
    machine.edit_source = lambda code: code.replace("return sqrtf(total", "return sqrtf(2 * total")
    with pytest.raises(RuntimeError, match=r"self-test failed.*aggregate disagrees"):
        tiny().fit(X, y)
    with pytest.warns(UserWarning, match="Using the CPU"):
        assert tiny(backend="auto").fit(X, y).backend_ == "cpu"
    assert main(["doctor"]) == 1
    assert "self-test failed" in capsys.readouterr().out


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_data_crosses_once(machine, kind):
    get_backend("cuda")
    machine.reset_counts()
    fitted = tiny(kind, standardize_search=True).fit(X, y)
    assert machine.uploads.count((40, 1, 32)) == 1
    assert [shape for shape in machine.downloads if shape[1:] == (40,)] == [
        (len(fitted.intervals_), 40)
    ]
    machine.reset_counts()
    assert isinstance(fitted.predict_proba(X), np.ndarray)
    assert machine.downloads == [(40, 2)]


def test_device_input_stays_on_the_device(machine):
    on_device = machine.upload(X.astype(np.float32))
    fitted, transformer = (
        tiny().fit(on_device, machine.upload(y)),
        RSTSFTransformer(1).fit(on_device, y),
    )
    assert (40, 1, 32) not in machine.downloads + machine.uploads
    machine.reset_counts()
    probabilities, features = fitted.predict_proba(on_device), transformer.transform(on_device)
    assert isinstance(probabilities, DeviceArray)
    assert isinstance(features, DeviceArray)
    assert machine.downloads == [(), ()]  # whether all values are finite
    assert_array_equal(probabilities.data, fitted.predict_proba(on_device.data))
    assert_array_equal(fitted.predict(on_device), y)
    assert_allclose(
        fitted.set_params(backend="cpu").predict_proba(on_device).data, probabilities.data
    )


def test_launches_do_not_grow_with_the_work(machine):
    def count(n_series, n_intervals):
        machine.reset_counts()
        tiny(n_intervals=n_intervals, aggregations=["mean"], cuts="midpoint").fit(
            *shifted(n_series, 32)
        )
        return machine.counts["kernel launches"], machine.counts["synchronisations"]

    get_backend("cuda")
    assert count(10, 8) == count(70, 8) == count(10, 40)


def test_running_out_of_memory_retries_with_smaller_blocks(machine):
    expected = tiny().fit(X, y)
    probabilities = expected.predict_proba(X)
    machine.capacity = machine.used + 70_000
    fitted = tiny().fit(X, y)
    assert machine.counts["out of memory"] > 0
    assert shared_intervals(fitted, expected) == 1
    machine.reset_counts()
    assert_array_equal(expected.predict_proba(X), probabilities)
    assert machine.counts["out of memory"] > 0

    machine.capacity = machine.used + 1000
    with pytest.raises(MemoryError, match="even with one series"):
        fitted.predict_proba(X[:8])


def test_blocks_are_cut_to_the_free_memory(machine):
    fitted = tiny().fit(X, y)
    machine.memory = machine.capacity = machine.used + 500_000
    machine.reset_counts()
    fitted.predict(X)
    assert len(machine.downloads) > 1
    assert machine.counts["out of memory"] == 0


def test_cufft_exhaustion_counts_as_out_of_memory(machine):
    with pytest.raises(MemoryError), get_backend("cuda").activate():
        raise RuntimeError("CUFFT_ALLOC_FAILED")


def test_a_gpu_model_predicts_where_cupy_is_absent(machine, monkeypatch, tmp_path):
    fitted = tiny().fit(X, y)
    expected, pickled = fitted.predict_proba(X), pickle.dumps(fitted)
    fitted.save(tmp_path / "model")
    assert load_model(tmp_path / "model").backend == "cuda"
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "cupy", None)
        for loaded in (load_model(tmp_path / "model"), pickle.loads(pickled)):
            assert_array_equal(loaded.predict_proba(X), expected)


@pytest.mark.gpu
def test_cupy_arrays_on_a_real_device():
    cupy = pytest.importorskip("cupy")
    try:
        get_backend("cuda")
    except RuntimeError as error:
        pytest.skip(str(error))
    fitted = tiny().fit(cupy.asarray(X), y)
    probabilities = fitted.predict_proba(cupy.asarray(X))
    assert isinstance(probabilities, cupy.ndarray)
    assert_array_equal(probabilities.get(), fitted.predict_proba(X))
