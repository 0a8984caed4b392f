"""Checks and passes on a caller's own CSR arrays, which are trusted in nothing."""

from typing import Any

import numpy as np
from numba import uint64

from fastdual._kernels.arithmetic import add, exp
from fastdual._kernels.compiler import OPTIONS, inline, jit, uncached

OK, ITERATION_LIMIT, STALLED, INFEASIBLE, OVERFLOW, BAD_LENGTH, BAD_INDEX, BAD_VALUE = range(8)


def spliced(function: Any) -> Any:
    """Copied into its caller before typing. A call would have LLVM optimise all it calls again."""
    return uncached(function, inline="always", **OPTIONS)


@inline
def _finite(values: Any, least: float) -> bool:
    """Whether all are finite, and `least` or more."""
    good = True
    for k in range(len(values)):
        good &= (values[k] >= least) & (abs(values[k]) < np.inf)
    return good


@jit
def check(matrix: Any, vectors: Any, n: int, entropy: bool) -> int:
    """The code of the first fault. `vectors` is the prior or the centre, b and y."""
    (indptr, indices, data), (base, b, y) = matrix, vectors
    if not (len(indptr) - 1 == len(y) == len(b) and len(base) == n and len(indices) == len(data)):
        return BAD_LENGTH
    good = indptr[0] == 0 and indptr[len(y)] <= len(data)
    for i in range(len(y)):
        good &= indptr[i] <= indptr[i + 1]
    used = uint64(indptr[len(y)] if good else 0)
    for p in range(used):
        good &= uint64(indices[p]) < uint64(n)
    if not good:
        return BAD_INDEX
    finite = _finite(data[:used], -np.inf) and _finite(b, -np.inf) and _finite(y, -np.inf)
    return OK if finite and _finite(base, 0.0 if entropy else -np.inf) else BAD_VALUE


@inline
def primal(base: float, slope: float, entropy: bool) -> float:
    """One entry of x(y)."""
    if entropy:
        return base * exp(-slope) if base > 0 else 0.0
    # Where only rounding is left, an exact 0 lets a row whose terms all vanish be met.
    return base - slope if not abs(base - slope) < 1e-14 * abs(base) else 0.0


@inline
def dual_term(base: float, slope: float, x: float, entropy: bool) -> float:
    """One term of ``-slope @ x - g(x)``."""
    return x - base if entropy else slope * (0.5 * slope - base)


@jit
def evaluate(matrix: Any, vectors: Any, n: int, entropy: bool) -> tuple[int, float, Any, Any]:
    """`check`'s code, then F(y), x(y) and F's gradient."""
    (indptr, indices, data), (base, b, y) = matrix, vectors
    x, gradient, value = np.zeros(n), np.empty(len(y)), 0.0
    status = check(matrix, vectors, n, entropy)
    if status != OK:
        return status, np.inf, x, gradient
    for i in range(len(y)):
        for p in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            x[uint64(indices[p])] += data[p] * y[i]
    for j in range(len(x)):
        slope = x[j]
        x[j] = primal(base[j], slope, entropy)
        value = add(value, dual_term(base[j], slope, x[j], entropy))
    for i in range(len(y)):
        total = 0.0
        for p in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            total = add(total, data[p] * x[uint64(indices[p])])
        gradient[i], value = b[i] - total, value + y[i] * b[i]
    if abs(value) < np.inf and _finite(gradient, -np.inf):
        return OK, value, x, gradient
    return OVERFLOW, np.inf, x, gradient


@jit
def write(values: Any, out: Any) -> bool:
    """False if `out` is of a type that cannot hold them."""
    exact = True
    for k in range(len(values)):
        out[k] = values[k]
        exact &= (out[k] == values[k]) | np.isnan(values[k])
    return exact


@jit
def doubles(values: Any) -> Any:
    """A copy in the one type for which the solver is compiled."""
    out = np.empty(len(values))
    write(values, out)
    return out


@jit
def by_columns(matrix: Any, n: int) -> tuple[Any, Any, Any, Any]:
    """Each column's start and end, then rows in order and values, with duplicates summed."""
    indptr, indices, data = matrix
    m = len(indptr) - 1
    starts, ends = np.zeros(n + 1, np.uint64), np.empty(n, np.uint64)
    for p in range(uint64(indptr[m])):
        starts[uint64(indices[p]) + uint64(1)] += uint64(1)
    for j in range(n):
        ends[j] = starts[j]
        starts[j + 1] += starts[j]
    rows, values = np.empty(np.int64(indptr[m]), np.uint32), np.empty(np.int64(indptr[m]))
    for i in range(m):
        for p in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            j = uint64(indices[p])
            if ends[j] > starts[j] and rows[ends[j] - uint64(1)] == i:
                values[ends[j] - uint64(1)] += data[p]
            else:
                rows[ends[j]], values[ends[j]] = i, data[p]
                ends[j] += uint64(1)
    return starts, ends, rows, values
