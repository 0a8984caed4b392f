"""A layout for indicators of categorical variables, as in a survey.

Variables are crossed in groups, and a column names one cell of each group's joint table. A pass
runs on those cells as rows of `slices`, so it makes one load and one store a group, not a variable.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from fastdual._kernels.compiler import inline, jit
from fastdual._kernels.slices import WIDTH, Slices


class Joint(NamedTuple):
    cells: Slices  # in the user's order; each column has one entry a group
    starts: Any  # where each cell's rows begin
    rows: Any


@jit
def next_rows(first: int, last: int, starts: Any, indices: Any, nearest: Any) -> None:
    """Lower `nearest[i]` to the first later row that shares one of these columns with row i."""
    for j in range(uint64(first), uint64(last)):
        begin, end = uint64(starts[j]), uint64(starts[j + uint64(1)])
        for p in range(begin + uint64(1), end):
            i = uint64(indices[p - uint64(1)])
            if indices[p] < nearest[i]:
                nearest[i] = indices[p]


@jit
def fill(cells: Slices, first: int, last: int, matrix: Any, digits: Any, origins: Any) -> None:
    """Name the cells of columns `first` to `last`.

    Row i adds `digits[w, i]` to word w, which holds the cells of four groups in 16 bits each.
    """
    starts, indices = matrix
    groups = (cells.starts[1] - cells.starts[0]) // WIDTH
    for begin in range(first, last, 1024):
        for w in range(len(origins)):
            digit, fields = digits[w], min(4, groups - 4 * w)
            for j in range(begin, min(begin + 1024, last)):
                word = origins[w]
                for p in range(uint64(starts[uint64(j)]), uint64(starts[uint64(j + 1)])):
                    word += digit[uint64(indices[p])]
                at = ((j >> 3) * groups + 4 * w) * WIDTH + (j & 7)
                for field in range(fields):
                    cells.rows[uint64(at + field * WIDTH)] = word >> uint64(16 * field)


@jit
def spread(layout: Joint, y: Any, out: Any) -> None:
    """Each cell's sum of y."""
    for cell in range(len(layout.starts) - 1):
        total = 0.0
        for p in range(layout.starts[cell], layout.starts[cell + 1]):
            total += y[layout.rows[p]]
        out[cell] = total


@jit
def collect(layout: Joint, sums: Any, out: Any) -> None:
    """Add each cell's sum to its rows."""
    for cell in range(len(layout.starts) - 1):
        for p in range(layout.starts[cell], layout.starts[cell + 1]):
            out[layout.rows[p]] += sums[cell]


@inline
def _column(layout: Joint, j: int, out: Any) -> int:
    """Write column j's rows, in no order, and return how many there are."""
    cells, size = layout.cells, 0
    for q in range(cells.starts[j >> 3] + (j & 7), cells.starts[(j >> 3) + 1], WIDTH):
        cell = uint64(cells.rows[uint64(q)])
        for p in range(uint64(layout.starts[cell]), uint64(layout.starts[cell + uint64(1)])):
            out[uint64(size)] = layout.rows[p]
            size += 1
    return size


@jit
def gram(layout: Joint, begin: int, end: int, h: Any, chosen: Any, out: Any) -> None:
    """As `slices.gram`."""
    place, scales, base = chosen
    rows = np.empty(len(place), np.int64)
    kept, values = np.empty(len(base), np.int64), np.empty(len(base))
    for j in range(begin * layout.cells.block, min(end * layout.cells.block, layout.cells.columns)):
        size = 0
        for k in range(uint64(_column(layout, j, rows))):
            i = uint64(rows[k])
            if place[i] >= 0:
                kept[uint64(size)], values[uint64(size)] = place[i], scales[i]
                size += 1
        for a in range(uint64(size)):
            scaled = values[a] * h[j]
            for b in range(a, uint64(size)):
                low, high = min(kept[a], kept[b]), max(kept[a], kept[b])
                out[uint64(base[uint64(low)] + high)] += scaled * values[b]


@jit
def unpack(layout: Joint, spare: int, starts: Any, rows: Any, values: Any) -> None:
    """As `slices.unpack`."""
    values[:] = 1.0
    for j in range(layout.cells.columns):
        starts[j + 1] = starts[j] + _column(layout, j, rows[starts[j] :])
        for p in range(starts[j] + 1, starts[j + 1]):
            while p > starts[j] and rows[p - 1] > rows[p]:
                rows[p - 1], rows[p] = rows[p], rows[p - 1]
                p -= 1
