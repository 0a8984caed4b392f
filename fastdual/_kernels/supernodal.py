"""A left-looking supernodal Cholesky factor of ``A diag(weights) A.T``, on SciPy's LAPACK."""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from fastdual._kernels.arithmetic import add
from fastdual._kernels.cholesky import fortran
from fastdual._kernels.compiler import inline, jit

_L, _N, _R, _T = map(ord, "LNRT")
_BLAS_FLOPS = 400  # below this, a call costs more than it saves


class Supernodes(NamedTuple):
    """See `elimination`. Each of the first three has an entry a supernode, and one for the end."""

    edges: Any  # the first column
    starts: Any  # in `rows`
    offsets: Any  # in the values
    rows: Any
    owner: Any  # each column's supernode


@inline
def _panel(nodes: Supernodes, values: Any, k: int) -> tuple[Any, Any, int]:
    """Its entries, rows and width."""
    rows = nodes.rows[nodes.starts[k] : nodes.starts[k + 1]]
    return values[nodes.offsets[k] :], rows, nodes.edges[k + 1] - nodes.edges[k]


@jit
def assemble(nodes: Supernodes, A: Any, weights: Any, scales: Any, values: Any) -> None:
    """Add what lies below the diagonal. A is by rows, and then by columns with falling rows."""
    row_starts, columns, row_values, column_starts, column_rows, column_values = A
    local = np.empty(len(scales), np.uint64)
    for k in range(len(nodes.edges) - 1):
        panel, rows, width = _panel(nodes, values, k)
        for r in range(len(rows)):
            local[rows[r]] = r
        for c in range(width):
            i, top = rows[c], uint64(c * len(rows))
            for p in range(uint64(row_starts[i]), uint64(row_starts[i + 1] if scales[i] else 0)):
                j = uint64(columns[p])
                q, term = uint64(column_starts[j]), scales[i] * row_values[p] * weights[j]
                while column_rows[q] > i:
                    other = column_rows[q]
                    panel[top + local[other]] += term * column_values[q] * scales[other]
                    q += uint64(1)


@inline
def _product(source: Any, height: int, shape: Any, out: Any, blas: Any) -> None:
    """A panel's last rows times the transpose of the first of them."""
    (below, within, width), (gemm, numbers) = shape, blas
    if below * within * width > _BLAS_FLOPS:
        both = source, height, source, height
        fortran(gemm, (_N, _T, below, within, width, numbers, *both, numbers[1:], out, below))
        return
    for c in range(uint64(within)):
        for r in range(c, uint64(below)):
            total = 0.0
            for t in range(uint64(width)):
                total += source[t * uint64(height) + r] * source[t * uint64(height) + c]
            out[c * uint64(below) + r] = total


@inline
def _finish(panel: Any, height: int, width: int, routines: Any, numbers: Any) -> bool:
    """Factor a panel that has all its updates."""
    if height * width * width > 10 * _BLAS_FLOPS:
        failure = np.zeros(1, np.int64)
        fortran(routines[0], (_L, width, panel, height, failure))
        rest = height - width, width, numbers, panel, height, panel[width:], height
        fortran(routines[1], (_R, _L, _T, _N, *rest))
        return failure[0] == 0 and panel[(width - 1) * (height + 1)] > 0
    for c in range(uint64(width)):
        top = c * uint64(height)
        for t in range(c):
            earlier = t * uint64(height)
            factor = panel[earlier + c]
            for r in range(c, uint64(height)):
                panel[top + r] -= factor * panel[earlier + r]
        if not panel[top + c] > 0:
            return False
        scale = 1 / np.sqrt(panel[top + c])
        for r in range(c, uint64(height)):
            panel[top + r] *= scale
    return True


@jit
def factor(nodes: Supernodes, diagonal: float, values: Any, room: int, routines: Any) -> bool:
    """In place; false if a pivot is not positive. `room` is the size of the largest panel."""
    count, numbers = len(nodes.edges) - 1, np.array([1.0, 0.0])
    local, update = np.empty(len(nodes.owner), np.uint64), np.empty(room)
    # A finished supernode waits in the list of the next one that it updates, from its row `top`.
    first, following, top = np.full(count, -1), np.empty(count, np.int64), np.zeros(count, np.int64)
    for k in range(count):
        panel, rows, width = _panel(nodes, values, k)
        height, earlier = len(rows), first[k]
        for r in range(height):
            local[rows[r]] = r
        for c in range(width):
            panel[c * (height + 1)] = diagonal
        while True:
            node = k if earlier < 0 else earlier
            source, theirs, depth = _panel(nodes, values, node)
            begin = end = top[node]
            while end < len(theirs) and theirs[end] < nodes.edges[k + 1]:
                end += 1
            if node != k:
                earlier, below = following[node], theirs[begin:]
                shape = len(below), end - begin, depth
                _product(source[begin:], len(theirs), shape, update, (routines[2], numbers))
                for c in range(uint64(end - begin)):
                    left, right = local[below[c]] * uint64(height), c * uint64(len(below))
                    for r in range(c, uint64(len(below))):
                        panel[left + local[below[r]]] -= update[right + r]
            if end < len(theirs):
                later = nodes.owner[theirs[end]]
                top[node], following[node], first[later] = end, first[later], node
            if node == k:
                break
        if not _finish(panel, height, width, routines, numbers):
            return False
    return True


@jit
def solve(nodes: Supernodes, values: Any, v: Any) -> None:
    """Overwrite v with its product with the factored matrix's inverse."""
    part, count = np.empty(len(v)), len(nodes.edges) - 1
    for k in range(count):
        panel, rows, width = _panel(nodes, values, k)
        height = uint64(len(rows))
        for r in range(height):
            part[r] = v[rows[r]]
        for c in range(uint64(width)):
            part[c] = known = part[c] / panel[c * height + c]
            for r in range(c + uint64(1), height):
                part[r] -= known * panel[c * height + r]
        for r in range(height):
            v[rows[r]] = part[r]
    for k in range(count - 1, -1, -1):
        panel, rows, width = _panel(nodes, values, k)
        height = uint64(len(rows))
        for r in range(height):
            part[r] = v[rows[r]]
        for back in range(width - 1, -1, -1):
            c, total = uint64(back), 0.0
            for r in range(c + uint64(1), height):
                total = add(total, panel[c * height + r] * part[r])
            v[rows[c]] = part[c] = (part[c] - total) / panel[c * height + c]
