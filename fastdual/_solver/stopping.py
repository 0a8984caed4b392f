"""What success means, as pure functions of figures in the user's units."""

from typing import NamedTuple

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels import steps
from fastdual._oracles.base import Point, Primal
from fastdual._problem.rows import Rows


class Figures(NamedTuple):
    residual: float
    # The residual of all the optimality conditions: soft rows and slack multipliers too.
    stationarity: float
    gap: float
    fun: float


def allowed_gap(tol: float, fun: float, magnitude: float) -> float:
    """``tol * |fun|``; near an optimum of 0, a share of the terms that cancel in `fun`."""
    return max(tol * abs(fun), max(1e-6 * tol, 1e-14) * magnitude)


def succeeds(figures: Figures, tol: float, magnitude: float) -> bool:
    """False if any figure is NaN or infinite."""
    small_gap = abs(figures.gap) <= allowed_gap(tol, figures.fun, magnitude) < np.inf
    return bool(figures.residual <= tol and small_gap and np.isfinite(figures.fun))


def _measure(rows: Rows, y: Floats, gradient: Floats, sizes: Floats) -> tuple[float, ...]:
    """(residual, stationarity, the gap if x is x(y), penalty, y @ A x)"""
    measured = steps.measure(y, gradient, sizes, rows.bounds, rows.in_cone)
    if rows.cones is None:
        return measured
    residual, stationarity, gap, penalty, work = measured
    cone, product, norms = rows.cones.rows, -gradient, rows.cones.norms
    scales = rows.scales(y, sizes)[cone]
    outside = steps.relative_error(norms(rows.cones.excess(product[cone])), scales)[0]
    unheld = steps.relative_error(rows.slope(y, gradient)[cone], scales)[0]
    gap += rows.cones.supports(y[cone]).sum() - y[cone] @ product[cone]
    return max(residual, outside), max(stationarity, unheld), gap, penalty, work


def estimate(rows: Rows, point: Point, sizes: Floats, offset: float) -> Figures:
    """The figures of x(y), from its pass alone."""
    residual, stationarity, gap, penalty, work = _measure(rows, point.y, point.gradient, sizes)
    return Figures(residual, stationarity, gap, penalty - point.value - offset - work)


def verify(rows: Rows, y: Floats, primal: Primal, dual: float | None = None) -> Figures:
    """The figures of an x in hand. `dual` is F(y); without it, x must be x(y).

    Then the gap is ``h(y) - y @ A x`` plus the penalties, in which g's large terms do not cancel.
    """
    residual, stationarity, gap, penalty, _ = _measure(rows, y, -primal.product, primal.sizes)
    fun, residual = float(primal.value + penalty), float(np.maximum(residual, primal.residual))
    return Figures(residual, stationarity, float(gap if dual is None else fun + dual), fun)
