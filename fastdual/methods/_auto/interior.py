"""Mehrotra's interior-point method, as a guide for y where the active set is hard to find.

Its cost is some thirty factors however degenerate the problem. The unknowns are w = (x, v), where
v is each row's value, and the constraint is ``A x - v - variance * y = 0``.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fastdual._arrays import Flags, Floats
from fastdual._linalg.metrics.base import Request
from fastdual._oracles.base import Oracle, PrimalView
from fastdual._problem.rows import Rows

_MOST_STEPS = 120
_BOOSTS = 1.0, 1e5, 1e10
_TO_BOUNDARY = 0.995
# A sum of nonnegative terms gets room of this share of the tolerance: with none, y would run off.
_GIVE = 0.1
_SIDES = np.array([[1.0], [-1.0]])  # the lower bound, then the upper


def interior_work(oracle: Oracle, rows: Rows, spent: float) -> float:
    size = int(np.count_nonzero(~rows.absent))
    return 25 * (oracle.metrics.cost(size, spent) + 20 * oracle.pass_work)


class _Move(NamedTuple):
    w: Floats
    y: Floats
    slack: Floats
    force: Floats


class Interior:
    """`slack` and `force` have a row for each side; where a side is open they are 1 and 0."""

    def __init__(
        self, oracle: Oracle, columns: PrimalView, rows: Rows, mean: float, boost: float, tol: float
    ) -> None:
        self._oracle, self._columns, self._rows = oracle, columns, rows
        self._n, self._free = len(columns.low), ~rows.absent
        lower, upper = (np.where(self._free, side, 0.0) for side in (rows.lower, rows.upper))
        self._bounds = np.array([np.append(columns.low, lower), np.append(columns.high, upper)])
        size = self._size(mean)
        if not oracle.signed:
            least = _GIVE * tol * min(size, mean or size) * oracle.largest
            self._bounds[1, self._n :] = np.where(lower < upper, np.maximum(upper, least), upper)
        self._moves = self._bounds[0] < self._bounds[1]
        self._walls: Flags = np.isfinite(self._bounds) & self._moves
        self._count = max(self._sum(1.0 * self._walls), 1.0)
        self.y = np.zeros(oracle.size)
        self._start(size)
        self.force *= boost

    def _sum(self, values: Floats) -> float:
        """Over the team's columns, and the rows once."""
        return float(
            self._oracle.team.sum(values[..., : self._n].sum()) + values[..., self._n :].sum()
        )

    def _inside(self, guess: Floats, room: Floats | float, part: slice) -> Floats:
        low, high = self._bounds[:, part]
        room = np.minimum(room, (high - low) / 4)
        return np.clip(guess, low + room, high - room)

    def _size(self, mean: float) -> float:
        """Of x, as the rows or `mean` suggest."""
        wanted = np.abs(np.clip(0.0, *self._bounds[:, self._n :])) / self._columns.reach
        wanted = wanted[(wanted > 0) & (wanted < np.inf)]
        size = float(np.quantile(wanted, 0.75)) if len(wanted) else 1.0
        return max(size, min(mean, 1e6 * size)) if np.isfinite(mean) else size

    def _start(self, size: float) -> None:
        """Well inside the bounds."""
        n, team, columns = self._n, self._oracle.team, self._columns
        x = self._inside(np.zeros(n), size, slice(n))
        product = columns.product(x)
        short = np.abs(product - np.clip(product, *self._bounds[:, n:]))
        room = size * np.where(columns.reach > 0, columns.reach, 1.0) + short
        self.w = np.append(x, self._inside(product, room, slice(n, None)))
        self.slack = np.where(self._walls, _SIDES * (self.w - self._bounds), 1.0)
        slope, curvature = (np.where(self._moves[:n], d, 0.0) for d in columns.derivatives(x))
        length = np.minimum(self._bounds[1, :n] - self._bounds[0, :n], np.abs(x) + size)
        energy, count = team.sum(((np.abs(slope) + curvature * length) @ length, n))
        self.force = np.where(self._walls, energy / count / self.slack, 0.0)

    def _normal_solver(self, weights: Floats) -> Callable[[Floats], Floats] | None:
        """Conjugate gradients on the normal equations mend the factor's ridge and rounding."""
        hessian, free = self._columns.weigh(weights[: self._n]), self._free
        shift = weights[self._n :] + self._rows.variance
        diagonal = hessian.diagonal + shift
        factor = hessian.factor(Request(free, np.where(diagonal > 0, diagonal, 1.0), 1e-13, True))
        if factor is None:
            return None

        def solve(right: Floats) -> Floats:
            step, direction, rest = np.zeros(len(free)), np.zeros(len(free)), right[free]
            first = before = np.inf
            for _ in range(6):
                guided = factor.solve(rest)
                size = float(rest @ guided)
                if not 0 < size < before or size < 1e-10 * first < np.inf:
                    break
                direction[free] = guided + size / before * direction[free]
                image = hessian.matvec(direction) + shift * direction
                # The ridge stays in at a thousandth, as dependent rows have no curvature at all.
                image += 1e-3 * factor.ridge * diagonal * direction
                length = size / float(direction @ image)
                if not 0 < length < np.inf:
                    break
                step, rest = step + length * direction, rest - length * image[free]
                first, before = size if first == np.inf else first, size
            return step

        return solve

    def _longest(self, move: _Move) -> float:
        shrinking = max(
            np.max(-move.slack / self.slack, initial=0.0),
            np.max(-move.force / np.where(self._walls, self.force, 1.0), initial=0.0),
        )
        return 1 / max(float(self._oracle.team.max(shrinking)), 1e-300)

    def advance(self) -> float:
        """One step; returns its length."""
        columns, n, walls = self._columns, self._n, self._walls
        slope, curvature = columns.derivatives(self.w[:n])
        pull = np.append(slope + columns.slopes(self.y), -self.y)
        stiffness = np.append(curvature, 0 * self.y) + (self.force / self.slack).sum(axis=0)
        weights = np.where(self._moves, 1 / stiffness, 0.0)
        miss = columns.product(self.w[:n]) - self.w[n:] - self._rows.variance * self.y
        solve = self._normal_solver(weights)
        if solve is None:
            return 0.0

        def toward(products: Floats) -> _Move:
            barrier = np.where(walls, products / self.slack, 0.0)
            alone = np.where(self._moves, weights * ((_SIDES * barrier).sum(axis=0) - pull), 0.0)
            y = solve(miss + columns.product(alone[:n]) - alone[n:])
            w = alone - weights * np.append(columns.slopes(y), -y)
            slack = _SIDES * w * walls
            return _Move(w, y, slack, barrier - self.force * (1 + slack / self.slack))

        guess = toward(np.zeros_like(self.slack))
        length = min(1.0, self._longest(guess))
        now = self._sum(self.slack * self.force)
        then = self._sum((self.slack + length * guess.slack) * (self.force + length * guess.force))
        centring = max((then / now) ** 2 if now > 0 else 0.0, 1e-3)
        move = toward(centring * now / self._count - length * guess.slack * guess.force)
        length = min(1.0, _TO_BOUNDARY * self._longest(move))
        self.slack, self.force = self.slack + length * move.slack, self.force + length * move.force
        self.w, self.y = self.w + length * move.w, self.y + length * move.y
        self.barrier = self._sum(self.slack * self.force)
        return length

    def multipliers(self, curvature: Floats) -> Floats:
        """y, with 0 on the rows that would stay well inside their bounds without it."""
        room = np.where(self._walls, self.slack, np.inf)[:, self._n :].min(axis=0)
        idle = self._moves[self._n :] & (
            np.abs(self.y) * (curvature + self._rows.variance) < 1e-4 * room
        )
        return self._rows.admit(np.where(idle, 0.0, self.y))


def interior_steps(
    oracle: Oracle, columns: PrimalView, rows: Rows, mean: float, tol: float
) -> Iterator[Floats]:
    """Each y, until the barrier has gone. `mean` is a guess at that of |x|.

    A path whose first forces are far below the solution's ends up crawling along the boundary.
    It is then begun again with larger ones.
    """
    for boost in _BOOSTS:
        path = Interior(oracle, columns, rows, mean, boost, tol)
        crawl, first, infeasible = 0, 0.0, 1.0
        for _ in range(_MOST_STEPS):
            length = path.advance()
            if not np.isfinite(path.y).all():
                break
            yield path.multipliers(oracle.curvature(path.y, 1.0))
            first, infeasible = first or path.barrier, infeasible * (1 - length)
            crawl = crawl + 1 if length < 0.15 else max(crawl - 2, 0)
            if crawl >= (8 if infeasible < 0.01 else 30) or path.barrier <= 1e-60 * first:
                break
        if infeasible < 1e-12:
            return
