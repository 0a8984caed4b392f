"""Systems in a graph's Laplacian plus a diagonal, with the graph laid out as in `laplacian`."""

from typing import Any

import numpy as np
from numba import uint64

from fastdual._kernels import laplacian
from fastdual._kernels.compiler import jit


@jit
def by_first_end(one: Any, other: Any, weights: Any, place: Any) -> Any:
    """The graph of those edges with its nodes moved to `place`, and their weights in its order."""
    starts = np.zeros(len(place) + 2, np.int64)
    for e in range(len(one)):
        starts[min(place[one[e]], place[other[e]]) + 2] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]
    ends, moved = np.empty(len(one), np.uint32), np.empty(len(one))
    for e in range(len(one)):
        i, j = place[one[e]], place[other[e]]
        slot = starts[min(i, j) + 1]
        ends[slot], moved[slot], starts[min(i, j) + 1] = max(i, j), weights[e], slot + 1
    return (starts[:-1], ends), moved


@jit
def conjugate_gradients(matrix: Any, factor: Any, v: Any, goals: Any, steps: int) -> Any:
    """Until each node's residual, which is left in v, is within its goal.

    The energy is blind to light nodes. So once it is spent, the steps begin again on the nodes
    that still miss their goals.
    """
    ((starts, ends), weights, excess), (columns, pivots), size = matrix, factor, len(v)
    x, p, image = np.zeros(size), np.zeros(size), np.empty(size)
    r, z = np.empty(size), np.empty(size)
    before = first = 0.0
    for _ in range(steps):
        missed, fresh = False, before <= 1e-16 * first
        for k in range(size):
            missed |= abs(v[k]) > goals[k]
            z[k] = r[k] = (v[k] if abs(v[k]) > 0.1 * goals[k] else 0.0) if fresh else r[k]
        if not missed:
            break
        laplacian.solve(columns, pivots, z)
        energy = curvature = 0.0
        for k in range(size):
            energy += z[k] * r[k]
        first, memory = (energy, 0.0) if fresh else (first, energy / before)
        for k in range(size):
            p[k] = z[k] + memory * p[k]
            image[k] = excess[k] * p[k]
        for k in range(size):
            own, total, work = p[k], image[k], excess[k] * p[k] * p[k]
            for e in range(uint64(starts[k]), uint64(starts[k + 1])):
                drop = own - p[ends[e]]
                flow = weights[e] * drop
                image[ends[e]] -= flow
                total, work = total + flow, work + flow * drop
            image[k], curvature = total, curvature + work
        if not (energy > 0 and curvature > 0):
            break
        length, before = energy / curvature, energy
        for k in range(size):
            x[k] += length * p[k]
            v[k] -= length * image[k]
            r[k] -= length * image[k]
    return x
