"""``f + h`` as a gradient method sees it, be it the dual of `solve` or a user's function."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastdual._arrays import Floats
from fastdual._oracles.base import Oracle, Point
from fastdual._problem.rows import Rows
from fastdual.methods._auto.annealing import annealed
from fastdual.methods._auto.quasi_newton import safe_diagonal
from fastdual.methods._base import Context, Method, Step


class Composite(NamedTuple):
    """f is known by its values and gradients, and h by its values and proximal steps."""

    evaluate: Callable[[Floats], Point]
    prox: Callable[[Floats, Any], Floats]
    term: Callable[[Floats], float]  # h
    lipschitz: Callable[[], float] = lambda: math.inf  # of f's gradient
    diagonal: Callable[[Point], Floats] | None = None  # a metric that suits f near the point
    error: float = 0.0  # of an inexact oracle

    def value(self, point: Point) -> float:
        return point.value + self.term(point.y)


def diagonal_metric(oracle: Oracle, rows: Rows, point: Point) -> Floats:
    slope = rows.slope(point.y, point.gradient)
    curvature = oracle.curvature(point.y, 1.0) + rows.variance
    return rows.even_out(safe_diagonal(oracle, point.y, curvature, slope))


def dual(oracle: Oracle, rows: Rows) -> Composite:
    diagonal = partial(diagonal_metric, oracle, rows)
    return Composite(
        oracle.evaluate, rows.prox, rows.value, lambda: oracle.lipschitz(None) or 1.0, diagonal
    )


def first_lipschitz(point: Point) -> float:
    """A guess from which to backtrack: its step is as long as the point, or 1."""
    reach = max(1.0, float(np.linalg.norm(point.y)))
    return float(np.linalg.norm(point.gradient)) / reach or 1.0


@dataclass(frozen=True, kw_only=True)
class GradientMethod(Method):
    """A method that needs only a `Composite`, and so serves both `solve` and `minimize`."""

    _slow = True

    @abstractmethod
    def _points(self, problem: Composite, start: Point) -> Iterator[Point]:
        """The answer of each iteration."""

    def _steps(self, context: Context) -> Iterator[Step]:
        start = yield from annealed(context)
        if math.isfinite(start.value):
            yield from map(Step, self._points(dual(context.oracle, context.rows), start))
