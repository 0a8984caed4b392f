"""Entropy's pass on a forest of ones, with no exponential for a column.

x is its value at y = 0 times one factor for each of its rows, so a node is its parent times a
factor. Without a call to the response, each leaf is gathered and scattered in one loop.
"""

from typing import Any

import numpy as np
from numba import prange, uint64

from fastdual._kernels.compiler import jit, parallel
from fastdual._kernels.response import BLOCK
from fastdual._kernels.sweep import MASS, VALUE

# A factor is 0 or at least `LEAST_FACTOR`, so a product cannot underflow without first being tiny.
LEAST_FACTOR, _TINY = 1e-100, 1e-200


@jit
def products_lane(lane: int, layout: Any, work: Any, origin: Any) -> None:
    """`work.y` holds the factors. `VALUE` counts the nodes that came near to underflow."""
    out, factors, half = work.partials[lane], work.y, work.scratch.shape[1] // 2
    nodes, sums = work.scratch[lane, :half], work.scratch[lane, half:]
    out[:] = 0.0
    nodes[0], tiny = 1.0, 0
    for block in range(work.cuts[lane], work.cuts[lane + 1]):
        begin, size = uint64(layout.starts[block]), layout.starts[block + 1] - layout.starts[block]
        for v in range(uint64(size)):
            parent, row = layout.parents[begin + v], layout.rows[begin + v]
            nodes[v + uint64(1)] = nodes[parent] * factors[row]
        for v in range(uint64(size + 1)):
            tiny += (nodes[v] > 0) & (nodes[v] < _TINY)
            sums[v] = 0.0
        for j in range(uint64(block * BLOCK), uint64(min((block + 1) * BLOCK, layout.columns))):
            parent, row = layout.leaf_parents[j], layout.leaf_rows[j]
            x = nodes[parent] * factors[row] * origin[j]
            out[row] += x
            sums[parent] += x
        for back in range(uint64(size)):
            v = uint64(size) - back
            p, x = begin + v - uint64(1), sums[v]
            parent, row = layout.parents[p], layout.rows[p]
            out[row] += x
            sums[parent] += x
        out[MASS] += sums[0]
    out[VALUE] = tiny


@parallel
def products(layout: Any, work: Any, origin: Any) -> None:
    for lane in prange(len(work.partials)):
        products_lane(np.int64(lane), layout, work, origin)
