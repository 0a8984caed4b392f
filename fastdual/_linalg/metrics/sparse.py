"""A sparse Cholesky factor. The order and the supernodes are found once, for all weights."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Floats
from fastdual._kernels import cholesky, supernodal
from fastdual._kernels.threads import each_lane
from fastdual._linalg import costs
from fastdual._linalg.metrics.base import Factor, Request
from fastdual._linalg.metrics.planned import Planned, gram_terms, lines, scattered
from fastdual._linalg.ordering import MOST_ENTRIES, best_elimination, supernodes
from fastdual._linalg.packed import Packed


class SparseCholesky(Planned):
    def _planning_cost(self, packed: Packed) -> float:
        m, terms = packed.m, gram_terms(packed)
        if m <= 300 or max(40 * packed.all_entries, 24 * min(terms, m * m)) > costs.FACTOR_BYTES:
            return np.inf
        return costs.ANALYSIS_CALL + costs.ANALYSIS_TERM * terms + costs.ANALYSIS_ROW * m

    def plan(self) -> float:
        packed, A = self._packed, self._packed.unpacked().tocsr()
        ones = sp.csr_array((np.ones(A.nnz, dtype=bool), A.indices, A.indptr), shape=A.shape)
        parts = packed.team.gather(
            each_lane(lambda _: ones @ ones.T, 1, 10 * gram_terms(packed))[0]
        )
        pattern = sum(parts, sp.eye_array(packed.m, dtype=bool, format="csr"))
        if pattern.nnz > MOST_ENTRIES or (found := best_elimination(pattern)).work == np.inf:
            return np.inf
        self._order, self._nodes = supernodes(pattern, found)
        by_columns = A[self._order[::-1]].tocsc()
        by_columns.indices = packed.m - 1 - by_columns.indices
        self._A = *lines(A[self._order]), *lines(by_columns)
        setting_up = costs.SPARSE_ROW * packed.m + costs.SPARSE_TERM * gram_terms(packed)
        return costs.SPARSE_CALL + setting_up + found.work

    def factor(self, hessian: Any, request: Request, scales: Floats) -> Factor | None:
        nodes, order, values = self._nodes, self._order, np.zeros(self._nodes.offsets[-1])
        supernodal.assemble(nodes, self._A, hessian.weights, scales[order], values)
        self._packed.team.add(values)
        settings = 1 + request.ridge, values, np.diff(nodes.offsets).max(), cholesky.routines("d")
        if not each_lane(lambda _: supernodal.factor(nodes, *settings), 1, self._cost)[0]:
            return None
        solve = scattered(lambda v: supernodal.solve(nodes, values, v), order, request.free)
        work = costs.SPARSE_SOLVE_ENTRY * len(values) + costs.SPARSE_SOLVE_ROW * len(order)
        return Factor(solve, work, request.ridge)
