"""A factor of a table's Hessian: the Schur complement that is left when the rows are eliminated.

Off its diagonal it is ``-Z.T @ Z``, for a scaled table Z. Only Z's largest entries are used. The
diagonal stays whole, so the matrix stays diagonally dominant; and the tables on which steps are
slow without a factor are those that have nearly all their mass in few cells.
"""

from typing import Any, NamedTuple

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels import table_gram
from fastdual._kernels.threads import each_lane
from fastdual._linalg.dense_factor import Triangle, dense_work
from fastdual._oracles.base import FACTOR_BYTES, Factor, Request
from fastdual._problem.team import SOLO

_ALWAYS_PRECISE = 400
_MOST_ENTRIES = FACTOR_BYTES // 64


class Root(NamedTuple):
    """``Z = row_scales[:, None] * kernel * column_scales``, and the Hessian's row for the cost."""

    kernel: Floats
    row_scales: Floats
    column_scales: Floats
    mixed: Floats | None


def _kept_per_row(m: int, n: int) -> float:
    """So many that their Gram matrix costs about as much as its Cholesky factor."""
    return min(n, max(100, n / 12), _MOST_ENTRIES / m)


def factor_work(m: int, n: int, lanes: int) -> float:
    kept = _kept_per_row(m, n)
    if kept < min(n, 8):
        return np.inf
    work = m * (n + 0.4 * kept * kept + 10 * kept) / lanes + dense_work(n, 0.0, lanes)
    # A large factor also takes fresh memory, and drives the kernel out of cache at every solve.
    return 100_000 + work * (1.0 if n <= _ALWAYS_PRECISE else 2.0)


def _largest(root: Root, rows: slice, kept_per_row: float) -> tuple[Any, Any, Any]:
    """Those rows of Z, as CSR arrays with about that many entries a row."""
    kernel, row_scales = root.kernel[rows], root.row_scales[rows]
    (m, n), threshold = kernel.shape, 1e-12
    if kept_per_row < n:
        step = 1 + m // 24
        sample = kernel[::step] * root.column_scales * row_scales[::step, None]
        threshold = np.fmax(np.quantile(sample, 1 - kept_per_row / n), 1e-9)
    room = int(m * min(n, 1.5 * kept_per_row)) + n
    kept = np.zeros(m + 1, dtype=np.int64), np.empty(room, dtype=np.uint32), np.empty(room)
    while not table_gram.largest(kernel, row_scales, root.column_scales, threshold, kept):
        threshold *= 4
    return kept


def table_factor(root: Root, request: Request, lanes: int) -> Factor | None:
    (m, n), free = root.kernel.shape, np.flatnonzero(request.free)
    size, columns = len(free), free[free < n]
    scales = 1 / np.sqrt(request.diagonal[free])
    place, column_scales = np.full(n, -1), np.zeros(n)
    place[columns] = np.arange(len(columns))
    column_scales[columns] = root.column_scales[columns] * scales[: len(columns)]
    root, per_row = root._replace(column_scales=column_scales), _kept_per_row(m, n)

    def compress(k: int) -> Any:
        kept = _largest(root, slice(m * k // lanes, m * (k + 1) // lanes), per_row)
        return kept, table_gram.by_columns(kept, n)

    def fill(k: int) -> None:
        own = columns[k::lanes].copy()
        for part in parts:
            table_gram.subtract_gram(own, *part, place, matrix.base, matrix.values)

    parts = each_lane(compress, lanes, m * n)
    precise = size <= _ALWAYS_PRECISE or (request.precise and 5 * size**2 <= FACTOR_BYTES)
    ridge, every = max(request.ridge, 1e-13 if precise else 4e-6), np.arange(size)
    while ridge < 1e3:
        matrix = Triangle(size, np.float64 if precise else np.float32, lanes, SOLO)
        each_lane(fill, lanes, 0.4 * m * per_row**2)
        if root.mixed is not None and size > len(columns):
            last_row = root.mixed[columns] * scales[:-1] * scales[-1]
            matrix.values[matrix.base[:-1] + size - 1] = last_row
        matrix.values[matrix.base + every] = 1 + ridge
        if matrix.factor():
            break
        ridge *= 16
    else:
        return None

    def solve(v: Floats) -> Floats:
        v = v * scales
        matrix.solve(v)
        return v * scales

    return Factor(solve, 0.1 * matrix.values.nbytes / min(lanes, 2), ridge)
