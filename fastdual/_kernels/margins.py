"""Rows of equal entries, sorted into margins whose rows share no column.

In a full table, neighbouring rows are one row moved along by a column at a time. Such a bundle
keeps the columns of its first row alone, and is summed and scaled in vectors.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from fastdual._kernels.compiler import inline, jit

MOST_MARGINS = 16
_WIDEST = 1024  # rows in a bundle, whose sums stay in the first-level cache


class Bundles(NamedTuple):
    edges: Any  # where each bundle's rows begin, and one more
    starts: Any  # where the columns of its first row begin, and one more
    columns: Any


@inline
def _width(order: Any, at: int, starts: Any, indices: Any) -> int:
    """How many rows from `order[at]` make a bundle."""
    first = indices[starts[order[at]] : starts[order[at] + 1]]
    most = min(_WIDEST, len(order) - at)
    for p in range(1, len(first)):
        most = min(most, first[p] - first[p - 1])
    for width in range(1, most):
        row, others = indices[starts[order[at + width]] : starts[order[at + width] + 1]], 0
        if len(row) != len(first) or row[0] != first[0] + width:
            return width
        for p in range(len(row)):
            others |= (row[p] - first[p]) ^ width
        if others:
            return width
    return most


@jit
def colour(order: Any, starts: Any, indices: Any, n: int, edges: Any, margins: Any) -> int:
    """Bundle the rows in that order, each into the first margin that has none of its columns.

    Returns the number of bundles, or 0 as soon as they need too many margins.
    """
    taken, count = np.zeros(n, np.uint16), 0
    while edges[count] < len(order):
        row, width = order[edges[count]], _width(order, edges[count], starts, indices)
        seen = margin = 0
        for p in range(uint64(starts[row]), uint64(starts[row + 1])):
            j = uint64(indices[p])
            seen |= taken[j]
            for c in range(j + uint64(1), j + uint64(width)):
                seen |= taken[c]
        while seen >> margin & 1:
            margin += 1
        if margin == MOST_MARGINS:
            return 0
        for p in range(uint64(starts[row]), uint64(starts[row + 1])):
            j = uint64(indices[p])
            taken[j] |= 1 << margin
            for c in range(j + uint64(1), j + uint64(width)):
                taken[c] |= 1 << margin
        edges[count + 1], margins[count] = edges[count] + width, margin
        count += 1
    return count


@jit
def copy_rows(rows: Any, starts: Any, indices: Any, bundles: Bundles) -> None:
    for k, row in enumerate(rows):
        source, target = uint64(starts[row]), uint64(bundles.starts[k])
        for p in range(uint64(starts[row + 1]) - source):
            bundles.columns[target + p] = indices[source + p]
