"""What the real NVRTC and assembler make of the kernels."""

from importlib.util import find_spec

import pytest

from rstsf_gpu._backends.cuda.source import source
from tests.emulator import nvrtc
from tests.emulator.arguments import signatures
from tests.helpers import need


@pytest.fixture(autouse=True)
def _cupy():
    need(find_spec("cupy"), "CuPy: install the [nvrtc] extra")


@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
def test_kernels_compile_cleanly(architecture):
    cubin, log = nvrtc.compile_kernels(architecture)
    used = nvrtc.resources(log)
    assert cubin
    assert "warning" not in log.lower(), log
    assert set(used) == set(signatures(source()))
    for kernel, figures in used.items():
        assert figures["spill stores"] == figures["spill loads"] == figures["stack"] == 0, kernel
        assert figures["shared"] <= 48 * 1024
        assert figures["registers"] <= 128, kernel  # or a block of 512 threads could not start
