"""Tests a GPU once per process: each operation, and then a tiny whole fit and predict."""

from dataclasses import replace
from functools import cache

import numpy as np

from rstsf_gpu._backends.base import Backend
from rstsf_gpu._backends.checks import SHORT, check, require_close
from rstsf_gpu._backends.cpu.matrix import empty_quantised, quantise
from rstsf_gpu._backends.cpu.self_test import verify
from rstsf_gpu._backends.cuda.backend import CudaBackend
from rstsf_gpu._backends.cuda.probe import INSTALL, why_too_old
from rstsf_gpu._backends.reference import ReferenceBackend
from rstsf_gpu._data.arrays import as_series
from rstsf_gpu._data.labels import encode_labels
from rstsf_gpu._method.families.intervals import PAPER_REPRESENTATIONS
from rstsf_gpu._method.fit import fit_model
from rstsf_gpu._method.model import Predictor
from rstsf_gpu._method.settings import Settings

from .local import LocalTrainingSet
from .predict import predict_outputs
from .resources import Resources

SETTINGS = Settings(
    seed=0,
    n_intervals=1,
    min_interval_length=1,
    representations=PAPER_REPRESENTATIONS,
    aggregations=("mean", "iqr"),
    standardize_search=False,
    midpoint_cuts=False,
    stretch=True,
    multiscale=True,
    n_estimators=4,
)


class CudaBroken(RuntimeError):
    """There is a device, but it is too old or failed the self-test."""


class CudaBusy(RuntimeError):
    """Another process has the device to itself, for now."""


def verify_gpu(backend: CudaBackend) -> None:
    if fault := _find_fault(backend):
        raise CudaBroken(fault)


def has_started() -> bool:
    """Whether this process has paid for starting a GPU, whether or not it passed."""
    return _find_fault.cache_info().currsize > 0


@cache
def _find_fault(backend: CudaBackend) -> str | None:
    if too_old := why_too_old(backend):
        return too_old
    verify("trees")  # a fault there is not the GPU's
    try:
        for name in ("series", "burg", "signals", "bands", "channels"):
            check(backend, name)
        for n_series in (1, 35):  # part of a warp, and more than one
            check(backend, "index", n_series, SHORT)
        _check_quantising(backend)
        _check_whole_fit(backend)
    except MemoryError:  # raised and not kept, since memory may be free next time
        raise MemoryError(
            f"The memory of {backend.name} is too full for even the self-test. Free some, or use "
            "another device or backend='cpu'."
        ) from None
    except Exception as error:  # whatever CuPy, NVRTC or cuFFT raise means the same to the caller
        if "DevicesUnavailable" in str(error):  # nor is this kept
            raise CudaBusy(
                f"{backend.name} is busy: another process has it in exclusive mode, or its use is "
                "prohibited. Try later, or use another device or backend='cpu'."
            ) from None
        reason = " ".join(str(error).split())[:400] or repr(error)
        return f"The self-test failed on {backend.name} ({reason}). {INSTALL}."
    return None


def _check_quantising(backend: CudaBackend) -> None:
    matrix = np.random.default_rng(0).standard_cauchy((2, 70, 32)).astype(np.float32) ** 3
    found, expected = empty_quantised(matrix), empty_quantised(matrix)
    quantise(matrix, found, backend.quantise_evenly)
    quantise(matrix, expected)
    require_close("quantise_evenly", found, expected)


def _check_whole_fit(backend: Backend) -> None:
    y = np.arange(8) % 2
    series = as_series(np.random.default_rng(0).normal(size=(8, 20)) + y[:, None])
    labels = encode_labels(y, len(y), None, None).labels
    on_gpu = Resources(lambda _: backend, n_threads=1, memory=2**30)
    on_reference = replace(on_gpu, choose_backend=lambda _: ReferenceBackend())
    model = Predictor(fit_model(LocalTrainingSet(series, labels, SETTINGS, on_gpu), SETTINGS))
    expected = predict_outputs(model, series, on_reference)
    require_close("a fit", expected.argmax(axis=1), y)
    require_close("a prediction", predict_outputs(model, series, on_gpu), expected)
