"""A start for problems whose exponents span hundreds: solve with larger weights, and lower them."""

import math
from collections.abc import Generator

from fastdual._kernels import steps
from fastdual._oracles.base import Point
from fastdual.methods._auto.descent import Descent
from fastdual.methods._auto.multipliers import by_envelopes, by_orthants
from fastdual.methods._auto.quasi_newton import InverseHessian
from fastdual.methods._auto.schedule import Schedule
from fastdual.methods._base import Context, Step

WIDE = 150.0  # a spread of exponents past which steps from a poor start crawl
_FIRST_SPREAD = 30.0
_COOLING = 4.0
_STAGE_ERROR = 0.1


def start_error(context: Context, point: Point) -> float:
    if not math.isfinite(point.value):
        return math.inf
    slope = context.rows.slope(point.y, point.gradient)
    scales = context.rows.scales(point.y, context.oracle.sizes(point))
    return float(steps.relative_error(slope, scales)[0])


def annealed(context: Context, price: float | None = None) -> Generator[Step, None, Point]:
    """Returns a start for the true problem: the given one, unless it is hopeless."""
    oracle, rows, point = context.oracle, context.rows, context.start
    if not math.isfinite(point.value) and point.y.any():
        point = oracle.evaluate(0 * point.y)
    if oracle.spread < WIDE or start_error(context, point) < 0.9:
        return point
    stages = math.ceil(math.log(oracle.spread / _FIRST_SPREAD, _COOLING))
    y, route = 0 * point.y, by_envelopes if rows.cones else by_orthants
    metric, schedule = InverseHessian(oracle), Schedule(oracle, _STAGE_ERROR, price)
    try:
        for stage in range(stages, 0, -1):
            oracle.set_temperature(_COOLING**stage)
            metric.clear()
            for step, error in route(
                Descent(oracle, metric, schedule, rows.smooth), rows, oracle.evaluate(y), 50
            ):
                yield Step(step.point, exact=False)
                y = step.point.y if step.exact else y
                if error < _STAGE_ERROR:
                    break
    finally:
        oracle.set_temperature(1.0)
    cooled = oracle.evaluate(y)
    return cooled if math.isfinite(cooled.value) else point
