"""Trace shortest-path trees into the columns of a link incidence matrix."""

from typing import Any

import numpy as np

from fastdual._kernels.compiler import jit


@jit
def trace_tree(
    parents: Any, ends: Any, edge_starts: Any, edge_heads: Any, row_starts: Any, rows: Any
) -> tuple[Any, Any]:
    """The rows met on the path to each of `ends`, one path after another, and their numbers.

    `parents` is negative at the root and off the tree. The graph is in CSR form, and its edge e
    belongs to ``rows[row_starts[e]:row_starts[e + 1]]``.
    """
    size = len(parents)
    # Paths share most of their length, so each node is resolved once: the rows above it, and
    # the nearest node on the way up whose own edge has any.
    above = np.full(size, -1, np.int32)
    nearest = np.empty(size, np.int32)
    edge_into = np.empty(size, np.int32)
    stack = np.empty(size, np.int32)
    lengths = np.empty(len(ends), np.int32)
    total = 0
    for path in range(len(ends)):
        node, depth = ends[path], 0
        while above[node] < 0 and parents[node] >= 0:
            stack[depth] = node
            depth += 1
            node = parents[node]
        if above[node] < 0:
            above[node], nearest[node] = 0, -1
        for level in range(depth - 1, -1, -1):
            node = stack[level]
            parent = parents[node]
            edge = edge_starts[parent]
            while edge_heads[edge] != node:
                edge += 1
            own = row_starts[edge + 1] - row_starts[edge]
            edge_into[node] = edge
            above[node] = above[parent] + own
            nearest[node] = node if own else nearest[parent]
        lengths[path] = above[ends[path]]
        total += lengths[path]

    met = np.empty(total, np.int32)
    filled = 0
    for path in range(len(ends)):
        node = nearest[ends[path]]
        while node >= 0:
            edge = edge_into[node]
            for entry in range(row_starts[edge], row_starts[edge + 1]):
                met[filled] = rows[entry]
                filled += 1
            node = nearest[parents[node]]
    return met, lengths
