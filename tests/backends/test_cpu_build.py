"""What numba makes of the CPU kernels."""

import re
from pathlib import Path

import numba
import numpy as np

from rstsf_gpu._backends.cpu.fisher import class_sums
from tests.helpers import run_python


def test_the_class_sums_are_vectorised():
    """The other hot loops are written in vectors; this one relies on the compiler."""
    options = {name: class_sums.targetoptions[name] for name in ("fastmath", "error_model")}
    fresh = numba.njit(**options)(class_sums.py_func)  # cached code cannot be inspected
    fresh(np.ones((1, 9), np.float32), np.ones(9), np.array([0, 9]))
    assert re.search(r"fadd reassoc <\d+ x double>", fresh.inspect_llvm(fresh.signatures[0]))


def test_a_cpu_without_wide_vectors_masks_or_gathers_gives_the_right_features():
    code = """if True:
        from rstsf_gpu._backends import get_backend
        from tests.backends.test_conformance import test_aggregations
        for n_series in (1, 21, 40):
            test_aggregations(get_backend("cpu"), n_series, [600, 30], False)
        print("checked")
    """
    root = str(Path(__file__).parents[2])
    assert run_python(code, NUMBA_CPU_NAME="generic", PYTHONPATH=root) == "checked\n"
