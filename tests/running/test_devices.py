"""Choosing a GPU, testing it, and sharing its memory, on the emulator."""

import gc
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rstsf_gpu import load_model
from rstsf_gpu._backends import base
from rstsf_gpu._backends.cpu import CpuBackend
from rstsf_gpu._backends.cuda import launch
from rstsf_gpu._backends.cuda.backend import CudaBackend
from rstsf_gpu._cli import gpu_check
from rstsf_gpu._cli.main import main
from rstsf_gpu._running import blocks, devices
from rstsf_gpu._running.devices import get_backend
from tests.conftest import emulating
from tests.emulator import forget_self_tests
from tests.emulator.machine import MAJOR, MINOR, NO_DEVICE, NO_DRIVER, OUT_OF_MEMORY, UNAVAILABLE
from tests.helpers import CLASSIFIERS, run_python, shifted, small

X, y = shifted(40, 32)


def tiny(kind=CLASSIFIERS[0], **options):
    return small(kind, **{"backend": "cuda", "n_intervals": 1} | options)


@pytest.fixture
def untested(machine):
    forget_self_tests()
    yield machine
    forget_self_tests()


def test_the_cpu_path_never_imports_cupy():
    run_python(
        "import sys, rstsf_gpu; from rstsf_gpu import *\n"
        "RSTSFClassifier(2, 1, backend='cpu').fit([[1, 2, 3], [3, 1, 0]], [0, 1])\n"
        "assert 'cupy' not in sys.modules"
    )


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        (None, r"CuPy cannot be imported.*cuda12"),
        ({"cudaGetDeviceCount": NO_DRIVER}, "driver.*nvidia-smi"),
        ({"cudaGetDeviceCount": NO_DEVICE}, "no CUDA device.*CUDA_VISIBLE"),
        ({"cudaGetDevice": 3}, "unusable here.*forked"),
    ],
)
def test_what_is_missing_is_named(machine, monkeypatch, errors, message):
    with monkeypatch.context() as patch, warnings.catch_warnings():
        patch.setattr(machine, "errors", errors or {})
        if errors is None:
            patch.setitem(sys.modules, "cupy", None)
        with pytest.raises(RuntimeError, match=message):
            tiny().fit(X, y)
        warnings.simplefilter("error")
        assert get_backend("auto").name == "cpu"


def test_a_device_is_picked_by_number_or_by_the_input(machine):
    import cupy

    assert get_backend("auto").name == "cuda:0"
    second = tiny(backend="cuda:1").fit(X, y)
    assert second.backend_ == "cuda:1"
    assert second.predict_proba(cupy.asarray(X)).device.id == 0
    with cupy.cuda.Device(1):
        on_second = cupy.asarray(X)
    assert tiny().fit(on_second, y).backend_ == "cuda:1"
    with pytest.raises(RuntimeError, match="no CUDA device 2: 2 found"):
        tiny(backend="cuda:2").fit(X, y)


def test_a_wrong_kernel_fails_the_self_test(untested, capsys):
    untested.edit_source = lambda code: code.replace("sqrtf(variance", "sqrtf(2 * variance")
    with pytest.raises(RuntimeError, match=r"self-test failed.*aggregate without ranks disagrees"):
        tiny().fit(X, y)
    with pytest.warns(UserWarning, match="Using the CPU"):
        assert get_backend("auto").name == "cpu"
    assert main(["doctor"]) == 1
    assert "self-test failed" in capsys.readouterr().out


def test_the_self_test_covers_cupys_own_functions(untested, monkeypatch):
    def missing(*args):
        raise ImportError("libcufft.so: no such file")

    monkeypatch.setattr(sys.modules["cupy.cuda.cufft"].Plan1d, "fft", missing)
    with pytest.raises(RuntimeError, match=r"self-test failed.*libcufft"):
        get_backend("cuda")


def test_full_memory_fails_the_self_test_only_while_it_lasts(untested, capsys):
    untested.capacity = untested.used
    with pytest.raises(MemoryError, match="too full") as raised:
        get_backend("cuda")
    assert "nstall" not in str(raised.value)
    with pytest.warns(UserWarning, match="too full.*Using the CPU"):
        assert get_backend("auto").name == "cpu"
    untested.capacity = untested.memory
    assert get_backend("auto").name == "cuda:0"
    assert main(["doctor"]) == 0
    assert "cuda:1: Emulated, sm_80. Self-test passed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("architecture", "version", "message"),
    [((5, 2), 12090, "is sm_52.*sm_60 or later"), ((6, 1), 13000, r"is sm_61.*\[cuda12\]")],
)
def test_a_card_that_is_too_old_is_named(untested, architecture, version, message):
    untested.attributes[MAJOR], untested.attributes[MINOR] = architecture
    untested.version = version
    with pytest.raises(RuntimeError, match=message):
        get_backend("cuda")
    with pytest.warns(UserWarning, match=f"{message}.*Using the CPU"):
        assert get_backend("auto").name == "cpu"


def test_a_second_gpu_needs_nothing_of_the_first(untested):
    def fit_and_predict():
        return tiny(backend="cuda:1").fit(X, y).predict(X)

    for untested.refusals in ({0: OUT_OF_MEMORY}, {0: UNAVAILABLE}, {}):
        with ThreadPoolExecutor(1) as new_thread:  # as in a new process, it has no context
            assert_array_equal(new_thread.submit(fit_and_predict).result(), y)
    assert untested.contexts == {1}


@pytest.mark.parametrize(
    ("refusal", "kind", "message"),
    [(OUT_OF_MEMORY, MemoryError, "too full"), (UNAVAILABLE, RuntimeError, "busy")],
)
def test_a_gpu_that_gives_no_context_is_tried_again(untested, refusal, kind, message):
    untested.refusals = {1: refusal}
    with pytest.raises(kind, match=message) as raised:
        get_backend("cuda:1")
    assert "nstall" not in str(raised.value)
    assert main(["doctor"]) == 0
    untested.refusals = {}
    assert get_backend("cuda:1").name == "cuda:1"


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_data_crosses_once(machine, kind):
    get_backend("cuda")
    machine.reset_counts()
    fitted = tiny(kind, standardize_search=True).fit(X, y)
    assert machine.uploads.count(X.nbytes) == 1
    assert machine.counts["pinned bytes down"] >= 4 * len(fitted.intervals_) * len(X)
    machine.reset_counts()
    probabilities = fitted.predict_proba(X)
    assert machine.downloads == [5 * 8 * len(X), probabilities.nbytes]  # facts, to check them


def test_launches_do_not_grow_with_the_work(machine):
    def count(n_series, n_intervals):
        machine.reset_counts()
        options = {"n_intervals": n_intervals, "aggregations": ["mean"], "cuts": "midpoint"}
        tiny(**options).fit(*shifted(n_series, 32))
        return machine.launches.total(), len(machine.downloads)

    get_backend("cuda")
    assert count(10, 8) == count(70, 8) == count(10, 40)


@pytest.mark.parametrize("kind", CLASSIFIERS)
@pytest.mark.parametrize("announced", [True, False])
def test_little_memory_gives_smaller_blocks_and_the_same_model(machine, kind, announced, tmp_path):
    def fit_and_save():
        model = tiny(kind).fit(X, y, 1 + X[:, 0] ** 2)
        model.save(tmp_path / "model")
        return (tmp_path / "model").read_bytes(), model.predict_proba(X)

    def start_afresh():
        gc.collect()
        machine.reset_counts()

    get_backend("cuda")
    start_afresh()
    before = machine.used
    saved, probabilities = fit_and_save()
    n_calls = machine.launches.total()
    needed = machine.counts["peak bytes"] - before
    start_afresh()
    if announced:
        machine.memory = machine.capacity = machine.used + 2_000_000
    else:
        machine.capacity = machine.used + needed // 2
    saved_again, probabilities_again = fit_and_save()
    if kind._multiscale and not announced:  # the host takes over the ridges, and rounds otherwise
        assert len(saved_again) == len(saved)
        assert np.abs(probabilities_again - probabilities).max() < 1e-5
    else:
        assert saved_again == saved
        assert_array_equal(probabilities_again, probabilities)
        assert machine.launches.total() > n_calls
    assert (machine.counts["out of memory"] == 0) == announced


def test_memory_for_not_even_one_series(machine):
    fitted = tiny().fit(X, y)
    machine.capacity = 1000
    with pytest.raises(MemoryError, match="even with one series"):
        fitted.predict_proba(X[:8])


def test_cufft_exhaustion_counts_as_out_of_memory(machine):
    with pytest.raises(MemoryError), get_backend("cuda").activate():
        raise RuntimeError("CUFFT_ALLOC_FAILED")


def test_transforms_go_to_cufft_whatever_cupy_prefers(machine):
    assert sys.modules["cupy.fft._fft"]._use_nvmath()
    backend = get_backend("cuda")
    machine.reset_counts()
    with backend.activate():
        for _ in range(3):
            backend.periodogram(backend.to_device(X))
    assert machine.launches["(cuFFT)"] == 3
    assert machine.counts["plans"] == 1
    assert not sys.modules["cupy"].fft.config.get_plan_cache().get_curr_size()


def test_memory_in_a_foreign_pool_counts_as_free(request):
    with emulating(request, pooled=True) as machine:
        import cupy

        backend = get_backend("cuda")
        cupy.get_default_memory_pool().free_all_blocks()
        machine.memory = machine.capacity = machine.used + 10**7
        foreign = cupy.cuda.MemoryPool()  # as RMM's does, it takes most of the device at its start
        foreign.malloc(9 * 10**6)

        def serve_any_stream(size):  # as RMM's does too
            with cupy.cuda.Stream.null:
                return foreign.malloc(size)

        cupy.cuda.set_allocator(serve_any_stream)
        assert 4 * 10**6 < backend.free_memory() <= 10**7
        held = cupy.empty(8 * 10**6, "u1")
        assert backend.free_memory() < 2 * 10**6
        assert foreign.total_bytes() < 1.01 * 9 * 10**6
        del held
        foreign.free_all_blocks()


def test_a_gpu_model_predicts_where_cupy_is_absent(cupy, monkeypatch, tmp_path):
    fitted = tiny().fit(X, y)
    expected, pickled = fitted.predict_proba(X), pickle.dumps(fitted)
    fitted.save(tmp_path / "model")
    assert load_model(tmp_path / "model").backend == "cuda"
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "cupy", None)
        for loaded in (load_model(tmp_path / "model"), pickle.loads(pickled)):
            assert_array_equal(loaded.predict_proba(X), expected)


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_a_model_stays_on_the_device_until_it_is_dropped(machine, kind):
    series, labels = shifted(20, 200, size=0)
    series = np.stack([series + 1e4, series[::-1]], axis=1)
    fitted = tiny(kind).fit(series, labels)
    gc.collect()
    before, n_pickled = machine.used, len(pickle.dumps(fitted))
    fitted.predict_proba(series[:1])
    machine.reset_counts()
    fitted.predict_proba(series[1:2])
    assert machine.uploads == [series[1].nbytes]
    assert machine.launches.total() <= 120
    assert len(pickle.dumps(fitted)) == n_pickled
    assert machine.used > before
    del fitted
    gc.collect()
    assert machine.used <= before


@pytest.mark.parametrize(("aggregations", "sorts"), [(["mean", "cmc"], False), (["iqr"], True)])
def test_only_order_statistics_cause_sorting(machine, aggregations, sorts):
    get_backend("cuda")
    machine.reset_counts()
    tiny(aggregations=aggregations).fit(X, y).predict(X)
    assert ("sort_points" in machine.launches) == sorts


def test_a_block_goes_up_while_the_last_one_is_worked_on(machine, monkeypatch):
    fitted = tiny().fit(X, y)
    expected = fitted.predict_proba(X)
    monkeypatch.setattr(blocks, "DEVICE_INPUTS", 1)
    monkeypatch.setattr(blocks, "LEAST_DEVICE_ROWS", 15)
    machine.reset_counts()
    assert_array_equal(fitted.predict_proba(X), expected)
    kinds = [kind for kind, _ in groupby(kind for kind, _ in machine.events if kind != "copy")]
    assert kinds == [*["up", "launch", "down", "launch"] * 3, "down"]  # the first launch inspects
    (main_stream,) = {stream for kind, stream in machine.events if kind == "launch"}
    aside = [stream != main_stream for kind, stream in machine.events if kind == "up"]
    assert aside == [False, True, True]


def test_auto_leaves_small_jobs_on_the_cpu_unless_they_are_on_a_device(machine, monkeypatch):
    import cupy

    assert tiny(backend="auto").fit(X, y).backend_ == "cpu"
    assert tiny(backend="auto").fit(cupy.asarray(X), y).backend_ == "cuda:0"
    monkeypatch.setattr(devices, "CORE_SECONDS", 100 / X.size)
    assert tiny(backend="auto").fit(X, y).backend_ == "cuda:0"


@pytest.mark.parametrize(
    ("card", "n_cores", "n_values", "started", "expected"),
    [
        ("T4", 2, 1e8, False, "cuda:0"),
        ("T4", 2, 1e7, False, "cpu"),
        ("T4", 2, 1e7, True, "cuda:0"),
        ("T4", 2, 1e5, True, "cpu"),
        ("T4", 12, 1e10, True, "cpu"),
        ("A100", 12, 1e10, True, "cuda:0"),
    ],
)
def test_auto_weighs_the_card_the_cores_and_the_start(
    machine, monkeypatch, card, n_cores, n_values, started, expected
):
    machine.attributes |= {"T4": {16: 40, 87: 32}, "A100": {16: 108, 87: 2}}[card]
    monkeypatch.setattr(devices, "has_started", lambda: started)
    assert get_backend("auto", n_values=n_values, n_cores=n_cores).name == expected
    assert expected != "cpu" or not machine.contexts


@pytest.fixture
def small_check(monkeypatch):
    monkeypatch.setattr(gpu_check, "SHAPES", [(8, 1, 16), (8, 2, 16)])
    monkeypatch.setattr(blocks, "DEVICE_INPUTS", 1)
    monkeypatch.setattr(blocks, "LEAST_DEVICE_ROWS", 8)


@pytest.mark.parametrize("route", ["upload_aside", "empty_result"])
def test_check_gpu_takes_the_side_stream_and_a_device_array(
    cupy, small_check, monkeypatch, capsys, route
):
    faulty = {
        "upload_aside": lambda self, array: self.to_device(0 * array),
        "empty_result": lambda self, shape: cupy.empty(shape, np.int64),
    }
    monkeypatch.setattr(gpu_check, "MODELS", {"r-STSF": tiny})
    monkeypatch.setattr(CudaBackend, route, faulty[route])
    assert main(["check-gpu"]) == 1
    assert "DISAGREES" in capsys.readouterr().out


def test_check_gpu_leaves_other_devices_alone(untested, small_check, monkeypatch):
    monkeypatch.setattr(gpu_check, "MODELS", {"r-STSF": tiny})
    with ThreadPoolExecutor(1) as new_thread:
        assert new_thread.submit(main, ["check-gpu", "--device", "1"]).result() == 0
    assert untested.contexts == {1}


def test_check_gpu_reports_agreement_and_its_absence(cupy, small_check, monkeypatch, capsys):
    assert main(["check-gpu"]) == 0
    report = capsys.readouterr().out
    assert "8 x 2 x 16       | multi-scale |" in report
    assert "8 x 1 x 16       | regressor   |" in report
    assert "cuda:0 agrees" in report

    right = CudaBackend.walk_forest
    monkeypatch.setattr(CudaBackend, "walk_forest", lambda *args: 0.9 * right(*args))
    assert main(["check-gpu"]) == 1
    assert "DISAGREES" in capsys.readouterr().out
    assert main(["check-gpu", "--device", "99"]) == 1
    assert "no CUDA device 99" in capsys.readouterr().err


def test_split_launches_give_the_same_answers(machine, monkeypatch):
    """A smooth series takes Burg's slow way."""
    backend = get_backend("cuda")
    steps = np.arange(4200.0)
    series = backend.to_device(np.stack([np.sin(steps / 90) + np.sin(steps / 7), np.sin(steps**2)]))
    queries = np.array([[base.MIDDLE, 5, 900, 70, 71]], np.int32)

    def answers():
        machine.reset_counts()
        index = backend.build_index(series[:, :999].astype(np.float32), np.array([0, 999]))
        return [
            backend.to_host(one)
            for one in (backend.burg(series, 5), backend.aggregate(index, queries))
        ]

    whole = answers()
    monkeypatch.setattr(launch, "MOST_IN_LAUNCH", 1)
    for found, expected in zip(answers(), whole, strict=True):
        assert_array_equal(found, expected)
    split = "burg_from_errors", "sort_points", "build_wavelet"
    assert [machine.launches[name] for name in split] == [5, 4, 10]


def test_gaps_screening_quantising_and_ridges_are_the_devices_work(machine, monkeypatch):
    gappy = np.where(np.arange(X.shape[1]) == 3, np.nan, X)
    expected = tiny(CLASSIFIERS[1], backend="cpu").fit(gappy, y).predict_proba(gappy)
    get_backend("cuda")
    machine.reset_counts()
    monkeypatch.setattr(CpuBackend, "matmul", None)
    monkeypatch.setattr(CpuBackend, "solve", None)
    fitted = tiny(CLASSIFIERS[1], n_jobs=2).fit(gappy, y)
    assert machine.launches["quantise_evenly"] == 2  # a part for each thread
    monkeypatch.setattr(CpuBackend, "fill_gaps", None)
    assert np.abs(fitted.predict_proba(gappy) - expected).max() < 1e-4


def test_fill_values_are_found_on_the_device(cupy):
    marked = X.copy()
    marked[2, 5:9] = 9.96921e36
    fitted = tiny().fit(X, y)
    with pytest.warns(UserWarning, match="9.96921e.36 or more"):
        found = fitted.predict_proba(marked)
    expected = fitted.set_params(backend="cpu").predict_proba(np.where(marked > 1e9, np.nan, X))
    assert np.abs(found - expected).max() < 1e-6
