"""MATLAB's `.mat`, of every version."""

import io
import warnings
from typing import Any

import numpy as np
import scipy.io

from . import formats, matlab_5, matlab_73
from .allowance import Allowance, Budget
from .libraries import damage, require
from .matlab_values import named_arrays


def load_matlab(content: bytes, kind: str, allowance: Allowance) -> dict[str, np.ndarray]:
    """The variables, with the fields of structs among them. Vectors have one axis."""
    budget = Budget(allowance, "unpacking it", "If it is sound, save it uncompressed.")
    h5py = require("h5py", kind, "recordings") if kind == formats.MAT_73 else None
    with damage("MAT"):
        if kind == formats.MAT_4:
            variables = _read_version_4(content)
        elif kind == formats.MAT_73:
            variables = matlab_73.read_variables(h5py, content, budget)
        else:
            variables = matlab_5.read_variables(content, budget)
        return named_arrays(variables)


def _read_version_4(content: bytes) -> dict[str, Any]:
    """It has only matrices, and none is packed."""
    with warnings.catch_warnings(action="error"):
        return scipy.io.loadmat(io.BytesIO(content), squeeze_me=True)
