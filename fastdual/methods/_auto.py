"""The default: the fastest route that is safe."""

import contextlib
import itertools
import logging
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

from fastdual._oracles.base import Point
from fastdual.methods._adaptive import restarting
from fastdual.methods._annealing import annealed, start_error
from fastdual.methods._base import Context, Method, Step
from fastdual.methods._descent import Descent
from fastdual.methods._line_search import ROUNDING
from fastdual.methods._metric import Metric
from fastdual.methods._multipliers import by_envelopes, by_orthants
from fastdual.methods._schedule import Schedule

logger = logging.getLogger("fastdual")


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Quasi-Newton steps in a diagonal metric, and in a factored Hessian once that pays.

    When they stall it takes turns with `Adaptive`, doubling the length of each turn, so it keeps
    the fast gradient method's guarantee.

    Examples
    --------
    >>> import fastdual as fd
    >>> fd.solve(fd.Entropy(), [[1, 1]], [6], method=fd.methods.Auto()).x.round(3)
    array([3., 3.])
    """

    def _steps(self, context: Context) -> Iterator[Step]:
        exposed = context.oracle.with_total_as_row(context.start.y)
        if exposed is None:
            yield from self._alternate(context)
            return
        # Normalised entropy is nearly piecewise linear. With the total as a row, an overlong step
        # meets an exponential wall instead, and Newton's model holds much further.
        whole, total, y = exposed
        rows = context.rows.with_equality(total)
        inner = context._replace(oracle=whole, rows=rows, start=whole.evaluate(y))
        with contextlib.closing(self._alternate(inner)) as steps:
            for step in steps:
                point, exact = context.oracle.without_total(step.point, step.exact)
                yield Step(point, exact=exact)

    def _alternate(self, context: Context) -> Generator[Step, None, None]:
        oracle, rows = context.oracle, context.rows
        if "metric" not in context.memory or start_error(context, context.start) > 0.5:
            context.memory["metric"] = Metric(oracle)
            context = context._replace(start=_better_start(context))
        point = yield from annealed(context)
        if not math.isfinite(point.value):
            return
        descent = Descent(oracle, context.memory["metric"], Schedule(oracle, context.tol))
        routes = (
            [by_envelopes]
            if rows.cones
            else [by_orthants]
            if rows.smooth
            else [by_orthants, by_envelopes]
        )
        patience, record, idle = 100, math.inf, 0
        while idle < 3:
            before = point
            for route in routes:
                least = math.inf
                for step, error in route(descent, rows, point, patience):
                    yield step
                    if step.exact and (route is by_orthants or error < least):
                        point, least = step.point, error
                descent.metric.forget()
                descent.metric.diagonal = descent.metric.factor = None
            logger.debug("quasi-Newton steps stalled; taking %d fast gradient steps", patience)
            for step in itertools.islice(restarting(oracle, rows, point), patience):
                yield step
                point = step.point
            error = start_error(context, point)
            fell = _value(context, before) - _value(context, point) > 1e3 * ROUNDING * abs(
                point.value
            )
            idle = 0 if error < 0.7 * record else idle + (0.5 if fell else 1.5)  # type: ignore[assignment]
            patience, record = 2 * patience, min(record, error)


def _value(context: Context, point: Point) -> float:
    return point.value + context.rows.value(point.y)


def _better_start(context: Context) -> Point:
    """A warm start from an unrelated problem can be far worse than none."""
    if not context.start.y.any():
        return context.start
    cold = context.oracle.evaluate(0 * context.start.y)
    return context.start if _value(context, context.start) <= cold.value else cold
