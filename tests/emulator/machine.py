"""The CUDA runtime and driver, on host memory. CuPy reaches them through `cuda.bindings`."""

import atexit
import ctypes
import inspect
import sys
import threading
import time
import traceback
from collections import Counter
from ctypes import POINTER, c_int, c_uint32, c_uint64, c_void_p
from itertools import count
from typing import NamedTuple

import numpy as np

from . import ptx
from .build import compile_library, runtime
from .streams import Streams

N_DEVICES = 2
INVALID_VALUE = 1
OUT_OF_MEMORY = 2
NO_DRIVER = 35
UNAVAILABLE = 46
NO_DEVICE = 100
INVALID_HANDLE = 400
NOT_READY = 600
LAUNCH_FAILED = 719
UNSUPPORTED = 801
ERROR_NAMES = {
    OUT_OF_MEMORY: b"cudaErrorMemoryAllocation",
    NO_DRIVER: b"cudaErrorInsufficientDriver",
    UNAVAILABLE: b"cudaErrorDevicesUnavailable",
    NO_DEVICE: b"cudaErrorNoDevice",
    INVALID_HANDLE: b"cudaErrorInvalidResourceHandle",
}
PINNED, DEVICE, MANAGED = 1, 2, 3
UP, DOWN = 1, 2
NON_BLOCKING = 1
MAJOR, MINOR = 75, 76  # the attributes that give the architecture
# Threads per block, shared bytes, warp size, multiprocessors, architecture 8.0, managed memory,
# and how much faster float32 is than float64.
ATTRIBUTES = {1: 1024, 8: 49152, 10: 32, 16: 108, MAJOR: 8, MINOR: 0, 83: 1, 87: 2}
VERSION = 12090
GAP = 4096  # on either side of an allocation, so that an overrun does not land in the next
NOTHING_TO_DO = ("cudaStreamDestroy", "cudaGetLastError", "cuModuleUnload")


class Range(ctypes.Structure):
    _fields_ = (("start", c_uint64), ("size", c_uint64), ("writable", c_uint64))


class Launch(ctypes.Structure):
    _fields_ = (
        ("kernel", c_void_p),
        ("arguments", c_void_p),
        ("grid", c_uint32 * 3),
        ("block", c_uint32 * 3),
        ("slot_sizes", c_uint32 * 64),
        *((name, c_int) for name in ("synchronises", "order", "strict", "n_ranges")),
        ("ranges", POINTER(Range)),
    )


class Allocation(NamedTuple):
    memory: np.ndarray
    size: int
    device: int
    kind: int


class Tally(NamedTuple):
    """What one launch did. Sectors are of 32 bytes, and are counted for the product's kernels."""

    kernel: str
    requested: int  # sectors, summed over each warp's loads and stores
    distinct: int
    doubles: int  # float64 warp instructions
    others: int
    chain: int  # the most instructions that one warp issued


TALLIED = "n_sectors", "n_distinct", "n_doubles", "n_others", "longest_chain"


class ThreadState(threading.local):
    device = 0
    has_context = False
    ranges = None  # while one of the product's kernels is launched, all that it may touch


def _put(address, value, kind=c_int):
    kind.from_address(address).value = value


def _low(word):
    """A 32-bit argument; the rest of its register is arbitrary."""
    return word & 0xFFFFFFFF


def _copy_arguments(address, sizes):
    """The caller's own are gone by the time that its kernel runs."""
    pointers = (c_void_p * len(sizes)).from_address(address)
    pairs = zip(pointers, sizes, strict=True)
    return [ctypes.create_string_buffer(ctypes.string_at(*pair)) for pair in pairs]


class Machine:
    """Methods named as in CUDA take its arguments as integers, and return an error or None.

    `memory` is what a device reports, and `capacity` what it can really give. `errors` makes the
    calls that it names fail. `refusals` gives the error of each device that can make no context.

    Copies and launches are queued, so a kernel's fault is reported when the host next waits.
    """

    def __init__(self):
        self.thread = ThreadState()
        self.used = 0
        self.streams = Streams(N_DEVICES)
        self.fault = None
        self.fault_is_new = False
        self.counts = Counter()
        self.launches = Counter()
        self.tallies = []  # of each launch, while `count_work` is on
        self.events = []  # transfers and launches in order, each with its stream
        self.uploads = []  # the bytes of each
        self.downloads = []
        self._allocations = {}
        self._recorded = {}  # each event's place in a stream
        self._modules = []
        self._functions = []
        self._handles = count(0x1000, 16)
        self._kept = []
        self.switch_on(n_devices=0, order=0, schedule="eager")

    def switch_on(self, n_devices, order, schedule):
        self.streams.follow(schedule)
        self.thread.device = 0
        self.thread.has_context = True
        self.contexts = set()  # the devices that have been used since
        self.refusals = {}
        self.attributes = dict(ATTRIBUTES)
        self.version = VERSION
        self.n_devices = n_devices
        self.order = order
        self.memory = self.capacity = 8 << 30
        self.errors = {}
        self.edit_source = lambda code: code
        self.reset_counts()

    def reset_counts(self):
        for record in (
            self.counts,
            self.launches,
            self.tallies,
            self.events,
            self.uploads,
            self.downloads,
        ):
            record.clear()

    def count_work(self, on):
        self.streams.finish_all()
        ctypes.c_bool.in_dll(runtime(), "counting").value = on

    def connect(self):
        """Puts these methods in the tables of C functions that CuPy reads as it is imported."""
        from cuda.bindings import cydriver, cyruntime

        name_of = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object)(
            ("PyCapsule_GetName", ctypes.pythonapi)
        )
        new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, c_void_p, c_void_p, c_void_p)(
            ("PyCapsule_New", ctypes.pythonapi)
        )
        for table in (cydriver.__pyx_capi__, cyruntime.__pyx_capi__):
            for name, original in list(table.items()):
                self._kept.append(original)  # it owns its name
                table[name] = new_capsule(self._as_c_function(name), name_of(original), None)
        atexit.register(runtime().close_relays)

    def _as_c_function(self, name):
        method = (lambda: None) if name in NOTHING_TO_DO else getattr(self, name, None)

        def call(*arguments):
            start = time.perf_counter()
            try:
                if method is None:
                    raise NotImplementedError(name)
                return self.errors.get(name) or method(*arguments) or 0
            except Exception:  # it cannot pass through CuPy
                traceback.print_exc(file=sys.stderr)
                return UNSUPPORTED
            finally:
                self.counts["seconds"] += time.perf_counter() - start

        n_arguments = len(inspect.signature(method).parameters) if method else 0
        function = ctypes.CFUNCTYPE(c_uint64, *[c_uint64] * n_arguments)(call)
        self._kept.append(function)
        return runtime().relay(function) if method else ctypes.cast(function, c_void_p)

    # Devices

    def cudaGetDeviceCount(self, out):
        _put(out, self.n_devices)
        return None if self.n_devices else NO_DEVICE

    def cudaGetDevice(self, out):
        _put(out, self.thread.device)

    def cudaSetDevice(self, device):
        return self._use_context(_low(device))

    def _use_context(self, device):
        """Selecting a device makes a context on it, and so does the first use of the default."""
        if device in self.refusals:
            return self.refusals[device]
        self.contexts.add(device)
        self.thread.device = device
        self.thread.has_context = True
        return None

    def cuCtxGetCurrent(self, out):
        _put(out, self.thread.device + 1 if self.thread.has_context else 0, c_uint64)

    def cudaDeviceGetAttribute(self, out, attribute):
        _put(out, self.attributes.get(_low(attribute), 0))

    def cudaGetDeviceProperties(self, out):
        ctypes.memset(out, 0, 1032)
        ctypes.memmove(out, b"Emulated", 8)
        _put(out + 308, 32)  # the warp's size
        _put(out + 360, self.attributes[MAJOR])
        _put(out + 364, self.attributes[MINOR])

    def cudaDriverGetVersion(self, out):
        _put(out, self.version)

    cudaRuntimeGetVersion = getLocalRuntimeVersion = cudaDriverGetVersion

    def cudaDeviceCanAccessPeer(self, out):
        _put(out, 0)

    def cudaGetErrorName(self, error):
        name = ERROR_NAMES.get(_low(error), self.fault or b"an error on the emulator")
        return ctypes.cast(name, c_void_p).value

    def cuGetErrorName(self, error, out):
        _put(out, self.cudaGetErrorName(error), c_uint64)

    cudaGetErrorString = cudaGetErrorName
    cuGetErrorString = cuGetErrorName

    # Streams and events

    def cudaStreamCreateWithFlags(self, out, flags):
        handle = next(self._handles)
        self.streams.create(handle, self.thread.device, blocking=_low(flags) != NON_BLOCKING)
        _put(out, handle, c_uint64)
        return self._use_context(self.thread.device)

    cudaStreamCreateWithPriority = cudaStreamCreateWithFlags

    def cudaStreamCreate(self, out):
        return self.cudaStreamCreateWithFlags(out, 0)

    def cudaStreamIsCapturing(self, stream, out):
        _put(out, 0)

    def _stream(self, handle):
        return self.streams.find(handle, self.thread.device)

    def queue(self, stream, kind, run):
        self.events.append((kind, stream))
        return self.streams.queue(self._stream(stream), kind, run)

    def _wait_for(self, work):
        self.streams.finish(work)
        return self._report_fault()

    def _report_fault(self):
        is_new, self.fault_is_new = self.fault_is_new, False
        return LAUNCH_FAILED if is_new else None

    def cudaStreamSynchronize(self, stream):
        return self._wait_for(self.streams.queue(self._stream(stream), "event"))

    def cudaDeviceSynchronize(self):
        self.streams.finish_all(self.thread.device)
        return self._report_fault()

    def cudaEventCreateWithFlags(self, out):
        _put(out, next(self._handles), c_uint64)
        return self._use_context(self.thread.device)

    def cudaEventDestroy(self, event):
        self._recorded.pop(event, None)

    def cudaEventRecord(self, event, stream):
        self._recorded[event] = self.streams.queue(self._stream(stream), "event")

    def cudaEventQuery(self, event):
        work = self._recorded.get(event)
        return NOT_READY if work and not work.done else None

    def cudaEventSynchronize(self, event):
        return self._wait_for(self._recorded.get(event))

    def cudaStreamWaitEvent(self, stream, event):
        self.streams.queue(self._stream(stream), "event", after=self._recorded.get(event))

    # Memory

    def _allocate(self, out, size, kind):
        if error := self._use_context(self.thread.device):
            return error
        if kind != PINNED:
            if self.used + size > self.capacity:
                self.counts["out of memory"] += 1
                return OUT_OF_MEMORY
            self.used += size
            self.counts["peak bytes"] = max(self.counts["peak bytes"], self.used)
        memory = np.full(size + 2 * GAP, 0xFF, np.uint8)  # NaN as a float, -1 as an integer
        address = (memory.ctypes.data + GAP) // 512 * 512
        self._allocations[address] = Allocation(memory, size, self.thread.device, kind)
        return _put(out, address, c_uint64)

    def cudaMalloc(self, out, size):
        return self._allocate(out, size, DEVICE)

    def cudaMallocManaged(self, out, size):
        return self._allocate(out, size, MANAGED)

    def cudaHostAlloc(self, out, size):
        return self._allocate(out, size, PINNED)

    def cudaFree(self, address):
        allocation = self._allocations.pop(address, None)
        self.streams.hold(allocation)
        if allocation and allocation.kind != PINNED:
            self.used -= allocation.size

    cudaFreeHost = cudaFree

    def cudaMemGetInfo(self, free, total):
        _put(free, self.memory - self.used, c_uint64)
        _put(total, self.memory, c_uint64)
        return self._use_context(self.thread.device)

    def allocation_at(self, address):
        for start, allocation in list(self._allocations.items()):
            if start <= address < start + allocation.size:
                return allocation
        return None

    def cudaPointerGetAttributes(self, out, address):
        ctypes.memset(out, 0, 24)
        if allocation := self.allocation_at(address):
            _put(out, allocation.kind)
            _put(out + 4, allocation.device)
            _put(out + 8, address, c_uint64)

    def cudaMemcpyAsync(self, target, source, size, direction, stream):
        """Ordinary host memory is read at once, and is written before the call returns."""
        kind = {UP: "up", DOWN: "down"}.get(_low(direction), "copy")
        if kind == "up":
            self.uploads.append(size)
        elif kind == "down":
            self.downloads.append(size)
        if not self.allocation_at(source):
            source = ctypes.string_at(source, size)
        work = self.queue(stream, kind, lambda: ctypes.memmove(target, source, size))
        return None if self.allocation_at(target) else self._wait_for(work)

    def cudaMemcpy(self, target, source, size, direction):
        error = self.cudaMemcpyAsync(target, source, size, direction, stream=0)
        return error or self.cudaStreamSynchronize(0)

    def cudaMemcpyPeerAsync(self, target, target_device, source, source_device, size, stream):
        self.queue(stream, "copy", lambda: ctypes.memmove(target, source, size))

    def cudaMemcpy2DAsync(
        self, target, target_pitch, source, source_pitch, width, height, direction, stream
    ):
        def copy():
            for row in range(height):
                ctypes.memmove(target + row * target_pitch, source + row * source_pitch, width)

        assert _low(direction) == DOWN
        self.downloads.append(width * height)
        work = self.queue(stream, "down", copy)
        if not self.allocation_at(target):
            return self._wait_for(work)
        self.counts["pinned bytes down"] += width * height
        return None

    def cudaMemsetAsync(self, target, byte, size, stream):
        self.queue(stream, "copy", lambda: ctypes.memset(target, byte & 255, size))

    def cudaMemset(self, target, byte, size):
        self.cudaMemsetAsync(target, byte, size, stream=0)

    # Kernels

    def cuModuleLoadData(self, out, image):
        module = ptx.Module(ctypes.string_at(image).decode())
        self._modules.append((module, compile_library(module.code)))
        self.counts["modules"] += 1
        _put(out, len(self._modules), c_uint64)

    def cuModuleGetFunction(self, out, handle, name):
        module, library = self._modules[handle - 1]
        name = ctypes.string_at(name).decode()
        kernel = module.kernels[name]
        self._functions.append((name, kernel, ctypes.cast(library[kernel.symbol], c_void_p)))
        _put(out, len(self._functions), c_uint64)

    def cuFuncGetAttribute(self, out):
        _put(out, ATTRIBUTES[1])

    def cuLaunchKernel(self, handle, gx, gy, gz, bx, by, bz, shared_bytes, stream, arguments):
        name, kernel, entry = self._functions[handle - 1]
        self.launches[name] += 1
        if self._stream(stream).device != self.thread.device:
            return INVALID_HANDLE
        grid, block = tuple(map(_low, (gx, gy, gz))), tuple(map(_low, (bx, by, bz)))
        if not (0 < grid[0] < 2**31 and 0 < np.prod(block) <= 1024):
            return INVALID_VALUE
        ranges = [Range(*one) for one in self.thread.ranges or ()]
        launch = Launch(entry, None, grid, block)
        for slot, size in kernel.slot_sizes.items():
            launch.slot_sizes[slot] = size
        launch.slot_sizes[ptx.DYNAMIC_SLOT] = _low(shared_bytes)
        launch.synchronises = kernel.synchronises
        launch.order = self.order
        launch.strict = self.thread.ranges is not None
        launch.n_ranges = len(ranges)
        launch.ranges = (Range * len(ranges))(*ranges)
        values = _copy_arguments(arguments, kernel.parameter_sizes)
        self.queue(stream, "launch", lambda: self._run(name, launch, values))
        return None

    def _run(self, name, launch, values):
        pointers = (c_void_p * len(values))(*map(ctypes.addressof, values))
        launch.arguments = ctypes.addressof(pointers)
        fault = runtime().launch(ctypes.byref(launch))
        counts = [c_uint64.in_dll(runtime(), one).value for one in TALLIED]
        if any(counts):
            self.tallies.append(Tally(name, *counts))
        if fault and not self.fault_is_new:
            self.fault = name.encode() + b": " + fault
            self.fault_is_new = True
