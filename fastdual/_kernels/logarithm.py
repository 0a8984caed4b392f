"""`np.log` for long vectors. Without AVX-512 NumPy's is scalar, and costs more than a pass."""

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels.compiler import jit
from fastdual._kernels.table import log

_LONG = 10_000


@jit
def _logs(values: Floats, out: Floats) -> None:
    for j in range(len(values)):
        value = values[j]
        result = log(value)
        result = result if value < np.inf else value
        result = result if value >= 0 else np.nan
        out[j] = -np.inf if value == 0 else result


def logarithm(values: Floats) -> Floats:
    if values.size < _LONG:
        return np.log(values)
    values, out = np.require(values, requirements=["C", "A", "W"]), np.empty(len(values))
    _logs(values, out)
    return out
