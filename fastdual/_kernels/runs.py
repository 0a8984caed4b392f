"""The layout of a table under its margins: runs of ones, along a row or down a diagonal.

Each block of columns lists its runs. No entry has an index of its own, so the layout is built in
no time, and the pass works in vectors.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from fastdual._kernels.arithmetic import NEGATIVE
from fastdual._kernels.compiler import inline, jit
from fastdual._kernels.fours import add_number, add_run, sum_of_run
from fastdual._kernels.margins import MOST_MARGINS, Bundles
from fastdual._kernels.response import BLOCK


class Runs(NamedTuple):
    columns: int
    block: int
    starts: Any  # one more than there are blocks
    rows: Any  # of each run's first entry
    offsets: Any  # its column within the block
    lengths: Any  # negative for a diagonal


@jit
def cut(bundles: Bundles, first_rows: Any, order: Any, layout: Runs) -> None:
    """Cut the bundles, in that order, into runs. Each advances its block's entry in `starts`.

    With no room for the runs, it only counts them.
    """
    edges, starts, columns = bundles
    for k in order:
        p, width = starts[k], edges[k + 1] - edges[k]
        while p < starts[k + 1]:
            row, j, length = first_rows[k], np.int64(columns[p]), width
            if width == 1:
                if columns[starts[k + 1] - 1] - j == starts[k + 1] - 1 - p:
                    length = starts[k + 1] - p
                while p + length < starts[k + 1] and columns[p + length] == j + length:
                    length += 1
            p += length if width == 1 else 1
            while length:
                at, piece = layout.starts[j // BLOCK], min(length, BLOCK - j % BLOCK)
                layout.starts[j // BLOCK] += 1
                if len(layout.rows):
                    layout.rows[at], layout.offsets[at] = row, j % BLOCK
                    layout.lengths[at] = piece if width == 1 else -piece
                row, j, length = row + piece * (width > 1), j + piece, length - piece


def gather(layout: Any, first: int, count: int, y: Any, block: Any, nodes: Any) -> None:
    """As `slices.gather`."""
    for c in range(uint64(count)):
        block[c] = 0.0
    index = first // BLOCK
    for p in range(uint64(layout.starts[index]), uint64(layout.starts[index + 1])):
        i, j, length = uint64(layout.rows[p]), uint64(layout.offsets[p]), layout.lengths[p]
        if length > 0:
            add_number(block, j, y[i], uint64(length))
        else:
            add_run(block, j, y, i, uint64(-length))


def scatter(
    layout: Any, first: int, count: int, block: Any, out: Any, nodes: Any, kind: int
) -> None:
    """As `slices.scatter`."""
    if kind == NEGATIVE:
        return
    index = first // BLOCK
    for p in range(uint64(layout.starts[index]), uint64(layout.starts[index + 1])):
        i, j, length = uint64(layout.rows[p]), uint64(layout.offsets[p]), layout.lengths[p]
        if length > 0:
            out[i] += sum_of_run(block, j, uint64(length))
        else:
            add_run(out, i, block, j, uint64(-length))


@inline
def _columns(layout: Runs, index: int) -> tuple[Any, Any]:
    """The number of rows in each column of a block, and those rows, which rise."""
    sizes = np.zeros(min(BLOCK, layout.columns - index * BLOCK), np.int64)
    rows = np.empty((BLOCK, MOST_MARGINS), np.uint32)
    for p in range(layout.starts[index], layout.starts[index + 1]):
        for c in range(abs(layout.lengths[p])):
            j = layout.offsets[p] + c
            rows[j, sizes[j]] = layout.rows[p] + c * (layout.lengths[p] < 0)
            sizes[j] += 1
    return sizes, rows


@jit
def gram(layout: Runs, begin: int, end: int, h: Any, chosen: Any, out: Any) -> None:
    """As `slices.gram`."""
    place, scales, base = chosen
    for index in range(begin, end):
        sizes, rows = _columns(layout, index)
        for j in range(len(sizes)):
            for a in range(sizes[j]):
                one = rows[j, a]
                for b in range(a, sizes[j] if place[one] >= 0 else 0):
                    other = rows[j, b]
                    if place[other] >= 0:
                        term = scales[one] * h[index * BLOCK + j] * scales[other]
                        out[base[place[one]] + place[other]] += term


@jit
def unpack(layout: Runs, spare: int, starts: Any, rows: Any, values: Any) -> None:
    """As `slices.unpack`."""
    for index in range(len(layout.starts) - 1):
        sizes, found = _columns(layout, index)
        for c in range(len(sizes)):
            j = index * BLOCK + c
            starts[j + 1] = starts[j] + sizes[c]
            for k in range(sizes[c]):
                rows[starts[j] + k], values[starts[j] + k] = found[c, k], 1.0
