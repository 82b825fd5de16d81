"""A stand-in for the CuPy calls that the product makes. It is stricter than CuPy, and counts."""

import weakref
from collections import Counter
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import array_api_compat.numpy as numpy_xp
import numpy as np

from . import compiler

# No `clip`, `nonzero` or `unique`: on CuPy they wait for the device behind the caller's back.
ARRAY_FUNCTIONS = """abs all any arange argsort astype broadcast_to ceil concat cumulative_sum exp
    floor isfinite isinf isnan log2 max maximum mean min minimum reshape round sum take
    take_along_axis where zeros""".split()  # noqa: SIM905
OPERATORS = "add sub mul truediv floordiv pow and or".split()  # noqa: SIM905


class DeviceArray:
    __array_ufunc__ = None

    def __init__(self, machine, data):
        self.machine, self.data, self.device = machine, data, machine.device

    shape = property(lambda self: self.data.shape)
    ndim = property(lambda self: self.data.ndim)
    size = property(lambda self: self.data.size)
    dtype = property(lambda self: self.data.dtype)
    T = property(lambda self: self.machine.compute(np.transpose, self))

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion of a device array to a host array")

    def __bool__(self):
        return bool(self.machine.download(self))

    def __getitem__(self, key):
        return self.machine.compute(lambda data: data[key], self)

    def __setitem__(self, key, value):
        self.machine.unwrap(self)[key] = self.machine.unwrap(value)

    def __dlpack_device__(self):
        return 2, self.device

    def __dlpack__(self, **_):
        return self


def _forward(name):
    method = getattr(np.ndarray, name)
    setattr(DeviceArray, name, lambda self, *args: self.machine.compute(method, self, *args))


for _name in ["lt", "le", "gt", "ge", "eq", "ne", "neg", "invert", "iadd"]:
    _forward(f"__{_name}__")
for _name in OPERATORS:
    _forward(f"__{_name}__")
    _forward(f"__r{_name}__")


class Machine:
    """`memory` is what the device reports; `capacity`, if less, is what it can really give."""

    def __init__(self, order="shuffled", n_devices=1, memory=8 << 30, capacity=None):
        self.order, self.n_devices, self.memory = order, n_devices, memory
        self.capacity, self.used, self.device = capacity or memory, 0, 0
        self.counts, self.calls, self.uploads, self.downloads = Counter(), {}, [], []
        self.edit_source = lambda code: code
        self._owners = set()

    def reset_counts(self):
        self.counts.clear()
        self.uploads.clear()
        self.downloads.clear()

    def unwrap(self, value):
        if isinstance(value, DeviceArray):
            if value.device != self.device:
                raise ValueError(f"array on device {value.device} used on device {self.device}")
            return value.data
        if isinstance(value, np.ndarray):
            raise TypeError("a host array was passed where a device array is needed")
        return type(value)(map(self.unwrap, value)) if type(value) in (list, tuple) else value

    def wrap(self, data):
        data = owner = np.asarray(data)
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if id(owner) not in self._owners:
            if self.used + owner.nbytes > self.capacity:
                self.counts["out of memory"] += 1
                raise MemoryError(f"Out of memory allocating {owner.nbytes:,} bytes")
            self.counts["array operations"] += 1
            self.used += owner.nbytes
            self._owners.add(id(owner))
            weakref.finalize(owner, self._free, id(owner), owner.nbytes)
        return DeviceArray(self, data)

    def _free(self, owner, size):
        self._owners.discard(owner)
        self.used -= size

    def compute(self, function, *args, **kwargs):
        return self.wrap(
            function(*self.unwrap(args), **{k: self.unwrap(v) for k, v in kwargs.items()})
        )

    def upload(self, array):
        if isinstance(array, DeviceArray):
            return array if array.device == self.device else self.wrap(array.data.copy())
        if not array.dtype.isnative or array.dtype.itemsize > 8:
            raise ValueError(f"unsupported dtype {array.dtype}")
        self.counts["bytes up"] += array.nbytes
        self.uploads.append(array.shape)
        return self.wrap(np.array(array))

    def download(self, array):
        self.counts["synchronisations"] += 1
        self.counts["bytes down"] += array.data.nbytes
        self.downloads.append(array.shape)
        return array.data.copy()

    def _empty(self, shape, dtype):
        array = self.wrap(np.empty(shape, dtype))
        array.data.reshape(-1).view(np.uint8)[:] = 0xFF
        return array

    @contextmanager
    def _on_device(self, device):
        before, self.device = self.device, device
        try:
            yield
        finally:
            self.device = before

    def _raw_module(self, code, options):
        def get_function(name):
            def call(grid, block, args):
                self.counts["kernel launches"] += 1
                source = self.edit_source(code)
                compiler.launch(source, name, grid, block, self.unwrap(args), self.order)

            return self._recorded("cupy.RawKernel.__call__", call)

        return self._instance("cupy.RawModule", get_function=get_function)

    def _recorded(self, path, function):
        """Notes each form of call, so that a test can hold it against the real CuPy."""

        def call(*args, **kwargs):
            self.calls.setdefault(path, set()).add((len(args), tuple(kwargs)))
            return function(*args, **kwargs)

        return call

    def _instance(self, path, **members):
        return SimpleNamespace(**{k: self._recorded(f"{path}.{k}", v) for k, v in members.items()})

    def _module(self, name, functions, **members):
        module = ModuleType(name)
        vars(module).update(vars(self._instance(name, **functions)), **members)
        module.__spec__ = ModuleSpec(name, None)
        return module

    def modules(self):
        def lifted(function):
            return lambda *args, **kwargs: self.compute(function, *args, **kwargs)

        pool = self._instance(
            "cupy.cuda.MemoryPool",
            free_bytes=lambda: 0,
            used_bytes=lambda: self.used,
            get_limit=lambda: 0,
            free_all_blocks=lambda: None,
        )
        runtime = self._instance(
            "cupy.cuda.runtime",
            getDeviceCount=lambda: self.n_devices,
            getDevice=lambda: self.device,
            memGetInfo=lambda: (self.memory - self.used, self.memory),
            getDeviceProperties=lambda _: {"name": b"Emulated", "major": 8, "minor": 0},
            driverGetVersion=lambda: 12090,
            runtimeGetVersion=lambda: 12090,
        )
        plans = self._instance("cupy.fft._cache.PlanCache", clear=lambda: None)
        functions = {
            "asarray": self.upload,
            "asnumpy": self.download,
            "ascontiguousarray": lifted(np.ascontiguousarray),
            "empty": self._empty,
            "zeros": lifted(np.zeros),
            "RawModule": self._raw_module,
            "get_default_memory_pool": lambda: pool,
        }
        cupy = self._module(
            "cupy",
            functions,
            __version__="emulated",
            ndarray=DeviceArray,
            cuda=self._module("cupy.cuda", {"Device": self._on_device}, runtime=runtime),
            fft=SimpleNamespace(
                config=self._instance("cupy.fft.config", get_plan_cache=lambda: plans)
            ),
        )
        functions = {name: lifted(getattr(numpy_xp, name)) for name in ARRAY_FUNCTIONS}
        functions |= {"empty": self._empty, "from_dlpack": lambda array: array.__dlpack__()}
        xp = self._module(
            "array_api_compat.cupy",
            functions,
            fft=self._instance("array_api_compat.cupy.fft", rfft=lifted(np.fft.rfft)),
            **{name: getattr(np, name) for name in ("float32", "float64", "int8", "int64")},
        )
        return {"cupy": cupy, "array_api_compat.cupy": xp}
