"""The default: the fastest route that is safe."""

import contextlib
import functools
import itertools
import logging
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

from fastdual._linalg import costs
from fastdual._oracles.base import Point
from fastdual._oracles.sparse import SparseOracle
from fastdual.methods._adaptive import restarting
from fastdual.methods._auto.annealing import WIDE, annealed, needs_stages, row_errors, start_error
from fastdual.methods._auto.decomposition import Run, decomposed
from fastdual.methods._auto.descent import Descent
from fastdual.methods._auto.drift import recentred, stake, wary_value
from fastdual.methods._auto.elimination import by_elimination
from fastdual.methods._auto.interior import interior_steps, interior_work
from fastdual.methods._auto.line_search import ROUNDING
from fastdual.methods._auto.multipliers import by_envelopes, by_orthants
from fastdual.methods._auto.proximal_newton import proximal_newton, suits
from fastdual.methods._auto.quasi_newton import InverseHessian
from fastdual.methods._auto.refinement import refined
from fastdual.methods._auto.scaling import by_scaling
from fastdual.methods._auto.schedule import Schedule
from fastdual.methods._auto.simultaneous import scaled
from fastdual.methods._auto.tangents import by_tangents
from fastdual.methods._auto.terms import Orthants
from fastdual.methods._auto.truncation import truncated
from fastdual.methods._base import Context, Method, Step

logger = logging.getLogger("fastdual")

_PATIENCE = 100
_STAGED_STEPS = 1000  # about what it takes to lower the weights by stages
# A problem of at most so many rows and entries starts afresh after so many steps.
_FEW_ROWS, _FEW_ENTRIES, _LAST_RESORT = 200, 100_000, 800
_FIRST_REFINEMENT = 50  # steps; before that it is not yet rounding that holds a solve back


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Quasi-Newton steps in a diagonal metric, and in a factored Hessian once that pays.

    Where they have cost as much as an interior-point run would, it makes one. After that they
    take turns with `Adaptive`, each turn twice as long, so it keeps the fast gradient method's
    guarantee. A small problem that still drags on starts again, by Newton's method or with tangent
    planes for its cones. Where rounding hides its small rows, a quadratic is refined iteratively.

    Examples
    --------
    >>> import fastdual as fd
    >>> fd.solve(fd.Entropy(), [[1, 1]], [6], method=fd.methods.Auto()).x.round(3)
    array([3., 3.])
    """

    def _steps(self, context: Context) -> Iterator[Step]:
        return descend(context)


def descend(context: Context, price: float | None = None) -> Iterator[Step]:
    """With a fixed `price` for a factor (see `Schedule`), only quasi-Newton and gradient steps."""
    if price is not None:
        context = context._replace(memory=context.memory.setdefault(f"price {price}", {}))
    run = functools.partial(_alternate, price=price)
    solve = functools.partial(_with_last_resort if price is None else decomposed, run=run)
    lifted = context.oracle.with_total_as_row(context.start.y)
    if lifted is None:
        yield from solve(context)
        return
    # Normalised entropy is nearly piecewise linear. With the total as a row, an overlong step
    # meets an exponential wall instead, and Newton's model holds much further.
    whole, rows = lifted.oracle, context.rows.with_equality(lifted.total)
    inner = context._replace(oracle=whole, rows=rows, start=whole.evaluate(lifted.y))
    with contextlib.closing(solve(inner)) as steps:
        for step in steps:
            point, exact = lifted.project(step.point, step.exact)
            yield step._replace(point=point, average=None, exact=exact)


def _with_last_resort(context: Context, run: Run) -> Generator[Step, None, None]:
    """A small problem that stalls or drags on starts again from y = 0, by another route."""
    oracle, point, taken = context.oracle, context.start, 0
    if not isinstance(oracle, SparseOracle) or (
        oracle.size > _FEW_ROWS or oracle.packed.all_entries > _FEW_ENTRIES
    ):
        yield from decomposed(context, run)
        return
    due = _FIRST_REFINEMENT
    with contextlib.closing(decomposed(context, run)) as steps:
        for step in steps:
            yield step
            taken += step.iterations
            if step.exact and not step.committed and math.isfinite(step.point.value):
                point = step.point
                if taken >= due:
                    due = 5 * taken // 2
                    yield from refined(context, oracle, point, run)
            if taken >= _LAST_RESORT:
                break
    yield from refined(context, oracle, point, run)
    logger.debug("starting again by another route")
    if context.rows.cones:
        yield from by_tangents(context, oracle, functools.partial(decomposed, run=run))
    else:  # Newton's steps, as y may have drifted on the central path.
        cold = context._replace(start=oracle.evaluate(0 * point.y), memory={})
        with contextlib.closing(decomposed(cold, functools.partial(_alternate, price=0))) as steps:
            yield from itertools.islice(steps, _LAST_RESORT)
    if taken >= _LAST_RESORT:
        yield from decomposed(context._replace(start=point), run)


def _alternate(context: Context, price: float | None) -> Generator[Step, None, None]:
    oracle, rows = context.oracle, context.rows
    logger.debug("solving for %d multipliers", oracle.size)
    if rows.equalities and oracle.spread < WIDE and price is None:
        for point in oracle.newton_steps(context.start, rows.lower, rows.variance, context.tol):
            yield Step(point)
            context = context._replace(start=point)
    if "metric" not in context.memory or start_error(context, context.start) > 0.5:
        context.memory["metric"] = InverseHessian(oracle)
        context = context._replace(start=_better_start(context))
    if rows.cones is None and price is None:
        context = context._replace(start=(yield from by_scaling(context)))
        context = context._replace(
            start=(yield from by_elimination(context, _while_cheaper_than_interior, _interior))
        )
        point = yield from _while_cheaper_than_interior(context)
        context = context._replace(start=(yield from _interior(context, point)))
    point = yield from annealed(context, price)
    if math.isfinite(point.value):
        yield from _taking_turns(context, point, _descent(context, price))


def _descent(context: Context, price: float | None = None) -> Descent:
    schedule = Schedule(context.oracle, context.tol, price)
    return Descent(context.oracle, context.memory["metric"], schedule, context.rows.smooth)


def _direct(context: Context) -> Generator[Step, None, None]:
    point = yield from annealed(context)
    if not math.isfinite(point.value):
        return
    oracle, rows, descent = context.oracle, context.rows, _descent(context)
    if oracle.spread < WIDE:
        points = descent.approach(Orthants(rows), point, scaled(oracle, rows, point))
        for point in points:
            yield Step(point)
    if suits(oracle, rows) and not descent.metric.factor:
        start = point
        for point, _ in descent.run(Orthants(rows), start, _PATIENCE, factors=False):
            yield Step(point)
        start = point
        for point in proximal_newton(oracle, rows, start):
            yield Step(point)
            descent.metric.forget()
    for step, _ in by_orthants(descent, rows, point, _PATIENCE):
        yield step


def _while_cheaper_than_interior(context: Context) -> Generator[Step, None, Point]:
    """Rent or buy again: descend until that has cost an interior-point run, or is set to."""
    oracle, rows, point, metrics = (
        context.oracle,
        context.rows,
        context.start,
        context.oracle.metrics,
    )
    overhead = 4 * costs.ITERATION + costs.ITERATION_ROW * oracle.size
    if not point.y.any() and needs_stages(context, point) and oracle.columns():
        staged = _STAGED_STEPS * (oracle.pass_work + overhead)
        if interior_work(oracle, rows, staged) < staged:
            return point
    passes, factors, work, errors = oracle.passes, metrics.factors, metrics.work, [1.0]
    with contextlib.closing(_direct(context)) as steps:
        for k, step in enumerate(steps, 1):
            yield step
            point = step.point if step.exact else point
            if k % 4:
                continue
            worst, typical = row_errors(context, point) if step.exact else (1.0, 1.0)
            errors.append(min(errors[-1], worst) if step.exact else 1.0)
            if k < 12:
                continue
            spent = (oracle.passes - passes) * oracle.pass_work + metrics.work - work + k * overhead
            gained = max(math.log(errors[k // 8] / max(errors[-1], 1e-300)), 1e-9)
            ahead = spent / 2 * math.log(max(errors[-1] / context.tol, 2.0)) / gained
            # Two factors that leave most rows far off show a problem that is nearly linear.
            linear = metrics.factors - factors >= 2 and typical > 0.05
            if linear and oracle.kinked and (factor := context.memory["metric"].factor):
                linear = not factor.rough  # A few rows stuck at bounds raise the mean for long.
            patience = 0.15 if linear else 1.0
            # Finding the price has a price too, which a nearly finished solve saves.
            price = interior_work(oracle, rows, min(spent, max(ahead, spent) / 4))
            if spent > (patience if ahead > price else 3.0) * price and oracle.columns():
                break
    context.memory["metric"].clear()
    return point


def _interior(context: Context, point: Point) -> Generator[Step, None, Point]:
    """Returns the lowest point, of the one given and those on the central path."""
    oracle = context.oracle
    columns = oracle.columns() if interior_work(oracle, context.rows, math.inf) < math.inf else None
    if columns is None or start_error(context, point) < 1e-13:
        return point
    logger.debug("the active set is slow to settle; following the central path")
    given, least = point, context.value(point)
    for step in interior_steps(context, columns, point.mean):
        yield step
        # Far along dependent rows, F is lower only by rounding, and x(y) is noise.
        rounding = 1e3 * ROUNDING * stake(context, step.point)
        if not (value := context.value(step.point)) + rounding >= least and math.isfinite(value):
            point, least = step.point, value
    return min(recentred(context, point), point, given, key=lambda at: wary_value(context, at))


def _taking_turns(context: Context, point: Point, descent: Descent) -> Iterator[Step]:
    rows = context.rows
    routes = [by_orthants] * (rows.cones is None) + [by_envelopes] * (not rows.smooth)
    patience, record, idle = _PATIENCE, math.inf, 0
    while idle < 6:
        before = context.value(point)
        for route in routes:
            least = math.inf
            for step, error in route(descent, rows, point, patience):
                yield step
                if step.exact and (route is by_orthants or error < least):
                    point, least = step.point, error
            descent.metric.clear()
        if patience == _PATIENCE:
            yield from truncated(context, point)
        logger.debug("quasi-Newton steps stalled; taking %d fast gradient steps", patience)
        for step in itertools.islice(restarting(context.oracle, rows, point), patience):
            yield step
            point = step.point
        error = start_error(context, point)
        fell = before - context.value(point) > 1e3 * ROUNDING * abs(point.value)
        idle = 0 if error < 0.7 * record else idle + (1 if fell else 3)
        patience, record = 2 * patience, min(record, error)


def _better_start(context: Context) -> Point:
    """A warm start from an unrelated problem can be far worse than none."""
    if context.oracle.guessed or not context.start.y.any() or needs_stages(context, context.start):
        return context.start
    cold = context.oracle.evaluate(0 * context.start.y)
    return context.start if wary_value(context, context.start) <= cold.value else cold
