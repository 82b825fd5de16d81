"""`rstsf-gpu doctor`: versions, backends and their self-tests."""

import platform
import sys
from importlib.metadata import version

from rstsf_gpu import __version__
from rstsf_gpu._backends.checks import WrongAnswer
from rstsf_gpu._backends.cpu.cache import processor_name
from rstsf_gpu._backends.cpu.compiling import HELPER_BYTES, compile_ahead
from rstsf_gpu._backends.cpu.self_test import all_subjects, verify
from rstsf_gpu._backends.cuda.probe import CudaMissing, open_device
from rstsf_gpu._machine import count_threads, format_bytes, parse_memory
from rstsf_gpu._running.devices import get_backend
from rstsf_gpu._running.gpu_self_test import CudaBusy

PACKAGES = ("numpy", "numba", "llvmlite", "scikit-learn", "array-api-compat")


def doctor(only_device: int | None = None) -> int:
    """Fails only if a processor or a GPU gives wrong answers, or a GPU is too old."""
    print(f"rstsf-gpu {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES))
    print("reference: available")
    works = [_report_cpu(), _report_gpus(only_device)]
    return 0 if all(works) else 1


def _report_cpu() -> bool:
    try:
        compile_ahead(all_subjects(), min(count_threads(-1), parse_memory(None) // HELPER_BYTES))
        for subject in all_subjects():
            verify(*subject)
    except WrongAnswer as error:
        print(f"cpu: {processor_name()}. {error}")
        return False
    resources = f"{count_threads(-1)} threads, max_memory {format_bytes(parse_memory(None))}"
    print(f"cpu: available, {resources}; {processor_name()}. Self-test passed.")
    return True


def _report_gpus(only_device: int | None) -> bool:
    try:
        open_device(None)
    except CudaMissing as error:
        print(f"cuda: not available, so no self-test. {error}")
        return True
    cupy = sys.modules["cupy"]
    runtime = cupy.cuda.runtime
    versions = f"runtime {runtime.runtimeGetVersion()}, driver {runtime.driverGetVersion()}"
    print(f"cupy {cupy.__version__}, CUDA {versions}")
    all_work = True
    devices = range(runtime.getDeviceCount()) if only_device is None else [only_device]
    for device in devices:
        try:
            free = get_backend(f"cuda:{device}").free_memory()
            outcome = f"Self-test passed; {format_bytes(free)} free."
        except (CudaBusy, MemoryError) as error:
            outcome = str(error)
        except RuntimeError as error:
            outcome = str(error)
            all_work = False
        card = runtime.getDeviceProperties(device)
        architecture = f"sm_{card['major']}{card['minor']}"
        print(f"cuda:{device}: {card['name'].decode()}, {architecture}. {outcome}")
    return all_work
