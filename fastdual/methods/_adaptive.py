"""The fast gradient method with a backtracked L, restarts and a metric."""

from collections.abc import Iterator
from dataclasses import dataclass

from fastdual._oracles.base import Oracle, Point
from fastdual._problem.rows import Rows
from fastdual.methods._base import Context, Step
from fastdual.methods._composite import Composite, GradientMethod, dual
from fastdual.methods._coupling import Until, backtracked_steps, restarts

# The most steps in a new factor before it is reviewed. The limit doubles each time it is reached.
_FIRST_RUN = 8


@dataclass(frozen=True, kw_only=True)
class Adaptive(GradientMethod):
    """The fast gradient method with a backtracked L, restarts and a metric. x is x(y).

    It needs no constant, and takes every problem of `solve` and every smooth one of `minimize`.
    In `solve` the metric is the Hessian's diagonal, and once that is slow, the Hessian's factor on
    the equalities, which is renewed at a restart if it has gone stale.

    Between restarts the error is at most ``4 L R**2 / k**2``, in the metric's norm, for the L of
    the region that it visits. Only steps that are cut short of an exponential wall lack that bound.

    Examples
    --------
    >>> import fastdual as fd
    >>> fd.solve(fd.Entropy(), [[1, 1]], [6], method="adaptive").x.round(3)
    array([3., 3.])
    """

    def _points(self, problem: Composite, start: Point) -> Iterator[Point]:
        return (point for point, _ in adaptive_steps(problem, start))


def restarting(oracle: Oracle, rows: Rows, point: Point) -> Iterator[Step]:
    """The method's steps on the dual from `point`, one at a time and in a diagonal metric."""
    return (
        Step(reached)
        for reached, _ in adaptive_steps(
            dual(Context(oracle, rows, point, 0.0, {}), fused=False), point
        )
    )


def adaptive_steps(problem: Composite, point: Point) -> Iterator[tuple[Point, float]]:
    """Each point and its L. A run ends when it goes uphill."""
    longest, factor = _FIRST_RUN, None
    for run in restarts(problem, point):
        longest, factor = longest if run.factor is factor else _FIRST_RUN, run.factor
        run.until = Until(steps=longest, uphill=1)
        yield from ((reached, run.L) for reached in backtracked_steps(run))
        longest *= 2 if run.steps == longest else 1
