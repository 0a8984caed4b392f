"""The paper's fast gradient method: section 2, and its primal-dual form (Theorem 2)."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels import steps
from fastdual._oracles.base import Oracle, Point
from fastdual.methods._base import Average, Context, Step
from fastdual.methods._composite import Composite, GradientMethod, first_lipschitz
from fastdual.methods._coupling import (
    Averaged,
    Run,
    backtracked_steps,
    exact_steps,
    simplified_steps,
)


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
        sequence = exact_steps if self.steps == "exact" else simplified_steps
        return map(problem.evaluate, sequence(Run(problem, start, self.L)))

    def _check(self, context: Context) -> None:
        context.memory["L"] = self.L or _global_lipschitz(context.oracle, self.p)

    def _steps(self, context: Context) -> Iterator[Step]:
        """The steps of `_points`, fused with the pass that also averages x(y)."""
        oracle, rows, L = context.oracle, context.rows, float(context.memory["L"])
        x, y, z = (context.start.y.copy() for _ in range(3))
        gradients, weights, averaged = np.zeros(oracle.size), 0.0, Averaged(oracle.size)
        oracle.clear_sum()
        for scaled_alpha, following in itertools.pairwise(self._scaled_alphas()):
            alpha, next_tau = scaled_alpha / L, 1 / following
            at, gradient, weights = x.copy(), np.empty(oracle.size), weights + alpha
            partials, scale, value, mean = oracle.shares(at, alpha)
            if not np.isfinite(value):
                return
            z_before = z.copy() if rows.cones else z
            state = x, y, z, gradient, gradients
            steps.merge_and_couple(partials, scale, rows.bounds, state, (1 / L, alpha, next_tau))
            if rows.cones:
                y = rows.prox(at - gradient / L, 1 / L)
                z = rows.prox(z_before - alpha * gradient, alpha)
                x = next_tau * z + (1 - next_tau) * y
            multipliers = y.copy() if self.steps == "exact" else averaged.including(y)
            average = Average(gradients / -weights, partial(_mean, oracle, weights), multipliers)
            yield Step(Point(at, value, gradient, mean), average)

    def _scaled_alphas(self) -> Iterator[float]:
        """``L * alpha``, which is also ``1 / tau``."""
        scaled = 1.0
        while True:
            yield scaled
            scaled = 0.5 + ((0.25 + scaled**2) ** 0.5 if self.steps == "exact" else scaled)


def _mean(oracle: Oracle, weights: float) -> Floats:
    return oracle.running_sum() / weights


def _global_lipschitz(oracle: Oracle, p: int | None) -> float:
    """The paper's L, or an error that says why there is none."""
    L = oracle.lipschitz(p)
    if np.isfinite(L):
        return L or 1.0
    if p == 1:
        raise ValueError("p=1 needs entropy on a simplex: give Entropy(total=...), or use p=2")
    raise ValueError(
        '"fgm" needs a global Lipschitz constant L, and this objective has none. Give '
        "Entropy a total= or an upper bound (Separable: strong_convexity=), or use "
        'method="adaptive".'
    )
