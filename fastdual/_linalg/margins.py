"""Finding the margins of a table among A's rows, whatever their order and units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastdual._arrays import Floats, Integers
from fastdual._kernels import columns, scan
from fastdual._kernels import margins as kernels
from fastdual._problem.dense import DenseMatrix
from fastdual._problem.matrix import Compressed

# Fewer rows are factored in no time. On two margins quasi-Newton steps do as well as sweeps, and
# keep the symmetry of a symmetric table.
_LEAST_ROWS, _LEAST_DEPTH = 1000, 2.5
# The nanoseconds of a sweep, for each entry, each column that is looked up, and each row.
_ENTRY, _LOOK_UP, _ROW = 0.5, 1.0, 20.0
_SAMPLE = 1024  # of the columns


class Margins(NamedTuple):
    """Sets of rows that share no column, the largest first. Empty rows are in none."""

    rows: Integers  # A's row at each place
    entries: Floats  # the one value in that row
    bundles: kernels.Bundles
    second: int  # the bundles at which the second margin and the last begin
    last: int
    work: float


def _orders(rows: Integers, starts: Integers, indices: Integers) -> Iterator[Integers]:
    """As they are given; then with rows of one shape together, which undoes a shuffle."""
    yield rows
    begins, lasts = starts[rows], starts[rows + 1] - 1
    first = indices[begins]
    step, span = indices[np.minimum(begins + 1, lasts)] - first, indices[lasts] - first
    yield rows[np.lexsort((first, span, step))]


def _uneven(matrix: Compressed) -> bool:
    """Whether the lengths of some columns vary more than if each margin were half full.

    Those of paths do, and this look costs far less than sorting their rows into margins.
    """
    n = matrix.shape[1]
    if matrix.by_columns:
        lengths = np.diff(matrix.starts[: _SAMPLE + 1])
    else:
        lengths = np.zeros(min(n, _SAMPLE), dtype=np.int32)
        columns.count_window(0, len(lengths), matrix.starts, matrix.indices, lengths)
    lengths = lengths[lengths > 0]
    return len(lengths) > 0 and bool(lengths.var() > len(matrix.data) / n / 2)


def find_margins(matrix: Compressed | DenseMatrix) -> Margins | None:
    """None unless each row's entries are equal, and the rows make a few well filled margins."""
    (m, n), size = matrix.shape, len(matrix.data) if isinstance(matrix, Compressed) else 0
    if m < _LEAST_ROWS or not _LEAST_DEPTH * n <= size <= kernels.MOST_MARGINS * n:
        return None
    assert isinstance(matrix, Compressed)
    largest, sums = matrix.summary[scan.LARGEST], matrix.summary[scan.POSITIVE_SUM :].sum(axis=0)
    if abs(np.abs(sums[largest > 0] / largest[largest > 0]).sum() - size) > 1e-12 * size:
        return None
    if size % n and _uneven(matrix):
        return None
    starts, indices = matrix.starts, matrix.indices
    if matrix.by_columns:
        by_rows = matrix.to_scipy().tocsr()
        starts, indices = by_rows.indptr, by_rows.indices
    lengths = np.diff(starts)
    if lengths[lengths < n].sum() < _LEAST_DEPTH * n or 2 * np.count_nonzero(lengths == 1) > m:
        return None
    for order in _orders(np.flatnonzero(lengths), starts, indices):
        edges, colours = np.zeros((2, m + 1), dtype=np.int64)
        count = kernels.colour(order, starts, indices, n, edges, colours)
        # Repeated rows and subtotals add margins that are nearly empty.
        if count and colours.max() < 2 * size / n + 1:
            break
    else:
        return None

    widths, colours = np.diff(edges[: count + 1]), colours[:count]
    ranks = np.argsort(np.argsort(-np.bincount(colours, widths), kind="stable"))
    rows = order[np.argsort(np.repeat(ranks[colours].astype(np.uint8), widths), kind="stable")]
    widths = widths[np.argsort(ranks[colours].astype(np.uint8), kind="stable")]
    edges = np.append(0, np.cumsum(widths))
    firsts = rows[edges[:-1]]
    offsets = np.append(0, np.cumsum(lengths[firsts], dtype=np.int64))
    bundles = kernels.Bundles(edges, offsets, np.empty(offsets[-1], dtype=np.uint32))
    kernels.copy_rows(firsts, starts, indices, bundles)

    counts = np.bincount(ranks[colours])
    work = _ENTRY * size + _LOOK_UP * offsets[-1] + _ROW * m
    entries = np.copysign(largest, sums)[rows]
    return Margins(rows, entries, bundles, int(counts[0]), int(count - counts[-1]), float(work))
