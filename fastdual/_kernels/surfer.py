"""Sweeps over the links of a graph, for the rows ``G.T x - x`` of PageRank.

`links` is (starts, targets, weights or None), compressed by source. `nodes` is (share, gain, jump):
what a unit of weight carries of its source's rank, 1 / (1 - the share of a self-loop), and the
share that jumps. Rank is pushed along the links, so the graph is never transposed.
"""

from typing import Any

import numpy as np

from fastdual._kernels.arithmetic import add, entry
from fastdual._kernels.compiler import inline, jit
from fastdual._kernels.intrinsics import prefetch

# Links by which a fetch runs ahead. A mispredicted end of a row stops the processor's own.
_AHEAD: Any = np.uint64(64)
_CACHED = 100_000  # nodes, up to which a vector stays in the nearer caches


@inline
def _two_sum(total: float, term: float) -> tuple[float, float]:
    """The rounded sum and what the rounding lost: a hub adds up millions of terms."""
    rounded = total + term
    taken = rounded - total
    return rounded, (total - (rounded - taken)) + (term - taken)


@jit
def describe(links: Any, damping: float, nodes: Any) -> None:
    """Fill `nodes`."""
    starts, targets, weights = links
    share, gain, jump = nodes
    for i in range(len(share)):
        total, lost, loop = 0.0, 0.0, 0.0
        for p in range(starts[i], starts[i + 1]):
            total, error = _two_sum(total, entry(weights, p))
            lost += error
            loop += entry(weights, p) if targets[p] == i else 0.0
        share[i] = damping / (total + lost) if total > 0 else 0.0
        gain[i] = 1 / max(1 - share[i] * loop, 1e-16)
        jump[i] = 1 - damping if total > 0 else 1.0


@jit
def push(links: Any, nodes: Any, x: Any, rows: Any, least: float) -> float:
    """A Gauss-Seidel sweep, which keeps `rows` up to date but for the jumps, whose sum it returns.

    A node whose row is off by no more than `least` for each of its links is passed over.
    """
    starts, targets, weights = links
    share, gain, jump = nodes
    jumped, end = 0.0, np.uint64(len(targets) - 1)
    for i in range(len(x)):
        first, last = starts[i], starts[i + 1]
        if abs(rows[i]) <= least * (last - first):
            continue
        move = rows[i] * gain[i]
        x[i] += move
        rows[i] -= move
        jumped += jump[i] * move
        carried = share[i] * move
        for p in range(first, last):
            if len(x) > _CACHED:
                prefetch(rows, targets[min(p + _AHEAD, end)])
            rows[targets[p]] += carried * entry(weights, p)
    return jumped


@jit
def land(rows: Any, jumped: float, landing: Any, x: Any) -> tuple[float, float, float]:
    """Add the jumps to `rows`. Returns their 1-norm, their residual, and the sum of x."""
    norm, mass = 0.0, 0.0
    for i in range(len(x)):
        rows[i] += jumped * landing[i]
        norm, mass = add(norm, abs(rows[i])), add(mass, x[i])
    worst, mean = 0.0, mass / len(x)
    for i in range(len(x)):
        size = max(2 * x[i] + rows[i], mean)
        if abs(rows[i]) > worst * size:
            worst = abs(rows[i]) / size
    return norm, worst, mass


@jit
def follow(links: Any, nodes: Any, x: Any, rows: Any) -> float:
    """Set `rows` afresh, with compensated sums, but for the jumps, whose sum it returns."""
    starts, targets, weights = links
    share, _, jump = nodes
    sums = np.zeros((len(x), 2))
    jumped, lost, end = 0.0, 0.0, np.uint64(len(targets) - 1)
    for i in range(len(x)):
        jumped, error = _two_sum(jumped, jump[i] * x[i])
        lost += error
        carried = share[i] * x[i]
        for p in range(starts[i], starts[i + 1]):
            if len(x) > _CACHED:
                prefetch(sums, 2 * np.int64(targets[min(p + _AHEAD, end)]))
            j = targets[p]
            sums[j, 0], error = _two_sum(sums[j, 0], carried * entry(weights, p))
            sums[j, 1] += error
    for i in range(len(x)):
        rows[i] = (sums[i, 0] - x[i]) + sums[i, 1]
    return jumped + lost


@jit
def pull(links: Any, nodes: Any, vectors: Any, landed: float, move: bool) -> None:
    """Set ``miss = wanted - (y - G y)``; `landed` is y's mean over the jumps' targets.

    `vectors` is (wanted, y, miss). With `move` it is a backward Gauss-Seidel sweep, and each entry
    of `miss` is taken just before its step.
    """
    starts, targets, weights = links
    share, gain, jump = nodes
    wanted, y, miss = vectors
    for i in range(len(y) - 1, -1, -1):
        total = 0.0
        for p in range(starts[i], starts[i + 1]):
            if len(y) > _CACHED:
                prefetch(y, targets[max(p, _AHEAD) - _AHEAD])
            total += entry(weights, p) * y[targets[p]]
        miss[i] = wanted[i] + share[i] * total + jump[i] * landed - y[i]
        if move:
            y[i] += miss[i] * gain[i]
