"""The positive cells of a table, as rows of 64-bit words."""

from typing import Any

import numpy as np
from numba import uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from fastdual._kernels.compiler import inline, jit


@inline
def _unpack(words: Any, columns: Any) -> Any:
    count = uint64(0)
    for w in range(uint64(len(words))):
        bits = words[w]
        while bits:
            columns[count] = w * uint64(64) + trailing_zeros(bits)
            count, bits = count + uint64(1), bits & (bits - uint64(1))
    return count


@jit
def column_sums(support: Any, held: Any, v: Any) -> Any:
    """Over each column's cells: their number, their rows' `held`, and that times the row's v."""
    out, columns = np.zeros((len(v), 3)), np.empty(len(v), np.uint32)
    for i in range(len(support)):
        count, total = _unpack(support[i], columns), 0.0
        for k in range(count):
            total += v[columns[k]]
        for k in range(count):
            j = columns[k]
            out[j, 0] += 1.0
            out[j, 1] += held[i]
            out[j, 2] += held[i] * total
    return out


@jit
def sample(support: Any, row_chances: Any, column_chances: Any, out: Any) -> int:
    """Keep each cell with the sum of its lines' chances, evenly down each column.

    `out` gets the rows, columns and weights, which make up for the cells left out.
    """
    (rows, ends, weights), n, kept = out, len(column_chances), 0
    due, columns = np.arange(n) * 0.6180339887498949 % 1.0, np.empty(n, np.uint32)
    for i in range(len(support)):
        for k in range(_unpack(support[i], columns)):
            j = columns[k]
            chance = min(row_chances[i] + column_chances[j], 1.0)
            due[j] += chance
            if due[j] >= 1.0:
                due[j] -= 1.0
                rows[kept], ends[kept], weights[kept] = i, j, 1 / chance
                kept += 1
    return kept
