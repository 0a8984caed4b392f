"""An approximate Cholesky factor of a graph Laplacian plus a nonnegative diagonal, its excess.

Eliminating a node joins all its neighbours in a clique. A random tree with the same expectation
takes the clique's place, so the edges never grow in number (Gao, Kyng and Spielman, 2023). Nothing
is subtracted, so weights may span any range.
"""

from typing import Any

import numpy as np
from numba import uint64

from fastdual._kernels.arithmetic import to_bits
from fastdual._kernels.compiler import inline, jit

_GOLDEN = 0.6180339887498949  # its multiples stand in for random numbers
_LIGHT = 0.1  # an edge below this share of a node's mean is left out of the factor's column
_CLASSES = 8  # of weights, each twice the last. The first is of the light ones.
_CHUNK = 8


@inline
def _root(parent: Any, signs: Any, i: int) -> tuple[int, float]:
    sign = 1.0
    while parent[i] != i:
        signs[i] *= signs[parent[i]]
        parent[i] = parent[parent[i]]
        sign, i = sign * signs[i], parent[i]
    return i, sign


@jit
def balance(one: Any, other: Any, products: Any, size: int) -> Any:
    """Signs of the nodes that make each edge's product negative, if there are such."""
    parent, signs, out = np.arange(size), np.ones(size), np.empty(size)
    for e in range(len(one)):
        (i, left), (j, right) = _root(parent, signs, one[e]), _root(parent, signs, other[e])
        if i != j:
            parent[max(i, j)], signs[max(i, j)] = min(i, j), -left * right * products[e]
    for i in range(size):
        out[i] = _root(parent, signs, i)[1]
    return out


@inline
def _class(ratio: float) -> Any:
    return uint64(min(max((to_bits(ratio) >> 52) - 1022, 0), _CLASSES - 1))


@inline
def _merge(merged: Any, near: Any, degree: int, i: Any, weight: float) -> int:
    near[uint64(degree)], before = i, merged[i]
    merged[i] = before + weight
    return degree + ((before == 0) & (weight > 0))


@jit
def factor(graph: Any, weights: Any, excess: Any, out: Any) -> bool:
    """Eliminate the nodes in order; false if `out` is too short. `excess` becomes the pivots.

    `graph` lists each node's later neighbours, and `out` receives the factor's columns likewise.
    """
    (starts, ends), (firsts, rows, shares), size = graph, out, len(excess)
    # A node's sampled edges are in a linked list of chunks, and `top` is its newest edge.
    chunks = len(ends) // _CHUNK + size + 1
    top, below, spare = np.full(size, -1), np.arange(1, chunks + 1) * _CHUNK, 0
    far, sampled = np.empty(chunks * _CHUNK, np.uint32), np.empty(chunks * _CHUNK)
    near, ranked = np.empty(size + 1, np.uint32), np.empty(size, np.uint32)
    merged, tails, places = np.zeros(size), np.empty(size + 1), np.empty(_CLASSES + 1, np.int64)
    count, chance = 0, 0.0
    for k in range(size):
        degree, total, edge = 0, 0.0, top[k]
        for p in range(uint64(starts[k]), uint64(starts[k + 1])):
            degree, total = _merge(merged, near, degree, ends[p], weights[p]), total + weights[p]
        while edge >= 0:
            chunk = edge // _CHUNK
            for p in range(uint64(chunk * _CHUNK), uint64(edge + 1)):
                degree, total = _merge(merged, near, degree, far[p], sampled[p]), total + sampled[p]
            edge, below[chunk], spare = below[chunk], spare, chunk * _CHUNK
        pivot, scale = total + excess[k], degree / _LIGHT / max(total, 1e-290)
        passed, excess[k] = excess[k] / pivot, pivot
        places[:] = 0
        for n in range(uint64(degree)):
            places[_class(merged[near[n]] * scale) + uint64(1)] += 1
        for c in range(_CLASSES):
            places[c + 1] += places[c]
        for n in range(uint64(degree)):
            kind = _class(merged[near[n]] * scale)
            ranked[uint64(places[kind])] = near[n]
            places[kind] += 1
        light, tails[degree] = min(places[0], max(degree - 1, 0)), 0.0
        if count + degree > len(rows):
            return False
        for n in range(degree - 1, light - 1, -1):
            tails[uint64(n)] = tails[uint64(n + 1)] + merged[ranked[uint64(n)]]
        for n in range(degree):
            i, at = ranked[uint64(n)], max(n + 1, light)
            weight, merged[i] = merged[i], 0.0
            excess[i] += weight * passed
            if n >= light:
                rows[count], shares[count] = i, weight / tails[light] * (total / pivot)
                count += 1
            if at == degree:
                break
            chance += _GOLDEN
            chance -= np.floor(chance)
            rest, span = tails[uint64(at)], degree - at
            while span > 1:
                at += span // 2 * (tails[uint64(at + span // 2)] > chance * rest)
                span -= span // 2
            first, second = min(i, ranked[uint64(at)]), max(i, ranked[uint64(at)])
            edge = top[first] + 1
            if edge % _CHUNK == 0:
                edge, spare = spare, below[spare // _CHUNK]
                below[edge // _CHUNK] = top[first]
            top[first], far[edge], sampled[edge] = edge, second, weight * (rest / pivot)
        firsts[k + 1] = count
    return True


@jit
def solve(columns: Any, pivots: Any, v: Any) -> None:
    """Overwrite v with its product with the factored matrix's inverse."""
    firsts, rows, shares = columns
    for k in range(len(v)):
        known = v[k]
        for p in range(uint64(firsts[k]), uint64(firsts[k + 1])):
            v[rows[p]] += shares[p] * known
    for k in range(len(v) - 1, -1, -1):
        total = v[k] / pivots[k]
        for p in range(uint64(firsts[k]), uint64(firsts[k + 1])):
            total += shares[p] * v[rows[p]]
        v[k] = total


@jit
def gather(graph: Any, columns: Any, values: Any, free: Any, weights: Any, excess: Any) -> None:
    """Give each edge between free nodes its column's value, taken from both ends' excess."""
    starts, ends = graph
    for k in range(len(excess)):
        for p in range(uint64(starts[k]), uint64(starts[k + 1])):
            weights[p] = values[columns[p]] if free[k] and free[ends[p]] else 0.0
            excess[k] -= weights[p]
            excess[ends[p]] -= weights[p]
