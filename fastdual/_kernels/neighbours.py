"""A sparse factor of the inverse of ``A diag(weights) A.T``, which is itself never stored.

Each row is regressed on a few earlier ones, its neighbours (Vecchia, 1988; Kolotilina and Yeremin,
1993). A is given as `list_rows` returns it, and then by columns with rising rows. `near` lists each
row's neighbours in rising order and then the row itself, padded at the front with the rows' number.
"""

from typing import Any

import numpy as np
from numba import uint64

from fastdual._kernels.arithmetic import add
from fastdual._kernels.compiler import inline, jit

_SAMPLE = 200


@jit
def list_rows(column_starts: Any, column_rows: Any, m: int) -> tuple[Any, Any, Any]:
    """Where each row begins; and each entry's column and its place there, up to 255."""
    starts = np.zeros(m + 2, np.int64)
    for i in column_rows:
        starts[i + 2] += 1
    for i in range(m):
        starts[i + 2] += starts[i + 1]
    columns, depths = np.empty(len(column_rows), np.uint32), np.empty(len(column_rows), np.uint8)
    for j in range(len(column_starts) - 1):
        for q in range(column_starts[j], column_starts[j + 1]):
            p = starts[column_rows[q] + 1]
            columns[p], depths[p] = j, min(q - column_starts[j], 255)
            starts[column_rows[q] + 1] += 1
    return starts, columns, depths


@inline
def _add_row(A: Any, weights: Any, i: int, out: Any, touched: Any) -> int:
    """Add what lies before the diagonal in row i.

    Unless `touched` is None, a sample of the columns will do, and it lists where `out` was 0.
    """
    row_starts, columns, depths, column_starts, column_rows, column_values = A
    count, first, last = 0, row_starts[i], row_starts[i + 1]
    for p in range(first, last, 1 if touched is None else 1 + (last - first) // _SAMPLE):
        j = uint64(columns[p])
        begin = uint64(column_starts[j])
        own = begin + uint64(depths[p])
        while column_rows[own] < i:
            own += uint64(1)
        term = column_values[own] * weights[j]
        for q in range(begin, own):
            other = column_rows[q]
            if touched is not None and out[other] == 0:
                touched[count] = other
                count = min(count + 1, len(touched) - 1)
            out[other] += term * column_values[q]
    return count


@jit
def choose(A: Any, weights: Any, scales: Any, rows: Any, near: Any) -> None:
    """Give each of `rows` the earlier ones that it is most correlated with."""
    size, most = len(near), near.shape[1] - 1
    sums, best, touched = np.zeros(size), np.empty(most), np.empty(2 * size, np.uint32)
    for i in rows:
        found = near[i]
        for k in range(most):
            best[k], found[k] = 0.0, size
        for j in touched[: _add_row(A, weights, i, sums, touched)]:
            strength, sums[j] = abs(sums[j]) * scales[j], 0.0
            if strength > best[0]:
                k = 0
                while k + 1 < most and best[k + 1] < strength:
                    best[k], found[k], k = best[k + 1], found[k + 1], k + 1
                best[k], found[k] = strength, j
        found[most] = i


@jit
def gather(A: Any, weights: Any, scales: Any, rows: Any, near: Any, uses: Any, out: Any) -> None:
    """Fill `out[i]` with the scaled matrix among `near[i]`, below the diagonal and by rows.

    `uses` lists each row's places in the flattened `near`.
    """
    (starts, places), width, sums = uses, near.shape[1], np.zeros(len(scales))
    for a in rows:
        if not scales[a]:
            continue
        for place in places[starts[a] : starts[a + 1]]:
            for c in range(uint64(place % width)):
                sums[near[place // width, c]] = 0.0
        _add_row(A, weights, a, sums, None)
        for place in places[starts[a] : starts[a + 1]]:
            i, r = divmod(place, width)
            members, line = near[i], out[i, r * (r - 1) // 2 :]
            for c in range(uint64(r)):
                line[c] = sums[members[c]] * scales[members[c]] * scales[a]


@jit
def regress(blocks: Any, diagonal: float, rows: Any, out: Any) -> bool:
    """`out[i]` gets the last row of the inverse of block i's Cholesky factor, if it has one."""
    width = out.shape[1]
    factor, inverses, last = np.empty((width, width)), np.empty(width), np.empty(width)
    for i in rows:
        for r in range(width):
            line, pivot = blocks[i, r * (r - 1) // 2 :], diagonal
            for c in range(uint64(r)):
                total = 0.0
                for t in range(c):
                    total = add(total, factor[uint64(r), t] * factor[c, t])
                factor[uint64(r), c] = entry = (line[c] - total) * inverses[c]
                pivot -= entry * entry
            if not pivot > 0:
                return False
            inverses[r], last[r] = 1 / np.sqrt(pivot), r == width - 1
        for r in range(width - 1, -1, -1):
            out[i, r] = known = last[r] * inverses[r]
            for c in range(uint64(r)):
                last[c] -= known * factor[uint64(r), c]
    return True


@jit
def solve(near: Any, factor: Any, v: Any) -> None:
    """Overwrite v, which ends in a spare 0, with its product with ``factor.T @ factor``."""
    out = np.zeros(len(v))
    for i in range(uint64(len(near))):
        total = 0.0
        for k in range(uint64(near.shape[1])):
            total = add(total, factor[i, k] * v[near[i, k]])
        for k in range(uint64(near.shape[1])):
            out[near[i, k]] += total * factor[i, k]
    for i in range(len(v)):
        v[i] = out[i]
