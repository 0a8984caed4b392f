"""A sparse factor of the Hessian by SuperLU, planned before its memory is allocated."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Floats, Integers
from fastdual._kernels.elimination import factor_size
from fastdual._kernels.threads import interruptible
from fastdual._linalg import costs
from fastdual._linalg.metrics.base import Factor, Metric, Request
from fastdual._linalg.packed import Packed

# SuperLU keeps both triangles, with an index beside most values and room to grow.
MOST_ENTRIES = costs.FACTOR_BYTES // 32
_SYMMETRIC = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


def _gram(packed: Packed, A: Any, weights: Floats) -> Any:
    weighted = sp.csr_array((A.data * weights[A.indices], A.indices, A.indptr), shape=A.shape)
    parts = packed.team.gather(interruptible(lambda: weighted @ A.T))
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
    position = interruptible(lambda: spilu(core, **settings).perm_c)
    return np.concatenate([rest[np.argsort(position)], np.flatnonzero(crowded)])


class SparseCholesky(Metric):
    def __init__(self, packed: Packed) -> None:
        self._packed, self._cost, self._analysis = packed, np.inf, np.inf
        m, entries = packed.m, packed.all_entries
        # The pattern of A A.T has at most this many entries; a tree layout counts fewer.
        terms = max(packed.pairs, 0.5 * entries**2 / max(packed.columns, 1))
        if m > 300 and max(40 * entries, 24 * min(terms, m * m)) < costs.FACTOR_BYTES:
            self._analysis = costs.ANALYSIS_CALL + costs.ANALYSIS_TERM * terms
            self._analysis += costs.ANALYSIS_ROW * m

    def analyse(self, budget: float) -> None:
        if self._analysis < budget:
            self._analysis = np.inf
            self.plan()

    def plan(self) -> None:
        packed, A = self._packed, self._packed.unpacked().tocsr()
        ones = sp.csr_array((np.ones(A.nnz), A.indices, A.indptr), shape=A.shape)
        pattern = _gram(packed, ones, np.ones(packed.n))
        order = _ordering(pattern) if pattern.nnz < MOST_ENTRIES else None
        if order is None:
            return
        pattern = pattern[order][:, order]
        self._entries, flops = factor_size(pattern.indptr, pattern.indices, MOST_ENTRIES)
        if self._entries <= MOST_ENTRIES:
            self._A, self._order = A[order], order
            self._cost = costs.SPARSE_CALL + costs.SPARSE_TERM * packed.pairs
            self._cost += costs.SPARSE_ROW * packed.m + costs.SPARSE_ENTRY * self._entries
            self._cost += costs.SPARSE_FLOP * flops

    def cost(self, rows: int) -> float:
        return self._cost

    def factor(self, hessian: Any, request: Request, scales: Floats) -> Factor | None:
        from scipy.sparse.linalg import splu

        chosen = request.free[self._order]
        rows, A = self._order[chosen], self._A[np.flatnonzero(chosen)]
        A.data *= np.repeat(scales[rows], np.diff(A.indptr))
        gram = _gram(self._packed, A, hessian.weights)
        matrix = (gram + sp.diags_array(1 + request.ridge - gram.diagonal())).tocsc()
        try:
            lu = interruptible(lambda: splu(matrix, "NATURAL", **_SYMMETRIC))
        except RuntimeError:
            return None
        # Reading the pivots would copy the factor. A negative one shows in this product instead.
        probe = np.cos(np.arange(len(rows)))
        if not 0 < probe @ lu.solve(probe) < np.inf:
            return None
        place = (np.cumsum(request.free) - 1)[rows]

        def solve(v: Floats) -> Floats:
            out = np.empty_like(v)
            out[place] = lu.solve(v[place])
            return out

        work = costs.SPARSE_SOLVE_ENTRY * self._entries + costs.SPARSE_SOLVE_ROW * len(rows)
        return Factor(solve, work, request.ridge)
