"""A factor of a table's Hessian: the Schur complement that is left when the rows are eliminated."""

import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels.threads import each_lane, lanes_for
from fastdual._oracles.base import FACTOR_BYTES, Factor, Request

if TYPE_CHECKING:
    from fastdual._oracles.table import TableOracle


def blocks(first: int, last: int, width: int, cells: int = 2**18) -> Iterator[slice]:
    """Ranges of rows with about that many cells, which bounds the size of temporaries."""
    step = max(1, cells // width)
    return (slice(start, min(start + step, last)) for start in range(first, last, step))


class Factoring:
    def __init__(self, oracle: "TableOracle") -> None:
        # A cycle would keep a whole table alive until the collector ran.
        self._oracle = weakref.proxy(oracle)

    def work(self, spent: float) -> float:
        oracle = self._oracle
        (m, n), lanes = oracle.shape, oracle.lanes
        if not oracle.width or 8 * (lanes + 1) * n * n > FACTOR_BYTES:
            return np.inf
        return 60_000 + (m * n * n / 50 + 4 * m * n) / lanes + n**3 / 100 + 4 * n * n

    def factor(self, request: Request, mixed: Floats | None) -> Factor | None:
        from scipy.linalg import lapack

        oracle = self._oracle
        kernel, row_scales, column_scales = oracle.root()
        free = np.flatnonzero(request.free)
        columns = free[free < oracle.width]
        scales = 1 / np.sqrt(request.diagonal[free])
        column_scales = column_scales[columns] * scales[: len(columns)]
        m, size = len(kernel), len(free)
        lanes = lanes_for(m * size * size / 1000, oracle.lanes)

        def gram(k: int) -> Floats:
            out = np.zeros((size, size))
            for rows in blocks(m * k // lanes, m * (k + 1) // lanes, size, 2**21):
                Z = np.zeros((rows.stop - rows.start, size))
                Z[:, : len(columns)] = (
                    kernel[rows][:, columns] * row_scales[rows, None] * column_scales
                )
                Z[Z < 1e-40] = 0.0
                out -= Z.T @ Z
            return out

        matrix = sum(each_lane(gram, lanes, m * size * size / 50))
        if mixed is not None and size > len(columns):
            matrix[-1, :-1] = matrix[:-1, -1] = mixed[columns] * scales[:-1] * scales[-1]
        ridge = max(request.ridge, 1e-13)
        while ridge < 1e3:
            np.fill_diagonal(matrix, 1 + ridge)
            factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
            if not failed:
                return Factor(
                    lambda v: scales * lapack.dpotrs(factor, scales * v, lower=True)[0],
                    0.5 * size * size,
                    ridge,
                )
            ridge *= 16
        return None
