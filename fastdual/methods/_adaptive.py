"""The fast gradient method with a backtracked L, restarts and a diagonal metric."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastdual._arrays import Floats
from fastdual._oracles.base import Oracle, Point
from fastdual._rows import Rows
from fastdual.methods._annealing import annealed
from fastdual.methods._base import Context, Method, Step
from fastdual.methods._line_search import ROUNDING
from fastdual.methods._metric import safe_diagonal

_MOST_BACKTRACKS = 120


@dataclass(frozen=True, kw_only=True)
class Adaptive(Method):
    """The fast gradient method with a backtracked L, restarts and a scaled metric.

    It needs no constant, and takes every problem. Between restarts the dual's error is at most
    ``4 L R**2 / k**2``, in the metric's norm, for the L of the region that it visits.

    Examples
    --------
    >>> import fastdual as fd
    >>> fd.solve(fd.Entropy(), [[1, 1]], [6], method="adaptive").x.round(3)
    array([3., 3.])
    """

    def _steps(self, context: Context) -> Iterator[Step]:
        start = yield from annealed(context)
        yield from restarting(context.oracle, context.rows, start)


def restarting(oracle: Oracle, rows: Rows, point: Point) -> Iterator[Step]:
    """Runs of `accelerate`, each in the metric of its start. They end when one does not move."""
    longest = 8
    while True:
        slope = rows.slope(point.y, point.gradient)
        curvature = oracle.curvature(point.y, 1.0) + rows.variance
        metric = rows.even_out(safe_diagonal(oracle, point.y, curvature, slope))
        start = point
        for k, (point, uphill) in enumerate(accelerate(oracle, rows, start, metric), 1):
            yield Step(point)
            if uphill or k == longest:
                longest *= 2 if k == longest else 1
                break
        if np.array_equal(point.y, start.y):
            return


def accelerate(
    oracle: Oracle, rows: Rows, point: Point, metric: Floats
) -> Iterator[tuple[Point, bool]]:
    """Linear coupling. Yields each point, and whether momentum now opposes the gradient."""
    z, weights, L = point.y, 0.0, 1.0
    while True:
        for trial in range(_MOST_BACKTRACKS):
            alpha = (1 + math.sqrt(1 + 4 * L * weights)) / (2 * L)
            tau = alpha / (weights + alpha)
            x = oracle.evaluate(tau * z + (1 - tau) * point.y) if weights else point
            step = 1 / (L * metric)
            y = oracle.evaluate(rows.prox(x.y - step * x.gradient, step))
            move = y.y - x.y
            bound = 0.5 * L * float((metric * move) @ move)
            if excess(x, y) <= bound:
                break
            L *= 2 if trial < 8 else 16
        else:
            return
        z = rows.prox(z - (alpha / metric) * x.gradient, alpha / metric)
        uphill = float((metric * move) @ (y.y - point.y)) <= 0
        slack = excess(x, y) < 0.1 * bound
        point, weights, L = y, weights + alpha, max(L * (0.5 if slack else 0.95), 1e-100)
        yield point, uphill


def excess(x: Point, y: Point) -> float:
    """How far f(y) is above the tangent at x: from the gradients, where values are too close."""
    move = y.y - x.y
    above = y.value - x.value - float(x.gradient @ move)
    if abs(above) <= 1e3 * ROUNDING * (abs(x.value) + float(np.abs(x.gradient) @ np.abs(x.y))):
        return 0.5 * float((y.gradient - x.gradient) @ move)
    return above if math.isfinite(above) else math.inf
