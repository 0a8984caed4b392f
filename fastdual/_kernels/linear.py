"""The response that turns the fused pass into a product with ``A diag(weights) A.T``."""

from typing import Any

from numba import carray

from fastdual._kernels.response import parameter, response


@response
def scaled_slopes(block: Any, count: int, table: Any, slots: Any, first: int, _: float) -> float:
    s, weights = carray(block, count), parameter(table, slots, 0, first, count)
    for j in range(count):
        s[j] *= weights[j]
    return 0.0
