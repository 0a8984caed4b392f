"""``L D L.T`` of a banded ``A diag(weights) A.T``, by rotations that never form that product.

They are Gentleman's, without square roots. `band[k]` is D's entry k, then L's column under it.
"""

from typing import Any

import numpy as np

from fastdual._kernels.compiler import jit


@jit
def factor(A: Any, weights: Any, scales: Any, band: Any) -> None:
    """Rotate A's columns into a diagonal `band`. They must be sorted by their first rows."""
    (starts, rows, values), width = A, band.shape[1]
    column = np.empty(width)
    for j in range(len(weights)):
        first, weight = rows[starts[j]], weights[j]
        column[:] = 0.0
        for p in range(starts[j], starts[j + 1]):
            column[rows[p] - first] = values[p] * scales[rows[p]]
        for k in range(min(width, len(band) - first)):
            line, top = band[first + k], column[k]
            pivot = line[0] + weight * top * top
            kept, taken = line[0] / pivot, weight * top / pivot
            line[0], weight = pivot, weight * kept
            for r in range(1, width - k):
                entry = column[k + r]
                column[k + r] = entry - top * line[r]
                line[r] = kept * line[r] + taken * entry


@jit
def solve(band: Any, v: Any) -> None:
    """Overwrite v, which is padded with a band's width of zeros."""
    size, width = band.shape
    for k in range(size):
        for r in range(1, width):
            v[k + r] -= band[k, r] * v[k]
    for k in range(size - 1, -1, -1):
        total = v[k] / band[k, 0]
        for r in range(1, width):
            total -= band[k, r] * v[k + r]
        v[k] = total
