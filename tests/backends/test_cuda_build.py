"""What the real NVRTC and assembler make of the kernels."""

from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rstsf_gpu._backends.cuda.source import OPTIONS, source
from tests.emulator import nvrtc
from tests.emulator.arguments import signatures
from tests.helpers import need

# About the architecture that was asked for, and not about the code.
OLD_CARD_NOTICE = "warning: Architectures prior to '<compute/sm>_75' are deprecated"


@pytest.fixture(autouse=True)
def _cupy():
    need(find_spec("cupy"), "CuPy: install the [nvrtc] extra")


@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
def test_kernels_compile_cleanly(architecture):
    cubin, log = nvrtc.compile_kernels(architecture)
    used = nvrtc.resources(log)
    assert cubin
    assert "warning" not in log.replace(OLD_CARD_NOTICE, "").lower(), log
    assert set(used) == set(signatures(source()))
    for kernel, figures in used.items():
        assert figures["spill stores"] == figures["spill loads"] == figures["stack"] == 0, kernel
        assert figures["shared"] <= 48 * 1024
        assert figures["registers"] <= 128, kernel  # or a block of 512 threads could not start


@pytest.mark.parametrize("n_points", [1, 33, 700])
def test_sorting_as_it_is_compiled_before_sm_70(cupy, n_points):
    newer = source("build_ranks")
    older = newer.replace("__CUDA_ARCH__ >= 700", "0")
    assert older != newer
    rows = np.random.default_rng(0).normal(size=(2, n_points)).astype(np.float32)
    rows[1] = rows[1].round() + 0.5  # ties
    scratch = cupy.empty((2, 2, n_points), np.int64)
    ordered = cupy.empty(rows.shape, np.float32)
    ranks = cupy.empty(rows.shape, np.int32)
    arguments = cupy.asarray(rows), *np.int32([n_points, 0, 4]), scratch, ordered, ranks
    module = cupy.RawModule(code=older, options=OPTIONS)
    module.get_function("sort_points")((2,), (64,), arguments)
    assert_array_equal(ordered.get(), np.sort(rows))
    assert_array_equal(ranks.get(), rows.argsort(kind="stable").argsort())
