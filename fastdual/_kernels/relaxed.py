"""Passes over a dense table whose row sums are not given, but follow from the multipliers.

The table is ``weights[i] * kernel[i, j] * scales[j]``. Lanes are as in `table`.
"""

from typing import Any

import numpy as np
from numba import prange

from fastdual._kernels.arithmetic import add
from fastdual._kernels.compiler import inline, jit, parallel
from fastdual._kernels.table import State

ROW_SUMS, COLUMN_SUMS, MOMENTS = range(3)


@jit
def scan_lane(lane: int, task: int, kernel: Any, weights: Any, state: State) -> None:
    """MOMENTS gives the Hessian's diagonal and row sums, from `state.rows`: see `_moments`."""
    first, last, scales = state.cuts[lane], state.cuts[lane + 1], state.scales
    state.columns[lane] = 0.0
    columns = state.columns[lane, 0]
    if task == MOMENTS:
        for i in range(first, last):
            _moments(kernel[i], weights[i], state.rows[0, i], state.rows[1, i], lane, state)
        return
    # Four rows at a time share each load of a column's figure. The last row fills up the last four.
    for i in range(first, last, 4):
        i1, i2, i3 = min(i + 1, last - 1), min(i + 2, last - 1), min(i + 3, last - 1)
        r0, r1, r2, r3 = kernel[i], kernel[i1], kernel[i2], kernel[i3]
        if task == ROW_SUMS:
            s0 = s1 = s2 = s3 = 0.0
            for j in range(len(scales)):
                s0, s1 = add(s0, r0[j] * scales[j]), add(s1, r1[j] * scales[j])
                s2, s3 = add(s2, r2[j] * scales[j]), add(s3, r3[j] * scales[j])
            state.sums[i], state.sums[i1], state.sums[i2], state.sums[i3] = s0, s1, s2, s3
        else:
            w0, w1 = weights[i], weights[i1] * (i1 > i)
            w2, w3 = weights[i2] * (i2 > i1), weights[i3] * (i3 > i2)
            for j in range(len(scales)):
                columns[j] += (w0 * r0[j] + w1 * r1[j] + w2 * r2[j] + w3 * r3[j]) * scales[j]


@inline
def _moments(row: Any, weight: float, yields: float, held: float, lane: int, state: State) -> None:
    """Of a row's share `yields` that its sum may follow, and the rest over that sum, `held`."""
    diagonal, sums, scales = state.columns[lane, 0], state.columns[lane, 1], state.scales
    for j in range(len(row)):
        x = row[j] * scales[j] * weight
        diagonal[j] += x * max(1.0 - held * x, 1e-14)
        sums[j] += x * yields


@parallel
def scan(task: int, kernel: Any, weights: Any, state: State) -> None:
    for lane in prange(len(state.columns)):
        scan_lane(np.int64(lane), task, kernel, weights, state)
