"""A sweep of proportional fitting, which reads x from memory once.

The columns are cut into slabs, which only the last margin's rows cross. All the steps of a sweep
are taken on one slab while it is in cache, and each lane keeps to its own slabs.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange, uint64

from fastdual._kernels.arithmetic import exp
from fastdual._kernels.compiler import jit, parallel
from fastdual._kernels.fours import add_run, multiply_by_number, multiply_run, sum_of_run
from fastdual._kernels.logarithm import logarithms
from fastdual._kernels.margins import Bundles
from fastdual._kernels.slices import seek

# Multiply x by the rows' values; add x to them; or set them to the ratios that fit x, and do so.
_MULTIPLY, _ADD, _FIT = np.arange(3)


class Slabs(NamedTuple):
    columns: Any  # where each slab begins, and one more
    bundles: Any  # the same, in the bundles of each margin but the last


class Fit(NamedTuple):
    """Rows are in the order of the bundles."""

    cuts: Any  # the slabs at which lanes begin
    x: Any
    targets: Any  # NaN leaves a row free
    logs: Any  # of all that each row has multiplied x by
    change: Any  # in them: before a sweep, what x has yet to get; after it, what the sweep made
    ratios: Any
    sums: Any  # by lane, of the last margin's rows


@jit
def _walk(bundles: Any, x: Any, targets: Any, values: Any, task: int) -> None:
    # A helper with branches would count references to its arrays at every row.
    edges, begins, ends, columns = bundles
    for k in range(uint64(len(begins))):
        i, width = uint64(edges[k]), uint64(edges[k + uint64(1)] - edges[k])
        begin, end = uint64(begins[k]), uint64(ends[k])
        if width == 1 and begin < end:
            j, size, value = uint64(columns[begin]), end - begin, values[i]
            unbroken = uint64(columns[end - uint64(1)]) - j < size
            if task != _MULTIPLY:
                total = other = 0.0
                if unbroken:
                    total = sum_of_run(x, j, size)
                else:
                    for p in range(begin, end):
                        total, other = other, total + x[columns[p]]
                if task == _ADD:
                    values[i] += total + other
                    continue
                values[i] = value = 1.0 if np.isnan(targets[i]) else targets[i] / (total + other)
            if unbroken:
                multiply_by_number(x, j, value, size)
            else:
                for p in range(begin, end):
                    x[columns[p]] *= value
            continue
        if task == _FIT:
            for r in range(i, i + width):
                values[r] = 0.0
        if task != _MULTIPLY:
            for p in range(begin, end):
                add_run(values, i, x, uint64(columns[p]), width)
        if task == _FIT:
            for r in range(i, i + width):
                values[r] = 1.0 if np.isnan(targets[r]) else targets[r] / values[r]
        if task != _ADD:
            for p in range(begin, end):
                multiply_run(x, uint64(columns[p]), values, i, width)


@jit
def sweep_lane(lane: int, bundles: Bundles, slabs: Slabs, fit: Fit) -> None:
    """Give x the `change` of all margins but the first, fit all but the last, and sum that one."""
    (edges, starts, columns), (cuts, x, targets, logs, change, ratios, sums) = bundles, fit
    last = slabs.bundles[-1, -1]
    begins, ends = np.empty(len(edges) - 1 - last, np.int64), starts[last:-1].copy()
    for k in range(len(ends)):
        ends[k] = seek(columns, ends[k], starts[last + k + 1], slabs.columns[cuts[lane]])
    crossing, factors = (edges[last:] - edges[last], begins, ends, columns), np.empty(sums.shape[1])
    for r in range(uint64(len(factors))):
        factors[r], sums[lane, r] = exp(change[uint64(edges[last]) + r]), 0.0
    for slab in range(cuts[lane], cuts[lane + 1]):
        for k in range(len(ends)):
            begins[k] = ends[k]
            ends[k] = seek(columns, ends[k], starts[last + k + 1], slabs.columns[slab + 1])
        _walk(crossing, x, targets, factors, _MULTIPLY)
        for task in _MULTIPLY, _FIT:
            for margin in range(task == _MULTIPLY, len(slabs.bundles)):
                k, stop = slabs.bundles[margin, slab], slabs.bundles[margin, slab + 1]
                own = edges[k:], starts[k:stop], starts[k + 1 :], columns
                begin, end = uint64(edges[k]), uint64(edges[stop])
                if task == _MULTIPLY:
                    for r in range(begin, end):
                        ratios[r] = exp(change[r])
                _walk(own, x, targets, ratios, task)
                if task == _FIT:
                    logarithms(ratios[begin:end], change[begin:end])
                    for r in range(begin, end):
                        logs[r] += change[r]
        _walk(crossing, x, targets, sums[lane], _ADD)


@parallel
def sweep(bundles: Bundles, slabs: Slabs, fit: Fit) -> None:
    for lane in prange(len(fit.sums)):
        sweep_lane(np.int64(lane), bundles, slabs, fit)
