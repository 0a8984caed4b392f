"""The fast gradient method with a backtracked L, restarts and a diagonal metric."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastdual._oracles.base import Oracle, Point
from fastdual._problem.rows import Rows
from fastdual.methods._base import Step
from fastdual.methods._composite import Composite, GradientMethod, dual
from fastdual.methods._coupling import Run, backtracked_steps


@dataclass(frozen=True, kw_only=True)
class Adaptive(GradientMethod):
    """The fast gradient method with a backtracked L, restarts and a scaled metric.

    It needs no constant, and takes every problem of `solve` and every smooth one of `minimize`.
    Between restarts the error is at most ``4 L R**2 / k**2``, in the metric's norm, for the L of
    the region that it visits.

    Examples
    --------
    >>> import fastdual as fd
    >>> fd.solve(fd.Entropy(), [[1, 1]], [6], method="adaptive").x.round(3)
    array([3., 3.])
    """

    def _points(self, problem: Composite, start: Point) -> Iterator[Point]:
        return (point for point, _ in adaptive_steps(problem, start))


def restarting(oracle: Oracle, rows: Rows, point: Point) -> Iterator[Step]:
    """The method's steps on the dual, from `point`."""
    return (Step(reached) for reached, _ in adaptive_steps(dual(oracle, rows), point))


def adaptive_steps(problem: Composite, point: Point) -> Iterator[tuple[Point, float]]:
    """Each point and its L. A run ends when it goes uphill, and all end when one does not move."""
    longest, run = 8, None
    while True:
        run = Run.scaled(problem, point, run)
        for k, point in enumerate(backtracked_steps(run), 1):
            yield point, run.L
            if run.uphill or k == longest:
                longest *= 2 if k == longest else 1
                break
        if np.array_equal(point.y, run.start.y):
            return
