"""The choice between a dense and a sparse factor of a sparse matrix's Hessian."""

import logging
from typing import TYPE_CHECKING

import numpy as np

from fastdual._linalg.dense_factor import dense_factor, dense_work, sampling
from fastdual._linalg.packed import Packed
from fastdual._oracles.base import FACTOR_BYTES, Factor, Request

if TYPE_CHECKING:
    from fastdual._linalg.sparse_factor import Plan

logger = logging.getLogger("fastdual")


class Factoring:
    def __init__(self, packed: Packed) -> None:
        self._packed = packed
        self._plan: Plan | None = None
        m, entries = packed.m, packed.all_entries
        # The pattern of A A.T has at most this many entries; a tree layout counts fewer.
        self._pairs = max(packed.pairs, 0.5 * entries**2 / max(packed.columns, 1))
        fits = 40 * entries < FACTOR_BYTES and 24 * min(self._pairs, m * m) < FACTOR_BYTES
        self._planning_work = 2e6 + 100 * self._pairs + 1000 * m if fits and m > 300 else np.inf

    def _dense_work(self, rows: int) -> float:
        packed = self._packed
        pairs = packed.pairs * rows / packed.m / sampling(packed)
        return dense_work(rows, pairs + 2 * packed.pass_work, packed.workers)

    def work(self, rows: int, spent: float) -> float:
        dense = self._dense_work(rows)
        if self._planning_work < min(dense, 2 * spent):
            from fastdual._linalg.sparse_factor import plan_factor

            self._plan, self._planning_work = plan_factor(self._packed), np.inf
            logger.debug(
                "sparse factor: %s entries", self._plan.entries if self._plan else "too many"
            )
        return min(dense, self._plan.work) if self._plan else dense

    def factor(self, request: Request) -> Factor | None:
        dense = self._dense_work(int(np.count_nonzero(request.free)))
        if self._plan and self._plan.work < dense:
            from fastdual._linalg.sparse_factor import sparse_factor

            return sparse_factor(self._packed, self._plan, request)
        return dense_factor(self._packed, request) if dense < np.inf else None
