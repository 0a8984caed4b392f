"""A sparse G for which ``G.T @ G`` is near the inverse of a packed triangle with a unit diagonal.

Row i of G is the residual of a regression of row i on a few rows of lower rank, over its standard
deviation. The regressors are chosen greedily, as in the adaptive FSAI of Janna and Ferronato.
"""

import math
from typing import Any

import numpy as np
from numba import uint64

from fastdual._kernels.compiler import inline, jit

ROUNDS, PICKS = 4, 3  # of the search for regressors, and the most that each round adds
_LEAST_GAIN = 0.002  # the share of the variance that a regressor must explain


@jit
def strong_entries(values: Any, base: Any, threshold: float, graph: Any) -> bool:
    """Write the entries past `threshold` below the diagonal, by columns; false if they overflow."""
    starts, rows, strengths = graph
    size, count = len(base), uint64(0)
    for c in range(size):
        if count + size > len(rows):
            return False
        for top in range(c + 1, size, 32):
            first, last, hits = uint64(base[c] + top), uint64(base[c] + min(top + 32, size)), 0
            for p in range(first, last):
                hits += abs(values[p]) > threshold
            for p in range(first, last if hits else first):
                rows[count], strengths[count] = np.int64(p) - base[c], values[p]
                count += uint64(abs(values[p]) > threshold)
        starts[c + 1] = count
    return True


@inline
def _candidates(chosen: Any, g: Any, graph: Any, rank: Any, work: Any) -> None:
    """The rows of lower rank that covary most with the residual, by the strong entries alone."""
    starts, rows, strengths = graph
    covariances, best, scores = work
    for k in range(len(chosen)):
        for p in range(uint64(starts[chosen[k]]), uint64(starts[chosen[k] + 1])):
            covariances[rows[p]] += g[k] * strengths[p]
    for i in chosen:
        covariances[i] = 0.0
    for at in range(PICKS):
        best[at], scores[at] = -1, 0.0
    own = rank[chosen[0]]
    for i in chosen:
        for p in range(uint64(starts[i]), uint64(starts[i + 1])):
            j = rows[p]
            score, covariances[j], at = abs(covariances[j]) * (rank[j] < own), 0.0, PICKS
            while at and score > scores[at - 1]:
                best[at], scores[at] = best[at - 1], scores[at - 1]
                at -= 1
            best[at], scores[at] = j, score


@inline
def _entry(matrix: Any, i: int, j: int) -> float:
    values, base = matrix
    return float(values[base[min(i, j)] + max(i, j)])


@jit
def regress(lane: int, lanes: int, matrix: Any, graph: Any, rank: Any, G: Any, work: Any) -> None:
    """Fill this lane's rows of G, which is (places, weights) and starts as zeros."""
    ridge, L, search = work
    z = L[0]  # the row's covariances with the orthonormal regressors; L is their Cholesky factor
    for i in range(lane, len(rank), lanes):
        chosen, g = G[0][i], G[1][i]
        chosen[0], g[0], size, variance = i, 1.0, 1, _entry(matrix, i, i)
        for _ in range(ROUNDS):
            _candidates(chosen[:size], g, graph, rank, search)
            before = size
            for j in search[1][:PICKS]:
                if j < 0:
                    break
                pivot, shared = _entry(matrix, j, j), _entry(matrix, i, j)
                for k in range(1, size):
                    value = _entry(matrix, chosen[k], j)
                    for q in range(1, k):
                        value -= L[k, q] * L[size, q]
                    L[size, k] = value = value / L[k, k]
                    pivot, shared = pivot - value * value, shared - value * z[k]
                # Only rounding takes a pivot or a variance below the ridge.
                gain = shared * shared / pivot
                if pivot > 0.5 * ridge and _LEAST_GAIN * variance < gain < variance - 0.5 * ridge:
                    chosen[size], L[size, size] = j, math.sqrt(pivot)
                    z[size], variance, size = shared / L[size, size], variance - gain, size + 1
            if size == before:
                break
            for k in range(size - 1, 0, -1):
                value = -z[k]
                for q in range(k + 1, size):
                    value -= L[q, k] * g[q]
                g[k] = value / L[k, k]
        for k in range(size):
            g[k] /= math.sqrt(variance)
