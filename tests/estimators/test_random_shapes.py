"""What the method passes to the kernels, for shapes that nobody thought of."""

from itertools import count, islice

import pytest

from tests.helpers import run_python
from tests.random_shapes import check_case, draw_case

MOST_VALUES = 10_000


def test_on_kernels_that_check_their_bounds():
    run_python(
        "from tests.random_shapes import check_case\n"
        "for seed in range(40): check_case(seed)\n"
        # The checks are on: this reads a row that is not there.
        "import numpy as np, pytest; from rstsf_gpu._backends.cpu import CpuBackend\n"
        "rows, third = np.ones((2, 20), 'f4'), np.array([2])\n"
        "with pytest.raises(IndexError): CpuBackend().copy_rows(rows, third, rows, third - 2)",
        NUMBA_BOUNDSCHECK="1",
    )


def is_telling(seed):
    """So that the few slow cases each reach the families' kernels."""
    estimator, X, y, *_ = draw_case(seed, MOST_VALUES)
    longest = max(one.shape[1] for one in X)
    return "Multi" in type(estimator).__name__ and len(y) > 4 and len(set(y)) > 1 and longest > 100


@pytest.mark.parametrize("seed", [*islice(filter(is_telling, count()), 4)])
def test_on_a_gpu(cupy, seed):
    check_case(seed, "cuda", MOST_VALUES)
