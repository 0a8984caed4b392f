"""The method of multipliers on the dual: for cones, and for bounds whose active set is unclear."""

from collections.abc import Iterator

import numpy as np

from fastdual._kernels import steps
from fastdual._oracles.base import Point
from fastdual._rows import Rows
from fastdual.methods._base import Step
from fastdual.methods._descent import Descent
from fastdual.methods._metric import safe_diagonal
from fastdual.methods._terms import Envelope, Orthants


def by_orthants(
    descent: Descent, rows: Rows, point: Point, patience: float
) -> Iterator[tuple[Step, float]]:
    for reached, error in descent.run(Orthants(rows), point, patience):
        yield Step(reached), error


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
        term = Envelope(rows, anchor, stiffness * rows.even_out(diagonal))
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
