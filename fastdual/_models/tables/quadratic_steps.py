"""The default method for a quadratic plan on a dense table."""

import contextlib
import functools
import itertools
import logging
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from fastdual._arrays import Floats
from fastdual._models.tables.central_path import CentralPath
from fastdual._oracles.base import Point
from fastdual._oracles.quadratic_plan import QuadraticOracle
from fastdual.methods._auto.policy import descend
from fastdual.methods._base import Average, Context, Method, Step

logger = logging.getLogger("fastdual")

_PATIENCE, _MOST_STEPS, _MOST_SETTLED = 100, 150, 12
_FEW = 2.0  # positive cells for each row and each column: with 1 the plan is a tree
LIGHT = 1e-5  # a column's share of the heaviest one


@dataclass(frozen=True, kw_only=True)
class QuadraticSteps(Method):
    """Quasi-Newton steps where lines have many positive cells, and otherwise interior points.

    Between lines that have few, such steps find the cells one at a time.
    """

    def _steps(self, context: Context) -> Iterator[Step]:
        oracle = cast(QuadraticOracle, context.oracle)
        rows, columns = oracle.problem.rows, oracle.problem.columns
        totals, lines = columns.totals[~columns.unlimited], rows.open.sum() + columns.open.sum()
        light = (totals[totals > 0] < LIGHT * columns.totals.max()).any()
        with contextlib.closing(cast(Generator[Step, None, None], descend(context))) as steps:
            for k, step in enumerate(() if light and oracle.guessed else steps):
                yield step
                if k >= _PATIENCE or (oracle.guessed and k > 3 and oracle.positive < _FEW * lines):
                    break
        logger.debug("the positive cells are slow to settle; following the central path")
        last = yield from _interior(context, oracle)
        yield from descend(context._replace(start=min(context.start, last, key=context.value)))


def _interior(context: Context, oracle: QuadraticOracle) -> Generator[Step, None, Point]:
    """Returns the last point."""
    path, point, settled = CentralPath(oracle.problem), context.start, 0
    for _ in itertools.takewhile(lambda _: path.advance(), range(_MOST_STEPS)):
        point, answer = oracle.evaluate(context.rows.admit(path.multipliers())), None
        settled += bool(settled or path.settled(context.tol))
        # x(y) is the better answer, as a warm start finds it again. So it gets two more steps.
        if settled > 2 and not path.hides_a_part(context.tol):
            cells = path.plan(context.tol)
            shape = oracle.problem.cells.values.shape
            sums = np.bincount(cells[1], cells[2], shape[1])
            product = np.append(sums, [sums.sum()] * (oracle.size - shape[1]))
            answer = Average(product, functools.partial(_table, shape, *cells), point.y)
        yield Step(point, answer, committed=True)
        if settled > _MOST_SETTLED:
            break
    return point


def _table(shape: tuple[int, int], i: Any, j: Any, amounts: Floats) -> Floats:
    x = np.zeros(shape)
    x[i, j] = amounts
    return x
