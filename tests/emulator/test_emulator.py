"""The emulator must catch what would go wrong on a device."""

import numpy as np
import pytest
from numpy import int32, int64
from numpy.testing import assert_allclose, assert_array_equal

from rstsf_gpu._backends.cuda.source import source

from . import ORDERS
from .streams import SCHEDULES

FAULTY = """
extern "C" __global__ void poke(int at, float* out) { out[at] = 1; }
extern "C" __global__ void peek(int at, const float* in, float* out) { out[0] = in[at]; }
extern "C" __global__ void cheat(const float* in) { ((float*)in)[0] = 1; }
extern "C" __global__ void overrun(int at, int read, float* out) {
    __shared__ float tile[32];
    tile[at] = 1;
    out[0] = tile[read];
}
extern "C" __global__ void diverge(int limit) { if (threadIdx.x < limit) __syncthreads(); }
extern "C" __global__ void race(int* out) { out[0] = blockIdx.x * blockDim.x + threadIdx.x; }
extern "C" __global__ void divide(int by, int* out) { out[0] = 7 / by; }
extern "C" __global__ void stride(int step, float* out) { out[threadIdx.x * step] = 1; }
extern "C" __global__ void square(int most, double* values) {
    double value = values[threadIdx.x];
#pragma unroll 1
    for (int i = threadIdx.x < 3 ? most : 1; i > 0; --i) value *= value;
    values[threadIdx.x] = value;
}
extern "C" __global__ void round_down(const double* in, float* out) {
    out[0] = __double2float_rd(in[0]);
}
"""


@pytest.fixture
def cupy(machine):
    import cupy

    return cupy


@pytest.fixture
def run(cupy):
    def run(name, *arguments, code=FAULTY, grid=1, block=64):
        cupy.RawModule(code=code).get_function(name)((grid,), (block,), arguments)
        cupy.cuda.get_current_stream().synchronize()

    return run


@pytest.mark.parametrize("order", range(len(ORDERS)))
def test_a_missing_barrier_gives_wrong_results(machine, cupy, run, order):
    machine.order, rows = order, cupy.arange(32 * 32, dtype=np.float32).reshape(32, 32)

    def transposed(code):
        out = cupy.empty_like(rows)
        run("transpose", rows, int64(32), int32(32), out, code=code, block=128)
        return out.get()

    assert np.array_equal(transposed(source("build_pyramid")), rows.get().T)
    broken = source("build_pyramid").replace("__syncthreads();", "")
    assert not np.array_equal(transposed(broken), rows.get().T)


def test_each_order_lets_another_thread_win_a_race(machine, cupy, run):
    winners = []
    for machine.order in (0, 1, 2, 2, 2):
        run("race", out := cupy.empty(1, int32), grid=50)
        winners.append(int(out[0]))
    assert winners[:2] == [50 * 64 - 1, 0]
    assert len(set(winners)) > 3


@pytest.mark.parametrize("at", [-1, 10, 100_000])
def test_an_out_of_bounds_access(cupy, run, at):
    data, out = cupy.zeros(20, np.float32)[5:15], cupy.zeros(1, np.float32)
    with pytest.raises(RuntimeError, match="poke: out-of-bounds"):
        run("poke", int32(at), data)
    with pytest.raises(RuntimeError, match="peek: out-of-bounds"):
        run("peek", int32(at), data, out)
    run("poke", int32(9), data)
    assert data[9] == 1


def test_other_faults_in_a_kernel(cupy, run):
    out = cupy.zeros(1, np.float32)
    with pytest.raises(RuntimeError, match="shared memory"):
        run("overrun", int32(32), int32(0), out)
    with pytest.raises(RuntimeError, match="const argument"):
        run("cheat", out)
    with pytest.raises(RuntimeError, match="division by zero"):
        run("divide", int32(0), cupy.zeros(1, int32))


def test_fresh_memory_is_poisoned(cupy, run):
    run("overrun", int32(1), int32(0), out := cupy.zeros(1, np.float32))
    assert np.isnan(out.get()).all()
    assert np.isnan(cupy.empty(9).get()).all()


@pytest.mark.parametrize("limit", [5, 32])
def test_a_barrier_that_not_all_reach(run, limit):
    with pytest.raises(RuntimeError, match="barrier"):
        run("diverge", int32(limit))


@pytest.mark.parametrize("scalar", [1, int64(1), np.float32(1)])
def test_a_wrong_scalar_type(cupy, run, scalar):
    with pytest.raises(TypeError, match="at must be int"):
        run("poke", scalar, cupy.zeros(4, np.float32))


def test_wrong_arrays_and_counts(cupy, run):
    data = cupy.zeros(8, np.float32)
    with pytest.raises(ValueError, match="not contiguous"):
        run("poke", int32(0), data[::2])
    for wrong in (cupy.zeros(8), data.get()):
        with pytest.raises(TypeError, match=r"out must be float\* on the device"):
            run("poke", int32(0), wrong)
    with pytest.raises(ValueError, match="in overlaps out"):
        run("peek", int32(0), data[:5], data[4:])
    with pytest.raises(ValueError, match="another device"), cupy.cuda.Device(1):
        run("poke", int32(0), data)
    with pytest.raises(TypeError, match="takes 2 arguments"):
        run("poke", int32(0))
    with pytest.raises(ValueError, match="bad grid"):
        run("diverge", int32(0), grid=0)


def test_arithmetic_is_a_devices(cupy, run):
    from cupyx.scipy.fftpack import get_fft_plan

    subnormal = cupy.asarray(np.float32([1e-30])) * np.float32(1e-10)
    assert subnormal.get() == 0
    run("round_down", cupy.asarray([1 - 1e-12]), out := cupy.empty(1, np.float32))
    assert out.get() == np.nextafter(np.float32(1), np.float32(0))

    values = np.random.default_rng(0).normal(size=(3, 700))
    on_device = cupy.asarray(values)
    assert_allclose(cupy.exp(on_device).get(), np.exp(values), rtol=1e-15)
    assert_array_equal(on_device.max(axis=1).get(), values.max(axis=1))
    with get_fft_plan(on_device, axes=1, value_type="R2C"):
        spectrum = cupy.fft.rfft(on_device).get()
    assert_allclose(spectrum, np.fft.rfft(values), atol=1e-12)
    assert not np.array_equal(spectrum, np.fft.rfft(values))


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("tie", ["event", "null stream", "host"])
def test_tied_streams_keep_their_order(machine, cupy, schedule, tie):
    machine.streams.follow(schedule)
    writer = cupy.cuda.Stream(non_blocking=tie != "null stream")
    with writer:
        ones = cupy.ones(3)
    if tie == "event":
        cupy.cuda.Stream.null.wait_event(writer.record())
    elif tie == "host":
        writer.synchronize()
    assert_array_equal(ones.get(), 1)


@pytest.mark.parametrize(
    ("schedule", "arrived"),
    [
        ("eager", [True, True]),
        ("lazy", [False, False]),
        ("uploads-first", [True, False]),
        ("launches-first", [False, True]),
    ],
)
def test_a_missing_wait_shows_in_some_schedule(machine, cupy, schedule, arrived):
    machine.streams.follow(schedule)
    with cupy.cuda.Stream(non_blocking=True):
        uploaded = cupy.asarray(np.ones(1))
    with cupy.cuda.Stream(non_blocking=True):
        computed = cupy.ones(1)
    assert [uploaded.item() == 1, computed.item() == 1] == arrived


def test_a_random_schedule_runs_some_work_early(machine, cupy):
    machine.streams.follow("random")
    arrived = set()
    for _ in range(20):
        with cupy.cuda.Stream(non_blocking=True):
            computed = cupy.ones(1)
        arrived.add(computed.item() == 1)
    assert arrived == {True, False}


def test_a_launch_needs_a_stream_of_the_current_device(cupy):
    from cupy_backends.cuda.api.driver import CUDADriverError

    kernel = cupy.RawKernel(FAULTY, "diverge")
    stream = cupy.cuda.Stream()
    with cupy.cuda.Device(1), pytest.raises(CUDADriverError, match="InvalidResourceHandle"):
        kernel.kernel((1,), (32,), (int32(0),), stream=stream)


@pytest.mark.parametrize(("step", "requested", "distinct"), [(0, 2, 1), (1, 8, 8), (8, 64, 64)])
def test_sectors_are_counted_for_each_warp(machine, cupy, run, step, requested, distinct):
    out = cupy.empty(512, np.float32)
    machine.count_work(True)
    run("stride", int32(step), out)
    machine.count_work(False)
    assert [tally[:3] for tally in machine.tallies] == [("stride", requested, distinct)]


def test_a_warp_issues_what_its_busiest_lane_needs(machine, cupy, run):
    values = cupy.ones(64, np.float64)
    machine.count_work(True)
    for most in (100, 300):
        run("square", int32(most), values)
    machine.count_work(False)
    few, many = machine.tallies
    assert (few.doubles, many.doubles) == (100 + 1, 300 + 1)
    assert many.chain - few.chain == (many.doubles + many.others) - (few.doubles + few.others)
