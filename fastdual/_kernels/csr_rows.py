"""For a whole solve in compiled code: the rows that need no iteration, and the rule of success.

A is as `csr.by_columns` gives it.
"""

import math
from typing import Any

import numpy as np

from fastdual._kernels.compiler import inline, jit

# The share of a typical term that is the floor of a row whose target is 0.
_FLOOR = 1e-3


@jit
def presolve(A: Any, base: Any, b: Any, entropy: bool) -> tuple[bool, Any, Any]:
    """Zero the `base` of columns that a row of one sign and a target of 0 holds at 0.

    Returns whether each row can reach its target, each row's largest entry in the other columns,
    and for the rows that hold columns, the round in which they did so, with their sign.
    """
    starts, ends, rows, values = A
    m, rounds, scale = len(b), np.zeros(len(b), np.int64), 0.0
    most, least = np.empty(m), np.empty(m)
    for turn in range(1, m + 2):
        most[:], least[:] = 0.0, 0.0
        for j in range(len(base)):
            if base[j] > 0 or not entropy:
                for p in range(starts[j], ends[j]):
                    i = rows[p]
                    most[i], least[i] = max(most[i], values[p]), min(least[i], values[p])
        found = False
        for i in range(m):
            if entropy and b[i] == 0 and (most[i] == 0) != (least[i] == 0):
                rounds[i], found = turn if most[i] > 0 else -turn, True
        if not found:
            break
        for j in range(len(base)):
            for p in range(starts[j], ends[j]):
                if rounds[rows[p]] and values[p]:
                    base[j] = 0.0
    for i in range(m):
        scale = max(scale, abs(b[i]))
    reachable = True
    for i in range(m):
        largest = max(most[i], -least[i])
        if largest == 0 and abs(b[i]) <= 1e-15 * scale:
            b[i] = 0.0
        reach = largest if not entropy else most[i] if b[i] > 0 else least[i]
        reachable &= b[i] == 0 or reach != 0
        most[i] = largest
    return reachable, most, rounds


@jit
def hold_at_zero(A: Any, prior: Any, rounds: Any, y: Any) -> None:
    """Give the rows of `presolve` multipliers under which x(y) underflows in their columns."""
    starts, ends, rows, values = A
    last = 0
    for turn in rounds:
        last = max(last, abs(turn))
    # A later row may raise the columns of an earlier one, and never the other way.
    for turn in range(last, 0, -1):
        for j in range(len(prior)):
            slope, first, entry, row = 0.0, last + 1, 0.0, 0
            for p in range(starts[j], ends[j]):
                slope += values[p] * y[rows[p]]
                if values[p] and 0 < abs(rounds[rows[p]]) < first:
                    first, entry, row = abs(rounds[rows[p]]), values[p], rows[p]
            if first == turn and prior[j] > 0:
                y[row] += max(750 + max(math.log(prior[j]), 0.0) - slope, 0.0) / entry


@inline
def _root(parents: Any, i: int) -> int:
    while parents[i] != i:
        parents[i] = parents[parents[i]]
        i = parents[i]
    return i


@jit
def components(A: Any, base: Any, m: int, entropy: bool) -> Any:
    """A label for each row, then each column: the same where free columns join them."""
    starts, ends, rows, values = A
    parents = np.empty(m + len(base), np.int64)
    for k in range(len(parents)):
        parents[k] = k
    for j in range(len(base)):
        for p in range(starts[j], ends[j]):
            if values[p] and (base[j] > 0 or not entropy):
                one, other = _root(parents, np.int64(rows[p])), _root(parents, m + j)
                parents[max(one, other)] = min(one, other)
    for k in range(len(parents)):
        parents[k] = parents[parents[k]]
    return parents


@jit
def residual(b: Any, slope: Any, sizes: Any, largest: Any, labels: Any, x: Any) -> float:
    """The worst row's error over its size, ``|A| |x|``. It is infinite if any is not a number.

    A row whose target is 0 has a floor, from the level of x in its own part of the problem: the
    mean, or the size of the smallest row there that has a nonzero target.
    """
    m, worst, mean = len(b), 0.0, 0.0
    sums, counts, levels = np.zeros(m), np.zeros(m), np.empty(m)
    for j in range(len(x)):
        mean += abs(x[j]) / len(x)
        if labels[m + j] < m:
            sums[labels[m + j]] += abs(x[j])
            counts[labels[m + j]] += 1
    # A label is the first row of its part, so the level is set before any row lowers it.
    for i in range(m):
        levels[i] = min(mean, sums[i] / counts[i]) if counts[i] else 0.0
        if b[i] != 0 and largest[i] > 0:
            levels[labels[i]] = min(levels[labels[i]], sizes[i] / largest[i])
    for i in range(m):
        size = max(sizes[i], _FLOOR * largest[i] * levels[labels[i]] if b[i] == 0 else 0.0)
        if not abs(slope[i]) + size < np.inf:
            return np.inf
        if slope[i] != 0:
            worst = max(worst, abs(slope[i]) / size)
    return worst


@jit
def allowed_gap(base: Any, slopes: Any, x: Any, tol: float, entropy: bool) -> float:
    """`tol` times g, with or without its constant; near 0, a share of the terms that cancel."""
    whole = varying = magnitude = 0.0
    for j in range(len(x)):
        if not entropy:
            whole += 0.5 * slopes[j] ** 2
            varying += x[j] * (0.5 * x[j] - base[j])
            magnitude += abs(slopes[j]) * (abs(x[j]) + abs(base[j]))
        else:
            term = x[j] * (slopes[j] + 1) if x[j] > 0 else 0.0
            whole, varying = whole + (base[j] - term), varying - term
            magnitude += abs(term - x[j]) + x[j]
    return max(tol * min(abs(whole), abs(varying)), max(1e-6 * tol, 1e-14) * magnitude)
