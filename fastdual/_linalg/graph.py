"""A Laplacian whose graph changes from one factor to the next, so that nothing is analysed."""

from typing import Any

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels import graph, laplacian
from fastdual._linalg import costs

_GOLDEN = 0.6180339887498949  # its multiples stand in for random numbers


class GraphFactor:
    """Of the Laplacian of the edges from `one` to `other`, plus the positive diagonal `excess`."""

    def __init__(self, one: Any, other: Any, weights: Floats, excess: Floats) -> None:
        size = len(excess)
        degrees = np.bincount(one, minlength=size) + np.bincount(other, minlength=size)
        self._order = np.argsort(degrees * (1 + np.arange(size) * _GOLDEN % 1))
        self._place = np.empty(size, dtype=np.int64)
        self._place[self._order] = np.arange(size)
        edges, weights = graph.by_first_end(one, other, weights, self._place)
        self._matrix, room = (edges, weights, excess[self._order]), 5 * len(weights) + 1
        while True:
            pivots, firsts = self._matrix[2].copy(), np.zeros(size + 1, dtype=np.int64)
            columns = firsts, np.empty(room, dtype=np.uint32), np.empty(room)
            if laplacian.factor(edges, weights, pivots, columns):
                break
            room *= 3
        self._factor = columns, pivots
        entries = int(firsts[-1]) + len(weights)
        self.work = costs.GRAPH_SOLVE_ENTRY * entries + costs.SPARSE_SOLVE_ROW * size  # of a step

    def solve(self, v: Floats, goals: Floats, steps: int) -> Floats:
        """To a residual within `goals` at each node, or for so many steps."""
        given = v[self._order], goals[self._order], steps
        return graph.conjugate_gradients(self._matrix, self._factor, *given)[self._place]
