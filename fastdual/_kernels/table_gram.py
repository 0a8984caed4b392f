"""The Gram matrix of a dense table's largest entries."""

from typing import Any

import numpy as np
from numba import uint64

from fastdual._kernels.compiler import jit


@jit
def largest(kernel: Any, row_scales: Any, scales: Any, threshold: float, kept: Any) -> bool:
    """Write the scaled entries above `threshold` to `kept`, a CSR triple; false if it is full."""
    starts, indices, values = kept
    count = uint64(0)
    for i in range(len(kernel)):
        row, scale = kernel[i], row_scales[i]
        if count + len(row) > len(values):
            return False
        for j in range(len(row)):
            indices[count] = j
            values[count] = value = row[j] * scales[j] * scale
            count += uint64(value > threshold)
        starts[i + 1] = count
    return True


@jit
def subtract_gram(
    columns: Any, kept: Any, transpose: Any, place: Any, base: Any, out: Any, least: float
) -> None:
    """Take ``Z.T @ Z + least`` from those columns of a lower triangle, below its diagonal.

    `transpose` is `kept` by columns, with each entry's position for its value.
    Column j of Z is row ``place[j]`` of the triangle, unless it has no entries.
    """
    starts, indices, values = kept
    firsts, rows, positions = transpose
    sums = np.zeros(len(place))
    for j in columns:
        for slot in range(firsts[j], firsts[j + 1]):
            position = uint64(positions[slot])
            value = values[position]
            for k in range(position + uint64(1), uint64(starts[rows[slot] + 1])):
                sums[indices[k]] += value * values[k]
        column = base[place[j]]
        for k in range(j + 1, len(place)):
            if place[k] >= 0:
                out[column + place[k]] -= sums[k] + least
            sums[k] = 0.0
