"""A sparse factor of the Hessian by SuperLU, planned before its memory is allocated."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Floats, Integers
from fastdual._kernels.elimination import factor_size
from fastdual._kernels.threads import each_lane
from fastdual._linalg.packed import Packed
from fastdual._oracles.base import FACTOR_BYTES, Factor, Request

# SuperLU keeps both triangles, with an index beside most values and room to grow.
MOST_ENTRIES = FACTOR_BYTES // 32
_SYMMETRIC = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class Plan(NamedTuple):
    A: Any  # by rows, in the order of elimination; the columns are in packed order
    order: Integers
    entries: int
    work: float


def _long_call(job: Any, work: float) -> Any:
    return each_lane(lambda _: job(), 1, work)[0]


def _gram(packed: Packed, A: Any, weights: Floats) -> Any:
    weighted = sp.csr_array((A.data * weights[A.indices], A.indices, A.indptr), shape=A.shape)
    parts = packed.team.gather(_long_call(lambda: weighted @ A.T, 30 * packed.pairs))
    return sum(parts[1:], parts[0])


def _widest_level(pattern: Any) -> int:
    """The most nodes at one distance from the busiest node: a guide to the size of separators."""
    from scipy.sparse.csgraph import dijkstra

    distance = dijkstra(pattern, indices=np.diff(pattern.indptr).argmax(), unweighted=True)
    return int(np.bincount(distance[np.isfinite(distance)].astype(int)).max())


def _ordering(pattern: Any) -> Integers | None:
    """Minimum degree, with dense rows last; None for graphs on which it would take minutes."""
    from scipy.sparse.linalg import spilu

    m = pattern.shape[0]
    crowded = np.diff(pattern.indptr) > max(50, 10 * np.sqrt(m))
    rest = np.flatnonzero(~crowded)
    if len(rest) == 0:
        return np.arange(m)
    core = pattern[rest][:, rest]
    if core.nnz > 3.5 * len(rest) and _widest_level(core) ** 2 > 8 * MOST_ENTRIES:
        return None
    # SciPy gives no ordering alone. An incomplete factor that drops everything costs little more.
    core.data[:] = 1e-9
    core = (core + sp.eye_array(len(rest))).tocsc()
    settings = {"drop_tol": 1.0, "fill_factor": 1.0, "permc_spec": "MMD_AT_PLUS_A", **_SYMMETRIC}
    position = _long_call(lambda: spilu(core, **settings).perm_c, 1e3 * core.nnz)
    return np.concatenate([rest[np.argsort(position)], np.flatnonzero(crowded)])


def plan_factor(packed: Packed) -> Plan | None:
    A = packed.unpacked().tocsr()
    ones = sp.csr_array((np.ones(A.nnz), A.indices, A.indptr), shape=A.shape)
    pattern = _gram(packed, ones, np.ones(packed.n))
    order = _ordering(pattern) if pattern.nnz < MOST_ENTRIES else None
    if order is None:
        return None
    pattern = pattern[order][:, order]
    entries, operations = factor_size(pattern.indptr, pattern.indices, MOST_ENTRIES)
    if entries > MOST_ENTRIES:
        return None
    work = 3e5 + 20 * packed.pairs + 400 * packed.m + 50 * entries + 0.4 * operations
    return Plan(A[order], order, entries, work)


def sparse_factor(packed: Packed, plan: Plan, request: Request) -> Factor | None:
    from scipy.sparse.linalg import splu

    chosen = request.free[plan.order]
    rows = plan.order[chosen]
    scales = 1 / np.sqrt(request.diagonal[rows])
    A = plan.A[np.flatnonzero(chosen)]
    A.data *= np.repeat(scales, np.diff(A.indptr))
    gram = _gram(packed, A, packed.space.x)
    ridge = max(request.ridge, 1e-14)
    while ridge < 1e3:
        matrix = (gram + sp.diags_array(1 + ridge - gram.diagonal())).tocsc()
        try:
            lu = _long_call(lambda matrix=matrix: splu(matrix, "NATURAL", **_SYMMETRIC), plan.work)
        except RuntimeError:
            lu = None
        # Reading the pivots would copy the factor. A negative one shows in this product instead.
        probe = np.cos(np.arange(len(rows)))
        if lu is not None and 0 < probe @ lu.solve(probe) < np.inf:
            break
        ridge *= 100
    else:
        return None
    place = (np.cumsum(request.free) - 1)[rows]

    def solve(v: Floats) -> Floats:
        out = np.empty_like(v)
        out[place] = scales * lu.solve(scales * v[place])
        return out

    return Factor(solve, 3.0 * plan.entries + 40.0 * len(rows), ridge)
