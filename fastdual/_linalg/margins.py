"""Finding the margins of a table among A's rows, whatever their order and units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastdual._arrays import Floats, Integers
from fastdual._kernels import columns, scan
from fastdual._kernels import margins as kernels
from fastdual._kernels.fitting import Slabs
from fastdual._problem.dense import DenseMatrix
from fastdual._problem.matrix import Compressed

# Fewer rows are factored in no time. On two margins quasi-Newton steps do as well as sweeps, and
# keep the symmetry of a symmetric table.
LEAST_ROWS, _LEAST_DEPTH = 1000, 2.5
# The nanoseconds of a sweep, for each entry, each column that is looked up, and each row.
_ENTRY, _LOOK_UP, _ROW = 0.3, 1.0, 15.0
_SLAB = 24576  # columns, which stay in the second-level cache
_SAMPLE = 1024  # of the columns


class Margins(NamedTuple):
    """Sets of rows that share no column, in the order of a sweep. Empty rows are in none."""

    rows: Integers  # A's row at each place
    entries: Floats  # the one value in that row
    bundles: kernels.Bundles
    slabs: Slabs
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
    if m < LEAST_ROWS or not _LEAST_DEPTH * n <= size <= kernels.MOST_MARGINS * n:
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

    heads, widths, colours = order[edges[:count]], np.diff(edges[: count + 1]), colours[:count]
    firsts, ends = indices[starts[heads]], indices[starts[heads + 1] - 1] + widths
    ranks = _ranks(colours, widths, ends - firsts)[colours]
    turn = np.argsort(ranks * n + firsts, kind="stable")
    heads, widths, ranks, firsts, ends = (v[turn] for v in (heads, widths, ranks, firsts, ends))
    places = np.append(0, np.cumsum(widths))
    rows = order[np.arange(len(order)) + np.repeat(edges[turn] - places[:-1], widths)]
    offsets = np.append(0, np.cumsum(lengths[heads], dtype=np.int64))
    bundles = kernels.Bundles(places, offsets, np.empty(offsets[-1], dtype=np.uint32))
    kernels.copy_rows(heads, starts, indices, bundles)
    work = _ENTRY * size + _LOOK_UP * offsets[-1] + _ROW * m
    slabs = _slabs(bundles, ranks, firsts, ends, n)
    return Margins(rows, np.copysign(largest, sums)[rows], bundles, slabs, float(work))


def _ranks(colours: Integers, widths: Integers, spans: Integers) -> Integers:
    """Each margin's turn: the largest first, and last the one whose rows reach farthest."""
    sizes = np.bincount(colours, widths)
    reach = np.bincount(colours, widths * spans) / sizes
    if (reach > reach.max() / 2).sum() == 1:
        sizes[reach.argmax()] = 0
    return np.argsort(np.argsort(-sizes, kind="stable"))


def _slabs(
    bundles: kernels.Bundles, ranks: Integers, firsts: Integers, ends: Integers, n: int
) -> Slabs:
    """Cut where no bundle's columns, from `firsts` to `ends`, lie on both sides.

    The last margin's bundles may, but not the run of columns that each of their entries stands for.
    """
    last = int(np.searchsorted(ranks, ranks[-1]))
    widths = np.repeat(np.diff(bundles.edges[last:]), np.diff(bundles.starts[last:]))
    runs = bundles.columns[bundles.starts[last] :][widths > 1]
    lows, highs = np.append(firsts[:last], runs), np.append(ends[:last], runs + widths[widths > 1])
    order = np.argsort(lows, kind="stable")
    lows, highs = lows[order], np.maximum.accumulate(highs[order])
    free = np.append(lows[1:][lows[1:] >= highs[:-1]], n)
    # Every slab visits every bundle of the last margin.
    wanted = np.arange(0, n, max(_SLAB, 16 * (len(ranks) - last)))[1:]
    cuts = np.unique(np.r_[0, free[np.searchsorted(free, wanted)], n])
    keys = n * np.arange(ranks[-1])[:, None] + cuts
    return Slabs(cuts, np.searchsorted(ranks * n + firsts, keys))
