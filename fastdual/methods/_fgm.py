"""The paper's primal-dual fast gradient method (section 3, Theorem 2)."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastdual._arrays import number
from fastdual._kernels import steps
from fastdual._oracles.base import Oracle, Point
from fastdual.methods._base import Average, Context, Method, Step


@dataclass(frozen=True, kw_only=True)
class FGM(Method):
    """The fast gradient method on the dual, with a constant L and an averaged x.

    With `eps` and `eps_tilde` it stops within ``max(sqrt(18 L R**2 / eps), sqrt(18 L R /
    eps_tilde))`` iterations, where R is the distance from the start to the nearest solution y.

    Parameters
    ----------
    L : float, optional
        A Lipschitz constant of the dual's gradient. By default it is the paper's, for `p`.
    p : {1, 2}, optional
        The norm in which the objective is strongly convex. 1 needs ``Entropy(total=...)``.
        By default it is the one that gives the smaller L.

    Examples
    --------
    >>> import fastdual as fd
    >>> method = fd.methods.FGM(p=1, eps=1e-6, eps_tilde=1e-6)
    >>> fd.solve(fd.Entropy(total=1), [[1, 0, 0]], [0.5], method=method).x.round(3)
    array([0.5 , 0.25, 0.25])
    """

    L: float | None = None
    p: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.L is not None:
            number("L", self.L)
        if self.p not in (None, 1, 2):
            raise ValueError(f"p must be 1 or 2, but is {self.p!r}")

    def _check(self, context: Context) -> None:
        context.memory["L"] = self.L or global_lipschitz(context.oracle, self.p, "fgm")

    def _steps(self, context: Context) -> Iterator[Step]:
        oracle, rows, L = context.oracle, context.rows, float(context.memory["L"])
        x, y, z = (context.start.y.copy() for _ in range(3))
        gradients, weights = np.zeros(oracle.size), 0.0
        oracle.clear_sum()
        for k in itertools.count():
            alpha, next_tau = (k + 2) / (2 * L), 2 / (k + 3)
            at, gradient, weights = x.copy(), np.empty(oracle.size), weights + alpha
            partials, scale, value, mean = oracle.shares(at, alpha)
            if not np.isfinite(value):
                return
            z_before = z.copy() if rows.cones else z
            state = x, y, z, gradient, gradients
            steps.merge_and_couple(partials, scale, rows.bounds, state, (1 / L, alpha, next_tau))
            if rows.cones:
                y, z = (
                    rows.prox(at - gradient / L, 1 / L),
                    rows.prox(z_before - alpha * gradient, alpha),
                )
                x = next_tau * z + (1 - next_tau) * y
            average = Average(
                -gradients / weights,
                lambda total=weights: oracle.running_sum() / total,
                y.copy(),  # type: ignore[misc]
            )
            yield Step(Point(at, value, gradient, mean), average)


def global_lipschitz(oracle: Oracle, p: int | None, method: str) -> float:
    """The paper's L, or an error that says why `method` has none."""
    L = oracle.lipschitz(p)
    if L < np.inf:
        return L or 1.0
    if p == 1:
        raise ValueError("p=1 needs entropy on a simplex: give Entropy(total=...), or use p=2")
    raise ValueError(
        f'"{method}" needs a global Lipschitz constant L, and this objective has none. Give Entropy '
        'a total= or an upper bound (Separable: strong_convexity=), or use method="adaptive".'
    )
