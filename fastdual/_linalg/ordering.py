"""An order of elimination that keeps a sparse Cholesky factor small, and its supernodes."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Integers
from fastdual._kernels import elimination
from fastdual._kernels.supernodal import Supernodes
from fastdual._kernels.threads import each_lane
from fastdual._linalg import costs

# An eighth of a panel may be zeros, and every row of one has an index.
MOST_ENTRIES = costs.FACTOR_BYTES // 12


class Elimination(NamedTuple):
    order: Integers
    parent: Integers
    heights: Integers  # of the factor's columns
    work: float  # infinite if the factor is too large


def eliminate(pattern: Any, order: Integers) -> Elimination:
    order = order.astype(np.int64)
    lines = pattern.indptr, pattern.indices
    parent, heights = elimination.elimination_tree(*lines, order, MOST_ENTRIES)
    entries, flops = heights.sum(), float(np.square(heights, dtype=float).sum())
    work = costs.SPARSE_ENTRY * entries + costs.SPARSE_FLOP * flops
    return Elimination(order, parent, heights, work if entries <= MOST_ENTRIES else np.inf)


def best_elimination(pattern: Any) -> Elimination:
    """A band, or minimum degree if the band is wide and that is better. Dense rows go last."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    m = pattern.shape[0]
    crowded = np.diff(pattern.indptr) > max(50, 10 * np.sqrt(m))
    rest, last = np.flatnonzero(~crowded), np.flatnonzero(crowded)
    if len(rest) == 0:
        return eliminate(pattern, last)
    core = pattern[rest][:, rest] if len(last) else pattern
    banded = reverse_cuthill_mckee(core, symmetric_mode=True)
    widths = _envelope(core, banded)
    orders = [banded] if widths.sum() < MOST_ENTRIES else []
    # The width is about a separator's size. Minimum degree takes minutes where that is large.
    hopeless = core.nnz > 3.5 * len(rest) and widths.max() ** 2 > 2 * MOST_ENTRIES
    if widths.sum() > 2 * core.nnz and not hopeless:
        orders = [_minimum_degree(core), *orders]
    best = Elimination(rest, rest, rest, np.inf)
    for order in orders:
        if order is not banded or costs.SPARSE_FLOP * (widths @ widths) < best.work:
            found = eliminate(pattern, np.append(rest[order], last))
            best = found if found.work < best.work else best
    return best


def _envelope(pattern: Any, order: Integers) -> Any:
    """How far each row reaches back in that order."""
    place = np.argsort(order)
    return 1.0 * (place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1]))


def _minimum_degree(pattern: Any) -> Integers:
    """By SuiteSparse's AMD, if the `sparse` extra has brought it."""
    try:
        from cvxopt import amd, spmatrix
    except ImportError:
        return _superlu_order(pattern)
    lower = sp.tril(pattern, format="coo")
    matrix = spmatrix(1.0, lower.row.astype(int), lower.col.astype(int), pattern.shape)
    return np.asarray(amd.order(matrix)).ravel()


def _superlu_order(pattern: Any) -> Integers:
    """SciPy gives no ordering alone. An incomplete factor that drops all costs little more."""
    from scipy.sparse.linalg import spilu

    faint = sp.csc_array((np.full(pattern.nnz, 1e-9), pattern.indices, pattern.indptr))
    matrix = faint + sp.eye_array(pattern.shape[0], format="csc")
    settings = {"drop_tol": 1.0, "fill_factor": 1.0, "permc_spec": "MMD_AT_PLUS_A"}
    settings |= {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    # SuperLU's memory is returned only if the thread that took it also drops the last reference.
    return each_lane(lambda _: np.argsort(spilu(matrix, **settings).perm_c), 1, 1e3 * matrix.nnz)[0]


def supernodes(pattern: Any, found: Elimination) -> tuple[Integers, Supernodes]:
    """An order with the same fill, in which supernodes are runs of columns; and those."""
    place = elimination.postorder(found.parent)
    old = np.argsort(place)
    order, heights, parent = (
        found.order[old],
        found.heights[old],
        np.append(place, -1)[found.parent],
    )
    parent = parent[old]
    begins = elimination.supernode_starts(parent, heights)
    edges, owner = np.append(np.flatnonzero(begins), len(order)), np.cumsum(begins) - 1
    widths, last = np.diff(edges), edges[1:] - 1
    lengths = widths + heights[last] - 1
    starts, offsets = np.append(0, np.cumsum(lengths)), np.append(0, np.cumsum(lengths * widths))
    rows, ordered = np.empty(starts[-1], dtype=np.uint32), pattern[order]
    lines = ordered.indptr.astype(np.int64), np.argsort(order)[ordered.indices]
    elimination.list_rows(lines, owner, owner[parent[last]], starts[:-1].copy(), rows)
    return order, Supernodes(edges, starts, offsets, rows, owner)
