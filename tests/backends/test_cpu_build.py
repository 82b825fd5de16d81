"""What numba makes of the CPU kernels."""

import mmap
import sys
from pathlib import Path

import numpy as np
import pytest

from rstsf_gpu._backends.cpu import CpuBackend
from tests.helpers import run_python


def test_a_cpu_without_wide_vectors_masks_or_gathers_gives_the_right_features():
    code = """if True:
        from rstsf_gpu._running.devices import get_backend
        from tests.backends.test_conformance import test_aggregations
        for n_series in (1, 21, 40):
            test_aggregations(get_backend("cpu"), n_series, [600, 30], False)
        test_aggregations(get_backend("cpu"), 7, [3100, 30], False)
        print("checked")
    """
    root = str(Path(__file__).parents[2])
    assert run_python(code, NUMBA_CPU_NAME="generic", PYTHONPATH=root) == "checked\n"


@pytest.mark.skipif(sys.platform != "linux", reason="needs memory that is reserved but not used")
def test_a_block_of_more_than_two_billion_values():
    n_features, n_series, no_reserve = 2**21 + 8, 2**10, 0x4000
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | no_reserve
    untouched = mmap.mmap(-1, 4 * n_features * n_series, flags)
    features = np.frombuffer(untouched, np.float32).reshape(n_features, n_series)
    features[-1] = np.arange(n_series)
    matrix = np.empty((1, n_series, 1), np.float32)
    CpuBackend().fill_matrix(features, np.array([[n_features - 1]], np.int32), matrix, 0)
    assert np.array_equal(matrix.ravel(), np.arange(n_series))
