"""The paper's fast gradient method: section 2, and its primal-dual form (Theorem 2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from fastdual._oracles.base import Point
from fastdual.methods._base import Average, Context, Step
from fastdual.methods._composite import Composite, GradientMethod, dual, first_lipschitz
from fastdual.methods._coupling import Run, backtracked_steps, constant_steps


@dataclass(frozen=True, kw_only=True)
class FGM(GradientMethod):
    """The fast gradient method as the paper prints it: no restarts, and no scaling.

    In `minimize` the error after N steps is at most ``2 L R**2 / (N + 1)**2``, where R is the
    distance from the start to the nearest solution.

    In `solve` it runs on the dual, and both x and y are averages. With `eps` and `eps_tilde` it
    stops within ``max(sqrt(18 L R**2 / eps), sqrt(18 L R / eps_tilde))`` iterations. R is there
    the larger of that distance and the norm of the solution y.

    Parameters
    ----------
    L : float, optional
        A Lipschitz constant of the gradient. By default `solve` takes the paper's, for `p`, and
        `minimize` backtracks, which doubles the bound once L has been found.
    p : {1, 2}, optional
        The norm in which the objective of `solve` is strongly convex. 1 needs
        ``Entropy(total=...)``. By default it is the one that gives the smaller L.
    steps : {"simplified", "exact"}
        The sequence ``alpha[k] = (k + 1) / (2 L)``, or the one in which ``L * alpha[k]**2`` is the
        sum of the alphas so far. Backtracking always takes the second.

    Examples
    --------
    >>> import fastdual as fd
    >>> method = fd.methods.FGM(p=1, eps=1e-6, eps_tilde=1e-6)
    >>> fd.solve(fd.Entropy(total=1), [[1, 0, 0]], [0.5], method=method).x.round(3)
    array([0.5 , 0.25, 0.25])
    """

    L: float | None = None
    p: int | None = None
    steps: str = "simplified"
    _positive = ("L",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.p not in (None, 1, 2):
            raise ValueError(f"p must be 1 or 2, but is {self.p!r}")
        if self.steps not in ("simplified", "exact"):
            raise ValueError(f'steps must be "simplified" or "exact", but is {self.steps!r}')

    def _points(self, problem: Composite, start: Point) -> Iterator[Point]:
        if self.L is None:
            return backtracked_steps(Run(problem, start, first_lipschitz(start)))
        run = Run(problem, start, self.L)
        return map(problem.evaluate, constant_steps(run, self.steps == "exact"))

    def _check(self, context: Context) -> None:
        L = context.memory["L"] = self.L or context.oracle.lipschitz(self.p) or 1.0
        if math.isinf(L) and self.p == 1:
            raise ValueError("p=1 needs entropy on a simplex: give Entropy(total=...), or use p=2")
        if math.isinf(L):
            raise ValueError(
                '"fgm" needs a global Lipschitz constant L, and this objective has none. Give '
                "Entropy a total= or an upper bound (Separable: strong_convexity=), or use "
                'method="adaptive".'
            )

    def _steps(self, context: Context) -> Iterator[Step]:
        oracle = context.oracle
        run = Run(dual(oracle, context.rows), context.start, float(context.memory["L"]))
        run.averaging = oracle
        oracle.clear_sum()
        for y in constant_steps(run, self.steps == "exact"):
            mean = Average(run.product / run.weights, lambda: oracle.running_sum() / run.weights, y)
            yield Step(run.x, mean)
