"""What methods and the driver may ask about the smooth part of the dual.

The dual is ``F(y) = f(y) + h(y)``. The rows supply h; an oracle supplies
``f(y) = max_x -y @ A x - g(x)``, whose gradient is ``-A x(y)``. Work is counted in nanoseconds of a
nominal machine, never from a clock, so that a solve takes the same steps each time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fastdual._arrays import Flags, Floats
from fastdual._problem.scale import RowScale
from fastdual._problem.team import SOLO, Team

# The memory that a factored Hessian may take, with the buffers that build it.
FACTOR_BYTES = 512 * 2**20


class Point(NamedTuple):
    y: Floats
    value: float  # f(y), less the oracle's `offset`
    gradient: Floats
    mean: float  # of |x(y)|


class Primal(NamedTuple):
    """An x, with figures measured on it."""

    x: Floats
    product: Floats  # A x
    sizes: Floats  # the denominators of the residual
    value: float  # g(x)
    magnitude: float  # of the terms that cancel in g(x)
    residual: float = 0.0  # of the rows that the oracle has eliminated, measured on x


class Shares(NamedTuple):
    """A pass before its merge: ``A x(y)`` is `scale` times the sum of the rows of `partials`."""

    partials: Floats
    scale: float
    value: float
    mean: float


class Request(NamedTuple):
    """The matrix to factor: f's Hessian on the `free` rows, with `diagonal` for its diagonal."""

    free: Flags
    diagonal: Floats
    ridge: float  # relative to the diagonal
    precise: bool  # in double precision, where memory allows
    coupling: tuple[Any, Any, Floats] | None = None  # (i, j, value) to add, and their mirrors
    # f's own diagonal. Giving it allows an estimate from a sample of the columns.
    curvature: Floats | None = None


class Factor(NamedTuple):
    solve: Callable[[Floats], Floats]  # with the factored matrix, on the free rows in order
    work: float  # of one solve
    ridge: float  # as used


class Columns(NamedTuple):
    """The problem in terms of x, for a method that keeps an x of its own."""

    low: Floats
    high: Floats
    reach: Floats  # |A| @ 1
    derivatives: Callable[[Floats], tuple[Floats, Floats]]  # g's first and second, at x
    slopes: Callable[[Floats], Floats]  # A.T @ y
    product: Callable[[Floats], Floats]  # A @ x
    # The diagonal of A diag(weights) A.T, which `Oracle.factor` then takes for the Hessian.
    weigh: Callable[[Floats], Floats]


class Oracle(ABC):
    size: int  # of y
    largest: Floats  # each row's largest magnitude, which caps steps
    scale: RowScale
    pass_work: float
    offset = 0.0
    passes = 0
    team: Team = SOLO
    # Where x(y) is exponential: the most that a unit of y[i] moves an exponent, over largest[i].
    rate = 0.0
    signed = False  # whether A or x may have negative entries
    overlap = 1.0  # about how many times too long a step in the diagonal metric is at first
    spread = 0.0  # of those exponents at y = 0

    @abstractmethod
    def evaluate(self, y: Floats) -> Point:
        """One pass. The point holds y itself, which must not be changed afterwards."""

    @abstractmethod
    def curvature(self, y: Floats, at_bound: float = 1.0) -> Floats:
        """The diagonal of f's Hessian. A column held at a bound counts `at_bound` times."""

    @abstractmethod
    def recover(self, y: Floats) -> Primal:
        """x(y)."""

    def sizes(self, point: Point) -> Floats:
        """An estimate of the residual's denominators at x(y); exact unless `signed`."""
        return self.scale.sizes(np.abs(point.gradient), point.mean)

    def free_curvature(self, point: Point, rough: bool) -> Floats | None:
        """`curvature`, where it takes no pass; with `rough`, an upper bound will do."""
        return None

    def scaling_diagonal(self, point: Point) -> Floats | None:
        """A metric that costs no pass, in which a step is one round of iterative scaling."""
        return None

    def factor_work(self, rows: int, spent: float) -> float:
        """The work of `factor` on that many rows. Finding it out may take about `spent`."""
        return np.inf

    def factor(self, request: Request) -> Factor | None:
        """Factor the Hessian at the y of the last call, which was to `curvature`."""
        return None

    def set_temperature(self, factor: float) -> None:
        """Multiply the objective's weights by `factor`, which makes a smoother problem."""
        raise NotImplementedError

    def with_total_as_row(self, y: Floats) -> "tuple[Oracle, float, Floats] | None":
        """If f hides a total: the oracle that has it as a last row, the total, and y for it."""
        return None

    def without_total(self, point: Point, exact: bool) -> tuple[Point, bool]:
        """A point of that oracle as one of this, and whether it is exactly so."""
        raise NotImplementedError

    def newton_steps(
        self, point: Point, target: Floats, variance: Floats, tol: float
    ) -> Iterator[Point]:
        """On a tiny problem with equalities, some steps from compiled code; otherwise none."""
        return iter(())

    def columns(self) -> Columns | None:
        return None

    def lipschitz(self, p: int | None) -> float:
        """The paper's L for the p-norm on x, or the better of 1 and 2; infinite if none exists."""
        return np.inf

    def shares(self, y: Floats, weight: float) -> Shares:
        """One pass, which also adds ``weight * x(y)`` to a running sum."""
        raise NotImplementedError

    def running_sum(self) -> Floats:
        raise NotImplementedError

    def clear_sum(self) -> None:
        raise NotImplementedError

    def assess(self, x: Floats) -> Primal:
        """The figures of an x that is not x(y)."""
        raise NotImplementedError

    def multipliers(self, y: Floats) -> Floats:
        """y as the user sees it."""
        return y.copy()
