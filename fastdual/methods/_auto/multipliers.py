"""The method of multipliers on the dual: for cones, and for bounds whose active set is unclear."""

from collections.abc import Iterator

import numpy as np

from fastdual._kernels import steps
from fastdual._oracles.base import Point
from fastdual._problem.rows import Rows
from fastdual.methods._auto.descent import Descent
from fastdual.methods._auto.quasi_newton import safe_diagonal
from fastdual.methods._auto.terms import Envelope, Orthants
from fastdual.methods._base import Step

_NEAR = 1e-2
_FLAT = 1e-8
_CENTRES = 12


def _flat(descent: Descent, rows: Rows, before: Point, after: Point) -> bool:
    """Whether F curves next to nothing along the step, beside what its diagonal suggests."""
    step, diagonal = after.y - before.y, descent.metric.diagonal
    curvature = step @ (after.gradient - before.gradient + rows.variance * step)
    return diagonal is not None and not curvature > _FLAT * (step @ (diagonal * step))


def by_orthants(
    descent: Descent, rows: Rows, point: Point, patience: float
) -> Iterator[tuple[Step, float]]:
    """Each step with its error.

    Dependent rows seldom agree to the last digit, and then F has no minimum: its constant slope
    would mislead the last steps. So from the first step along such a line, they have a proximal
    term about a recent point, too weak to matter to the tolerance.
    """
    term, goal = Orthants(rows), _NEAR
    for centre in range(_CENTRES + 1):
        start, error = point, np.inf
        for reached, error in descent.run(term, start, patience):
            yield Step(reached), error
            before, point = point, reached
            if error < goal and (centre or _flat(descent, rows, before, point)):
                break
        if not error < goal or descent.metric.diagonal is None:
            return
        pull = 0.2 * descent.tol * descent.metric.diagonal
        shift = pull * point.y
        term = Orthants(Rows(rows.lower - shift, rows.upper - shift, rows.variance + pull))
        goal = descent.tol * max(0.2, 50 * 0.1**centre)
        if centre == _CENTRES - 1:
            term, goal = Orthants(rows), 0.0


def by_envelopes(
    descent: Descent, rows: Rows, point: Point, patience: float
) -> Iterator[tuple[Step, float]]:
    """Each step with its error, which is infinite for the steps within a round."""
    oracle = descent.oracle
    anchor = rows.target(point.y, -point.gradient) + rows.variance * point.y
    inner, stiffness, error, record, idle = point, 1.0, 1.0, np.inf, 0
    while idle < 12:
        slope = rows.slope(point.y, point.gradient)
        diagonal = safe_diagonal(oracle, inner.y, oracle.curvature(inner.y, 1.0), slope)
        # An empty row's diagonal is a guess, which must not set that of its whole cone.
        shared = rows.even_out(np.where(oracle.largest > 0, diagonal, 0.0))
        term = Envelope(rows, anchor, stiffness * np.where(shared > 0, shared, 1.0))
        descent.metric.measure(oracle, term, term.enter(inner))
        descent.metric.forget()
        start = inner
        for inner, inner_error in descent.run(term, start, patience):
            yield Step(inner, exact=False), np.inf
            if inner_error < 0.01 * error:
                break
        previous = anchor
        anchor, y = term.anchor_and_multipliers(inner.y)
        moved = np.where(
            rows.absent | (rows.lower == rows.upper) & ~rows.in_cone, 0, anchor - previous
        )
        drift = steps.relative_error(moved / stiffness, rows.scales(y, oracle.sizes(inner)))[0]
        reached = oracle.evaluate(y)
        if np.isfinite(reached.value):
            point = reached
            slope = rows.slope(y, point.gradient)
            actual = steps.relative_error(slope, rows.scales(y, oracle.sizes(point)))[0]
            yield Step(point), actual
            error = max(min(drift, actual), 0.01 * error)
            record, idle = (actual, 0) if actual < 0.5 * record else (record, idle)
        idle, stiffness = idle + 1, min(8 * stiffness, 1e6)
