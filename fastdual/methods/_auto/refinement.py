"""Iterative refinement, for rows so small that they are lost in the rounding of x(y).

Where large multipliers cancel in ``A.T @ y``, no y in double precision gives a small x to many
digits. So they are moved into a quadratic's centre, once, and the solve is for what y still lacks.
"""

import contextlib
import itertools
import logging
from collections.abc import Iterator

import numpy as np

from fastdual._kernels.arithmetic import ABSOLUTE
from fastdual._oracles.base import Point
from fastdual._oracles.sparse import SparseOracle
from fastdual._problem.objectives.quadratic import Quadratic
from fastdual._problem.rows import Rows
from fastdual.methods._auto.annealing import start_error
from fastdual.methods._auto.decomposition import Run, decomposed
from fastdual.methods._base import Average, Context, Step

logger = logging.getLogger("fastdual")

_ROUNDING = 1e-14  # of the largest term in the slopes
_BINDING = 1e-6  # the share of that term from which an inequality is taken to be active
_MOST_STEPS = 100


def refined(context: Context, oracle: SparseOracle, point: Point, run: Run) -> Iterator[Step]:
    """No steps, unless the objective is quadratic and rounding may keep a row from being met."""
    objective, rows, tol = oracle.objective, context.rows, context.tol
    if not isinstance(objective, Quadratic) or rows.cones:
        return
    terms = np.abs(point.y) * oracle.largest
    rates = oracle.product((oracle.low < oracle.high) / objective._weight, ABSOLUTE)
    allowed = tol * rows.scales(point.y, oracle.sizes(point))
    misses = np.abs(rows.slope(point.y, point.gradient))
    if not (np.fmin(misses, _ROUNDING * terms.max(initial=0.0) * rates) > allowed).any():
        return
    logger.debug("rounding hides some rows; solving for a correction to y")
    base = np.where((rows.lower == rows.upper) | (terms > _BINDING * terms.max()), point.y, 0.0)
    target = rows.target(base, 0 * base) + rows.variance * base
    lower, upper = (np.where(base != 0, target, side) for side in (rows.lower, rows.upper))
    rest = SparseOracle(oracle.packed, objective._tilted(oracle.slopes(base)))
    rest.scale, counted = oracle.scale, 0
    inner = Context(rest, Rows(lower, upper, rows.variance), rest.evaluate(point.y - base), tol, {})
    with contextlib.closing(decomposed(inner, run)) as steps:
        for step in itertools.islice(steps, _MOST_STEPS):
            answer = step.average
            if not answer and step.exact and start_error(inner, step.point) <= tol:
                primal = rest.recover(step.point.y)
                answer = Average(primal.product, primal.x.copy, step.point.y)
            oracle.passes, counted = oracle.passes + rest.passes - counted, rest.passes
            answer = answer and answer._replace(y=rows.admit(base + answer.y))
            yield Step(point, answer, bool(answer), step.iterations, committed=True)
