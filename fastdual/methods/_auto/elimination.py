"""Steps on the rows that are left when many disjoint ones are eliminated."""

import contextlib
import logging
import math
from collections.abc import Callable, Generator

from fastdual._arrays import Floats
from fastdual._linalg import costs
from fastdual._oracles.base import Point
from fastdual._oracles.eliminated import EliminatedOracle, eliminated
from fastdual.methods._auto.annealing import start_error
from fastdual.methods._auto.quasi_newton import InverseHessian
from fastdual.methods._auto.reports import Reports
from fastdual.methods._base import Average, Context, Step

logger = logging.getLogger("fastdual")

Steps = Generator[Step, None, Point]

_LIFT_ROW = 30  # nanoseconds, beside two passes
# A step may double the exponents, and add this much beyond their spread.
_REACH = 100.0
_FARTHEST = 1e9  # past which x is lost to rounding


def by_elimination(
    context: Context,
    descend: Callable[[Context], Steps],
    interior: Callable[[Context, Point], Steps],
) -> Steps:
    """Steps of the whole problem, from those on the reduced one. Returns the lowest point."""
    memory = context.memory.setdefault("elimination", {})
    reduced = eliminated(context.oracle, context.rows, memory)
    if reduced is None:
        return context.start
    logger.debug("eliminated all but %d rows", reduced.size)
    rows = reduced.rows(context.tol)
    y = rows.admit(reduced.restrict(context.start.y))
    lifter = _Lifter(context, reduced, y)
    inner = Context(reduced, rows, reduced.evaluate(y), context.tol, memory)
    if "metric" not in memory or start_error(inner, inner.start) > 0.5:
        memory["metric"] = InverseHessian(reduced)
    if (yield from lifter.follow(descend(inner), lambda point: start_error(inner, point))):
        # The central path needs the groups' sums as rows again, but keeps the smaller matrix.
        oracle, rows = reduced.with_sums_as_rows(rows)
        start = oracle.evaluate(reduced.padded(y))._replace(mean=inner.start.mean)
        path = interior(Context(oracle, rows, start, context.tol, {}), start)
        yield from lifter.follow(path, lambda _: 0.0)
    return lifter.lowest


class _Lifter:
    """Shows steps of the reduced problem as steps of the whole, and keeps them within reach."""

    def __init__(self, context: Context, reduced: EliminatedOracle, y: Floats) -> None:
        self._context, self._reduced, whole = context, reduced, context.oracle
        self._reports = Reports(context, 2 * whole.pass_work + _LIFT_ROW * whole.size)
        self.lowest, self._counted = context.start, reduced.passes
        self._note(whole.evaluate(reduced.lift(y)))
        self._reach_from(y)

    def _note(self, point: Point) -> None:
        self._reduced.measure_like(point)
        value = self._context.value(point)
        if math.isfinite(value) and not value >= self._context.value(self.lowest):
            self.lowest = point

    def _reach_from(self, y: Floats) -> None:
        self._reduced.radius = 2 * self._reduced.extent(y) + self._reduced.spread + _REACH

    def follow(self, steps: Steps, error: Callable[[Point], float]) -> Generator[Step, None, bool]:
        """Returns whether y stayed where x can be recovered."""
        reduced, reports, whole, last = self._reduced, self._reports, self._context.oracle, None
        with contextlib.closing(steps):
            for step in steps:
                passes, self._counted = reduced.passes - self._counted, reduced.passes
                whole.passes += passes
                y = step.point.y[: reduced.size]
                if not (extent := reduced.extent(y)) < _FARTHEST:
                    return False
                work = passes * reduced.pass_work + costs.ITERATION
                due = reports.due(work, error(step.point) if step.exact else 1.0)
                # The search for a conflict must see y run off.
                due |= extent > 0.9 * reduced.radius
                self._reach_from(y)
                last = y if step.exact else last
                # Far along dependent rows, x(y) is noise and only the central path's own x will do.
                own = reduced.lift_primal(step.average.x()) if step.average else None
                if due or own or reports.demanded:
                    report = reports.step(reduced.lift(y), step.exact)
                    average = Average(own.product, own.x.copy, report.point.y) if own else None
                    yield report._replace(average=average)
                    if due and step.exact:
                        self._note(report.point)
        if last is not None:
            self._note(whole.evaluate(reduced.lift(last)))
        return True
