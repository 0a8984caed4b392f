"""A start for problems whose exponents span hundreds: solve with larger weights, and lower them."""

import math
from collections.abc import Generator

from fastdual._arrays import Floats
from fastdual._kernels import steps
from fastdual._oracles.base import Point
from fastdual._problem.objectives.spread import WIDE
from fastdual.methods._auto.descent import Descent
from fastdual.methods._auto.multipliers import by_envelopes, by_orthants
from fastdual.methods._auto.quasi_newton import InverseHessian
from fastdual.methods._auto.schedule import Schedule
from fastdual.methods._base import Context, Step

_FIRST_SPREAD = 30.0
_COOLING = 4.0
_STAGE_ERROR = 0.1
_MOST_STAGES = 40
_VAST = 1e100  # an x whose square is near to overflow


def row_errors(context: Context, point: Point) -> tuple[float, float]:
    """The largest of the rows' relative errors, and their root mean square."""
    if not math.isfinite(point.value):
        return math.inf, math.inf
    slope = context.rows.slope(point.y, point.gradient)
    scales = context.rows.scales(point.y, context.oracle.sizes(point))
    return steps.relative_error(slope, scales)


def start_error(context: Context, point: Point) -> float:
    return float(row_errors(context, point)[0])


def needs_stages(context: Context, point: Point) -> bool:
    oracle = context.oracle
    if not math.isfinite(point.value):
        return oracle.rate > 0
    return oracle.spread >= WIDE and start_error(context, point) >= 0.9


def _first_stage(context: Context, y: Floats) -> tuple[int, Floats]:
    """Where to begin, and from which multipliers: y may be left from an unfinished solve."""
    oracle, cold = context.oracle, 0 * y

    def error(stage: int, at: Floats) -> float:
        oracle.set_temperature(_COOLING**stage)
        point = oracle.evaluate(at)
        return row_errors(context, point)[1] if point.mean < _VAST else math.inf

    hottest = math.ceil(math.log(max(oracle.spread, WIDE) / _FIRST_SPREAD, _COOLING))
    # The spread leaves out outliers, which may still overflow.
    while (least := error(hottest, cold)) == math.inf and hottest < _MOST_STAGES:
        hottest += 1
    best = hottest, cold
    for stage in range(hottest, -1, -1) if y.any() and not oracle.guessed else ():
        if (found := error(stage, y)) < least:
            best, least = (stage, y), found
    return best


def _goal(stages_done: int, size: int) -> float:
    """For a problem that no interior-point run can finish.

    As it nears a linear program, its rows fall into groups that trade as little as a row's mass
    over their number. A stage that leaves such a trade out hands the next a far longer way to go.
    The first three stages have no such groups, and a tight goal there would only buy a factor.
    """
    return min(_STAGE_ERROR, max(0.1 ** (stages_done - 2), 0.5 / size))


def _predicted(context: Context, y: Floats, earlier: Floats | None) -> Point:
    """The last stage's y, or if lower its extrapolation: y is linear in small weights."""
    oracle, rows = context.oracle, context.rows
    points = [oracle.evaluate(y)]
    if earlier is not None:
        points.append(oracle.evaluate(rows.admit(y + (y - earlier) / _COOLING)))
    lower = points[-1].value + rows.value(points[-1].y) < points[0].value + rows.value(y)
    return points[-1] if lower else points[0]


def annealed(context: Context, price: float | None = None) -> Generator[Step, None, Point]:
    """Returns a start for the true problem: the given one, unless it is hopeless."""
    oracle, rows, point = context.oracle, context.rows, context.start
    if not math.isfinite(point.value) and point.y.any() and oracle.spread < WIDE:
        point = oracle.evaluate(0 * point.y)
    if not needs_stages(context, point):
        return point
    route = by_envelopes if rows.cones else by_orthants
    metric, schedule = InverseHessian(oracle), Schedule(oracle, _STAGE_ERROR, price)
    try:
        first, y = _first_stage(context, point.y)
        earlier, thorough = None, first > 2 and oracle.columns() is None
        for stage in range(first, 0, -1):
            oracle.set_temperature(_COOLING**stage)
            metric.clear()
            start, earlier = _predicted(context, y, earlier), y if stage < first else None
            schedule.tol = _goal(first - stage, oracle.size) if thorough else _STAGE_ERROR
            descent = Descent(oracle, metric, schedule, rows.smooth)
            for step, error in route(descent, rows, start, 200 if thorough else 50):
                yield Step(step.point, exact=False)
                y = step.point.y if step.exact else y
                if error < schedule.tol:
                    break
    finally:
        oracle.set_temperature(1.0)
    cooled = _predicted(context, y, earlier)
    return cooled if math.isfinite(cooled.value) else point
