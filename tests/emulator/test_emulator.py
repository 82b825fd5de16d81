"""The emulator must catch what would go wrong on a device."""

import numpy as np
import pytest
from numpy import int32, int64

from rstsf_gpu._backends import get_backend
from rstsf_gpu._backends.cuda.source import source

from .compiler import ORDERS, KernelFault, launch

pytestmark = pytest.mark.usefixtures("machine")

FAULTY = """
extern "C" __global__ void poke(int at, float* out) { out[at] = 1; }
extern "C" __global__ void peek(int at, const float* in, float* out) { out[0] = in[at]; }
extern "C" __global__ void overrun(int at, float* out) {
    __shared__ float tile[32];
    tile[at] = 1;
    out[0] = tile[0];
}
extern "C" __global__ void diverge(int limit) { if (threadIdx.x < limit) __syncthreads(); }
"""


def run(name, *args, order="forward"):
    launch(FAULTY, name, (1,), (64,), args, order)


@pytest.mark.parametrize("order", ORDERS)
def test_a_missing_barrier_gives_wrong_results(order):
    rows = np.arange(32 * 32, dtype=np.float32).reshape(32, 32)

    def transposed(code):
        out = np.empty_like(rows)
        launch(code, "transpose", (1,), (128,), (rows, int64(32), int32(32), out), order)
        return out

    assert np.array_equal(transposed(source("build_pyramid")), rows.T)
    assert not np.array_equal(
        transposed(source("build_pyramid").replace("__syncthreads();", "")), rows.T
    )


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("at", [-1, 10, 100_000])
def test_an_out_of_bounds_write(order, at):
    out = np.zeros(10, np.float32)
    with pytest.raises(KernelFault, match="out-of-bounds"):
        run("poke", int32(at), out, order=order)
    run("poke", int32(9), out, order=order)
    assert out[9] == 1


def test_an_out_of_bounds_read_or_shared_index():
    data, out = np.zeros(10, np.float32), np.zeros(1, np.float32)
    with pytest.raises(KernelFault, match="out-of-bounds"):
        run("peek", int32(10), data, out)
    with pytest.raises(KernelFault, match="array index"):
        run("overrun", int32(32), out)
    run("overrun", int32(1), out)
    assert np.isnan(out[0])  # shared memory starts out poisoned


@pytest.mark.parametrize("limit", [5, 32])
def test_a_barrier_that_not_all_reach(limit):
    with pytest.raises(KernelFault, match="barrier"):
        run("diverge", int32(limit))


@pytest.mark.parametrize("scalar", [1, int64(1), np.float32(1)])
def test_a_wrong_scalar_type(scalar):
    with pytest.raises(TypeError, match="at must be int"):
        run("poke", scalar, np.zeros(4, np.float32))


def test_wrong_arrays_and_counts():
    with pytest.raises(ValueError, match="not contiguous"):
        run("poke", int32(0), np.zeros(8, np.float32)[::2])
    with pytest.raises(TypeError, match=r"out must be float\*"):
        run("poke", int32(0), np.zeros(8))
    with pytest.raises(TypeError, match="takes 2 arguments"):
        run("poke", int32(0))
    with pytest.raises(ValueError, match="bad grid"):
        launch(FAULTY, "diverge", (0,), (32,), (int32(0),), "forward")


def test_host_and_device_arrays_do_not_mix(machine):
    with pytest.raises(TypeError, match="host array"):
        machine.upload(np.ones(3)) + np.ones(3)
    with pytest.raises(TypeError, match="host array"):
        get_backend("cuda").fisher_scores(np.ones((2, 2, 3)), np.ones(2))
    with pytest.raises(TypeError, match="implicit conversion"):
        np.asarray(machine.upload(np.ones(3)))
