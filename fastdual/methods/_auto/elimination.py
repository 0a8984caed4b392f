"""Steps on the rows that are left when many disjoint ones are eliminated."""

import contextlib
import logging
from collections.abc import Callable, Generator

from fastdual._linalg import costs
from fastdual._oracles.base import Point
from fastdual._oracles.eliminated import eliminated
from fastdual.methods._auto.annealing import start_error
from fastdual.methods._auto.quasi_newton import InverseHessian
from fastdual.methods._auto.reports import Reports
from fastdual.methods._base import Context, Step

logger = logging.getLogger("fastdual")

_LIFT_COLUMN = 30  # nanoseconds, beside two passes
# A step may double the exponents, and add this much beyond their spread.
_REACH = 100.0
_FARTHEST = 1e9  # past which x is lost to rounding


def by_elimination(
    context: Context, descend: Callable[[Context], Generator[Step, None, None]]
) -> Generator[Step, None, Point]:
    """Steps of the whole problem, from `descend` on the reduced one. Returns where they stalled."""
    whole, point = context.oracle, context.start
    memory = context.memory.setdefault("elimination", {})
    reduced = eliminated(whole, context.rows, memory)
    if reduced is None:
        return point
    logger.debug("eliminated all but %d rows", reduced.size)
    rows = reduced.rows(context.tol)
    y, exact = rows.admit(reduced.restrict(point.y)), True
    reduced.measure_like(whole.evaluate(reduced.lift(y)))
    counted = reduced.passes
    inner = Context(reduced, rows, reduced.evaluate(y), context.tol, memory)
    if "metric" not in memory or start_error(inner, inner.start) > 0.5:
        memory["metric"] = InverseHessian(reduced)
    reports = Reports(context, 2 * whole.pass_work + _LIFT_COLUMN * whole.size)
    reduced.radius = 2 * reduced.extent(y) + reduced.spread + _REACH
    with contextlib.closing(descend(inner)) as steps:
        for step in steps:
            passes, counted = reduced.passes - counted, reduced.passes
            whole.passes += passes
            y, exact = (step.point.y, True) if step.exact else (y, False)
            error = start_error(inner, step.point) if exact else 1.0
            due = reports.due(passes * reduced.pass_work + costs.ITERATION, error)
            if (extent := reduced.extent(step.point.y)) > _FARTHEST:
                return point
            # The search for a conflict must see y run off.
            due |= extent > 0.9 * reduced.radius
            reduced.radius = 2 * extent + reduced.spread + _REACH
            if due or reports.demanded:
                report = reports.step(reduced.lift(step.point.y), exact)
                if due and exact:
                    reduced.measure_like(report.point)
                yield report
    reports.unseen = max(reports.unseen, 1)
    yield (report := reports.step(reduced.lift(y)))
    return report.point if context.value(report.point) <= context.value(point) else point
