"""The ellipsoid ``center + shape @ u``, over ``norm(u) <= 1``: a cut, and the way back."""

import math
from typing import Any

import numpy as np

from fastdual._kernels.arithmetic import add
from fastdual._kernels.compiler import jit


@jit
def cut(center: Any, shape: Any, normal: Any, axis: Any) -> float:
    """Enclose the half where ``normal @ (y - center) <= 0``, and return its depth along `normal`.

    `axis` receives the offset from the old centre to the farthest point along `normal`, over that
    depth. Nothing changes unless the depth is positive and finite.
    """
    m = len(center)
    direction, squares = np.zeros(m), 0.0
    for i in range(m):
        for j in range(m):
            direction[j] += normal[i] * shape[i, j]
    for j in range(m):
        squares += direction[j] ** 2
    depth = math.sqrt(squares)
    if not 0 < depth < math.inf:
        return 0.0
    direction /= depth
    across, along = m / math.sqrt(max(m * m - 1, 1)), m / (m + 1)
    for i in range(m):
        offset = 0.0
        for j in range(m):
            offset = add(offset, shape[i, j] * direction[j])
        axis[i] = offset / depth
        center[i] -= offset / (m + 1)
        for j in range(m):
            shape[i, j] = across * shape[i, j] + (along - across) * offset * direction[j]
    return depth


@jit
def unwind(normals: Any, axes: Any, form: Any, weights: Any) -> None:
    """Add to `weights` the multiples of the cuts that make up `form`, from the last cut back.

    What is left of `form` varies over the first ellipsoid no more than `form` does over the last.
    """
    left = form.copy()
    for t in range(len(normals) - 1, -1, -1):
        share = 0.0
        for i in range(len(left)):
            share = add(share, left[i] * axes[t, i])
        if share > 0:
            weights[t] += share
            for i in range(len(left)):
                left[i] -= share * normals[t, i]
