"""The fast gradient method with a backtracked L, restarts and a diagonal metric."""

from collections.abc import Iterator
from dataclasses import dataclass

from fastdual._oracles.base import Oracle, Point
from fastdual._problem.rows import Rows
from fastdual.methods._base import Step
from fastdual.methods._composite import Composite, GradientMethod, dual
from fastdual.methods._coupling import Until, backtracked_steps, restarts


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
    """Each point and its L. A run ends when it goes uphill."""
    longest = 8
    for run in restarts(problem, point):
        run.until = Until(steps=longest, uphill=1)
        yield from ((reached, run.L) for reached in backtracked_steps(run))
        longest *= 2 if run.steps == longest else 1
