"""The two loops of L-BFGS, on the rows that are free."""

from typing import Any

from fastdual._kernels.arithmetic import add
from fastdual._kernels.compiler import inline, jit


@inline
def _dot(a: Any, b: Any) -> float:
    total = 0.0
    for i in range(len(a)):
        total = add(total, a[i] * b[i])
    return total


@jit
def first_loop(pairs: Any, newest: int, count: int, free: Any, restricted: bool, v: Any) -> None:
    """Take the pairs out of v, newest first. With `restricted`, curvatures are found afresh."""
    steps, changes, curvatures, alphas = pairs
    for age in range(count):
        k = (newest - age) % len(steps)
        step, change = steps[k], changes[k]
        if restricted:
            within = outside = 0.0
            for i in range(len(v)):
                product = step[i] * change[i]
                within = add(within, product if free[i] else 0.0)
                outside = add(outside, 0.0 if free[i] else abs(product))
            # A step that mostly moved rows now fixed says little about the others.
            curvatures[k] = within if within > outside else 0.0
        alphas[k] = alpha = _dot(step, v) / curvatures[k] if curvatures[k] > 0 else 0.0
        for i in range(len(v)):
            v[i] -= alpha * change[i] if free[i] else 0.0


@jit
def second_loop(pairs: Any, newest: int, count: int, free: Any, v: Any) -> None:
    """Put the pairs back, oldest first."""
    steps, changes, curvatures, alphas = pairs
    for age in range(count - 1, -1, -1):
        k = (newest - age) % len(steps)
        if curvatures[k] > 0:
            step, factor = steps[k], alphas[k] - _dot(changes[k], v) / curvatures[k]
            for i in range(len(v)):
                v[i] += factor * step[i] if free[i] else 0.0
