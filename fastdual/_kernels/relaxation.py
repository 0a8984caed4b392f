"""Projected Gauss-Seidel on a quadratic whose Hessian is a packed triangle in single precision."""

from typing import Any

import numpy as np

from fastdual._kernels.arithmetic import add
from fastdual._kernels.compiler import jit


@jit
def relax(values: Any, base: Any, terms: Any, every: bool, d: Any, pull: Any) -> Any:
    """Minimise ``d @ H @ d / 2 + h(d)`` over each entry of d in turn. `pull` is scratch.

    `terms` is H's diagonal; h's slopes above and below its one kink; and where that is.
    Entries that rest at a kink at 0 are passed over, unless `every` one is asked for.
    Returns the value reached, and the sum of the squared moves, weighted by the diagonal.
    """
    diagonal, above, below, kink = terms[0], terms[1], terms[2], terms[3]
    size, value, moved = len(d), 0.0, 0.0
    pull[:] = 0.0
    for c in range(size):
        if d[c] == 0 and kink[c] == 0 and not every:
            continue
        column, later, rest = values[base[c] + c + 1 : base[c] + size], d[c + 1 :], pull[c + 1 :]
        ahead = np.float32(0)
        for r in range(len(column)):
            ahead = add(ahead, column[r] * later[r])
        force = np.float64(pull[c]) + ahead
        high, low = -(force + above[c]) / diagonal[c], -(force + below[c]) / diagonal[c]
        new = high if high > kink[c] else low if low < kink[c] else kink[c]
        moved += diagonal[c] * (new - d[c]) ** 2
        d[c] = step = np.float32(new)
        if step != 0:
            slope = above[c] if new > kink[c] or kink[c] < 0 else below[c]
            value += step * (slope + pull[c] + 0.5 * diagonal[c] * step)
            for r in range(len(column)):
                rest[r] += column[r] * step
    return value, moved
