"""The size of a sparse Cholesky factor, found before any of it is allocated."""

from typing import Any

import numpy as np

from fastdual._kernels.compiler import jit


@jit
def factor_size(starts: Any, indices: Any, most: int) -> tuple[int, float]:
    """(entries, operations) of the factor of a symmetric pattern; gives up past `most` entries.

    Row k of the factor is the union of the elimination tree's paths from that row's entries.
    """
    size = len(starts) - 1
    parent, seen = np.full(size, -1, np.int64), np.full(size, -1, np.int64)
    heights = np.ones(size)
    entries = size
    for k in range(size):
        seen[k] = k
        for p in range(starts[k], starts[k + 1]):
            i = np.int64(indices[p])
            while i < k and seen[i] != k:
                if parent[i] < 0:
                    parent[i] = k
                seen[i] = k
                heights[i] += 1
                entries += 1
                i = parent[i]
        if entries > most:
            break
    return entries, (heights * heights).sum()
