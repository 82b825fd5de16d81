"""What the method passes to the kernels, for shapes that nobody thought of."""

import pytest

from tests.helpers import run_python
from tests.random_shapes import check_case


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


@pytest.mark.parametrize("seed", range(4))
def test_on_a_gpu(cupy, seed):
    check_case(seed, "cuda", most_values=10_000)
