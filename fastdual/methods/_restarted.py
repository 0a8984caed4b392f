"""The fast gradient method with restarts, for a strongly convex function (Theorem 3)."""

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from fastdual._oracles.base import Point
from fastdual.methods._composite import Composite, GradientMethod, first_lipschitz
from fastdual.methods._coupling import Run, backtracked_steps, simplified_steps


@dataclass(frozen=True, kw_only=True)
class Restarted(GradientMethod):
    """The fast gradient method, restarted every ``sqrt(8 L / mu)`` steps. x is x(y).

    Each restart halves the squared distance to the solution. With `eps` and `eps_tilde` it stops
    within ``max(log2(2 L mu R**4 / eps**2), log2(2 L mu R**2 / eps_tilde**2))`` restarts.

    Parameters
    ----------
    mu : float, optional
        The strong convexity of the dual, or of the function. Without it, the period doubles
        whenever a run fails to halve the squared norm of the gradient.
    L : float, optional
        A Lipschitz constant of the gradient. With `mu` it is by default the paper's, if there is
        one. Otherwise it is backtracked.

    Examples
    --------
    >>> import fastdual as fd
    >>> method = fd.methods.Restarted(mu=1.0)
    >>> fd.solve(fd.Quadratic(), [[1, 0], [0, 3]], [1, 6], method=method).x.round(3)
    array([1., 2.])
    """

    mu: float | None = None
    L: float | None = None
    _positive = ("mu", "L")

    def _points(self, problem: Composite, start: Point) -> Iterator[Point]:
        L = self.L or (problem.lipschitz() if self.mu else math.inf)
        point, period, run = start, 4, None
        while True:
            if math.isfinite(L):
                run = Run(problem, point, L)
                period = math.ceil(math.sqrt(8 * L / self.mu)) if self.mu else period
                point = yield from _with_constant(run, period)
            elif self.mu:
                run = Run(problem, point, run.L if run else first_lipschitz(point))
                point = yield from _until_halved(run, self.mu)
            else:
                run = Run.scaled(problem, point, run)
                for point in itertools.islice(backtracked_steps(run), period):
                    yield point
            if np.array_equal(point.y, run.start.y) or not math.isfinite(point.value):
                return
            if run.squared_mapping(point, run.L) > 0.5 * run.squared_mapping(run.start, run.L):
                period *= 2


def _with_constant(run: Run, period: int) -> Generator[Point, None, Point]:
    """One pass a step: each point is where the next gradient is taken."""
    for k, averaged in enumerate(simplified_steps(run), 1):
        if k > 1:
            yield run.x
        if k == period:
            yield (end := run.problem.evaluate(averaged))
            return end
    return run.start


def _until_halved(run: Run, mu: float) -> Generator[Point, None, Point]:
    """The squared distance is at most ``R**2 / (mu * weights)``."""
    point = run.start
    for point in backtracked_steps(run):
        yield point
        if mu * run.weights >= 2:
            break
    return point
