"""Whole Newton steps on a problem so small that Python between the passes would cost the most."""

from typing import Any

import numpy as np

from fastdual._kernels.arithmetic import NO_PRODUCT, PLAIN
from fastdual._kernels.compiler import jit
from fastdual._kernels.response import PRIMAL
from fastdual._kernels.slices import gram
from fastdual._kernels.sweep import MASS, RESPONSE, VALUE, Task, sweep_lane

# A point is a row of y, then the gradient of f, then these three.
POINT_VALUE, POINT_MEAN, POINT_PASSES = -3, -2, -1


@jit
def solve_in_place(matrix: Any, v: Any) -> None:
    """By Cholesky. Entry (r, c) of the lower triangle is at `c * len(v) + r`."""
    m = len(v)
    for c in range(m):
        root = np.sqrt(matrix[c * m + c])
        v[c] /= root
        for r in range(c, m):
            matrix[c * m + r] /= root
        for k in range(c + 1, m):
            v[k] -= matrix[c * m + k] * v[c]
            for r in range(k, m):
                matrix[k * m + r] -= matrix[c * m + k] * matrix[c * m + r]
    for c in range(m - 1, -1, -1):
        for r in range(c + 1, m):
            v[c] -= matrix[c * m + r] * v[r]
        v[c] /= matrix[c * m + c]


@jit
def _read(point: Any, rows: Any, slope: Any) -> tuple[float, float]:
    """Fills in F's gradient. Returns F and the worst row's relative error."""
    target, variance, floor = rows
    m, value, error = len(slope), point[POINT_VALUE], 0.0
    for i in range(m):
        y, gradient = point[i], point[m + i]
        slope[i] = gradient + target[i] + variance[i] * y
        value += y * (target[i] + 0.5 * variance[i] * y)
        size = max(abs(gradient), floor[i] * point[POINT_MEAN]) + variance[i] * abs(y)
        error = max(error, abs(slope[i]) / size)
    return value, error


@jit
def steps(layout: Any, work: Any, program: Any, rows: Any, settings: Any, points: Any) -> int:
    """Fill `points` after the first, for equalities. Returns the last index filled.

    It stops at the tolerance, or at the first sign that the problem needs more care.
    """
    (_, variance, floor), (tol, rate), m = rows, settings, len(rows[0])
    slope, step, hessian = np.empty(m), np.empty(m), np.empty(m * m)
    place, scales, base = np.empty(m + 1, np.int64), np.empty(m + 1), np.empty(m, np.int64)
    for i in range(m):
        place[i], scales[i], base[i] = i, 1.0, i * m
    place[m] = -1
    value, error = _read(points[0], rows, slope)
    for k in range(1, len(points)):
        here, there = points[k - 1], points[k]
        ridge = max(1e-3 * min(error, 1.0), 0.1 * tol, 1e-13)
        for i in range(m):
            work.y[i] = here[i]
        sweep_lane(0, layout, work, program, Task(RESPONSE, ridge, NO_PRODUCT, True, 0.0))
        hessian[:] = 0.0
        gram(layout, 0, work.cuts[1], work.x, (place, scales, base), hessian)
        for i in range(m):
            curvature = max(hessian[i * m + i] + variance[i], 0.5 * rate * floor[i] * abs(slope[i]))
            hessian[i * m + i], step[i] = curvature * (1 + ridge), -slope[i]
        solve_in_place(hessian, step)
        descent, length, before, worst = 0.0, 1.0, value, error
        for i in range(m):
            descent += slope[i] * step[i]
        there[POINT_PASSES] = 1
        while True:
            if not descent < 0 or length < 0.05:
                return k - 1
            for i in range(m):
                there[i] = work.y[i] = here[i] + length * step[i]
            sweep_lane(0, layout, work, program, Task(RESPONSE, PRIMAL, PLAIN, False, 0.0))
            out = work.partials[0]
            for i in range(m):
                there[m + i] = -out[i]
            there[POINT_VALUE], there[POINT_MEAN] = out[VALUE], out[MASS] / layout.columns
            there[POINT_PASSES] += 1
            value, error = _read(there, rows, slope)
            # Near the end F's fall is lost in rounding, and the error must fall in its place.
            if error < 0.5 * worst if worst < 1e-4 else value <= before + 0.1 * length * descent:
                break
            length *= 0.4
        if error <= 0.01 * tol:
            return k
    return len(points) - 1
