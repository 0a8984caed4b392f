"""The structure of a sparse Cholesky factor, found before any of it is allocated.

A supernode is a run of columns that are stored as one dense column-major panel. Its rows are its
own columns and then those below them.
"""

from typing import Any

import numpy as np

from fastdual._kernels.compiler import jit

_WIDEST = 96  # a panel's upper triangle is wasted


@jit
def elimination_tree(starts: Any, indices: Any, order: Any, most: int) -> tuple[Any, Any]:
    """Each column's parent and entries, for a symmetric pattern; it gives up past `most` entries.

    Row k of the factor is the union of the tree's paths from that row's entries.
    """
    size = entries = len(order)
    parent, seen, heights = np.full(size, -1), np.full(size, -1), np.ones(size, np.int64)
    place = np.empty(size, np.int64)
    for k in range(size):
        place[order[k]] = k
    for k in range(size):
        seen[k] = k
        for p in range(starts[order[k]], starts[order[k] + 1]):
            i = place[indices[p]]
            while i < k and seen[i] != k:
                if parent[i] < 0:
                    parent[i] = k
                seen[i] = k
                heights[i] += 1
                entries += 1
                i = parent[i]
        if entries > most:
            break
    return parent, heights


@jit
def postorder(parent: Any) -> Any:
    """New places, in which each subtree is a run that ends with its root."""
    size = len(parent)
    sizes, place = np.ones(size + 1, np.int64), np.empty(size, np.int64)
    for k in range(size):
        sizes[parent[k]] += sizes[k]
    # The last place that is left under each node. The roots hang from one more, at index -1.
    left = np.full(size + 1, size - 1)
    for k in range(size - 1, -1, -1):
        place[k], left[k] = left[parent[k]], left[parent[k]] - 1
        left[parent[k]] -= sizes[k]
    return place


@jit
def supernode_starts(parent: Any, heights: Any) -> Any:
    """Flags on the columns that begin a supernode. A panel may hold a few explicit zeros."""
    begins, width, entries = np.ones(len(parent), np.bool_), 1, heights[0]
    for k in range(1, len(parent)):
        stored = (width + 1) * heights[k] + width * (width + 1) // 2
        zeros = stored - entries - heights[k]
        if parent[k - 1] == k and width < _WIDEST and zeros <= 8 + stored // 8:
            begins[k], width, entries = False, width + 1, entries + heights[k]
        else:
            width, entries = 1, heights[k]
    return begins


@jit
def list_rows(pattern: Any, owner: Any, parent: Any, ends: Any, rows: Any) -> None:
    """Append each row to the supernodes that hold it. `ends` starts as where their lists begin."""
    starts, indices = pattern
    seen = np.full(len(ends), -1)
    for k in range(len(owner)):
        for p in range(starts[k] - 1, starts[k + 1]):
            node = owner[k if p < starts[k] else min(indices[p], k)]
            while seen[node] != k:
                seen[node], rows[ends[node]] = k, k
                ends[node] += 1
                if node != owner[k]:
                    node = parent[node]
