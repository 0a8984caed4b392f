"""The sums of one margin of a scaled table, from slices whose columns have one entry a margin."""

from typing import Any

import numpy as np
from numba import prange, uint64

from fastdual._kernels.compiler import jit, parallel
from fastdual._kernels.slices import WIDTH, _eight, _eight_rows


@jit
def margin_lane(lane: int, layout: Any, x: Any, scales: Any, margin: Any, partials: Any) -> None:
    """Sum x, times the scales of its other rows, into the rows of one margin.

    `margin` is its position within a column, its first row, and the row after its last.
    """
    position, first, last = margin
    out, pieces, lanes = partials[lane], len(layout.starts) - 1, len(partials)
    for i in range(first, last):
        out[i] = 0.0
    for piece in range(pieces * lane // lanes, pieces * (lane + 1) // lanes):
        p, end = uint64(layout.starts[piece]), uint64(layout.starts[piece + 1])
        own = p + uint64(WIDTH * position)
        x0, x1, x2, x3, x4, x5, x6, x7 = _eight(x, uint64(WIDTH * piece))
        while p < end:
            if p != own:
                i = _eight_rows(layout, p)
                x0, x1 = x0 * scales[i[0]], x1 * scales[i[1]]
                x2, x3 = x2 * scales[i[2]], x3 * scales[i[3]]
                x4, x5 = x4 * scales[i[4]], x5 * scales[i[5]]
                x6, x7 = x6 * scales[i[6]], x7 * scales[i[7]]
            p += uint64(WIDTH)
        i, values = _eight_rows(layout, own), (x0, x1, x2, x3, x4, x5, x6, x7)
        for c in range(WIDTH):
            out[i[c]] += values[c]


@parallel
def margin_sums(layout: Any, x: Any, scales: Any, margin: Any, partials: Any) -> None:
    for lane in prange(len(partials)):
        margin_lane(np.int64(lane), layout, x, scales, margin, partials)
