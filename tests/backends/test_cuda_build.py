"""The real NVRTC and the real CuPy, as far as they go without a device."""

import inspect
import re
from functools import reduce
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

from rstsf_gpu import MultiScaleRSTSFClassifier, RSTSFTransformer
from rstsf_gpu._backends import get_backend
from rstsf_gpu._backends.cuda.source import operations, source
from rstsf_gpu._cli.main import main
from tests.emulator import compiler, emulated_gpu, nvrtc
from tests.helpers import need, shifted, small


@pytest.fixture(autouse=True)
def _cupy():
    need(find_spec("cupy"), "CuPy: install the [nvrtc] extra")


@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
def test_kernels_compile_cleanly(architecture):
    assert operations()
    for operation in operations():
        cubin, log = nvrtc.compile_operation(operation, architecture)
        used = nvrtc.resources(log)
        assert cubin
        assert "warning" not in log.lower(), log
        assert set(used) == set(compiler.signatures(source(operation)))
        for kernel, figures in used.items():
            assert figures["spill stores"] == figures["spill loads"] == figures["stack"] == 0, (
                kernel
            )
            assert figures["shared"] <= 48 * 1024


def signature_of(function):
    """Compiled functions state their signature in the first line of their docstring."""
    try:
        return inspect.signature(function)
    except ValueError:
        text = re.search(r"\((.*)\)", function.__doc__.splitlines()[0])[1].replace("\\*", "*")
        text = re.sub(r"\b(str|tuple|bool|int|Py_ssize_t) (?=\w)", "", text)
        return inspect.signature(eval(f"lambda {text}: None"))


def test_every_cupy_call_exists_with_that_signature(capsys):
    X, y = shifted(20, 24)
    X = np.stack([X] * 9, axis=1)
    X[::2, :, 20:] = np.nan
    with emulated_gpu() as machine:
        on_device = machine.upload(X)
        options = {
            "backend": "cuda",
            "n_intervals": 1,
            "aggregations": ["mean"],
            "standardize_search": True,
        }
        small(MultiScaleRSTSFClassifier, unequal_length="pad", **options).fit(on_device, y).predict(
            on_device
        )
        RSTSFTransformer(**options).fit_transform(X, y)
        main(["doctor"])
        with pytest.raises(MemoryError), get_backend("cuda").activate():
            raise MemoryError
        machine.calls["cupy.cuda.MemoryPool.used_bytes"] = {
            (0, ())
        }  # called only under a pool limit
    assert "Self-test passed" in capsys.readouterr().out
    assert len(machine.calls) > 40

    for path, forms in machine.calls.items():
        root = "array_api_compat.cupy" if path.startswith("array_api_compat") else "cupy"
        function = reduce(getattr, path.removeprefix(f"{root}.").split("."), import_module(root))
        signature = signature_of(function)
        for n_args, keywords in forms:
            signature.bind(
                *range(n_args + ("self" in signature.parameters)), **dict.fromkeys(keywords)
            )
