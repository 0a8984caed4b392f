"""Linear systems in ``I - Q``, where Q is a chain on states that it is sure to leave."""

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels.threads import interruptible
from fastdual._models.pagerank.chain import EPS

_SMALL = 300  # states, below which a factor costs nothing
_FIRST_TRY = 25  # iterations before a factor is even priced
_MOST_ENVELOPE = 2e9


def product_and_slack(matrix: Any, z: Floats) -> tuple[Any, Floats]:
    """``matrix @ z`` in extended precision, and a bound on its rounding and that of the entries."""
    rounding = 4 * EPS + np.diff(matrix.indptr) * float(np.finfo(np.longdouble).eps)
    return matrix @ z.astype(np.longdouble), rounding * (abs(matrix) @ np.abs(z))


class Escape:
    """BiCGSTAB, which suits chains that mix fast, until a sparse factor looks cheaper.

    `tick` is told the passes of each iteration, and may raise to end the solve.
    """

    def __init__(self, matrix: Any, tick: Callable[[int], None]) -> None:
        self.matrix, self.transposed = matrix.tocsr(), matrix.T.tocsr()
        self._diagonal, self._tick = matrix.diagonal(), tick
        self._factor: Any = None
        self._spent, self._factor_tried = 0, False
        if 0 < len(self._diagonal) <= _SMALL:
            self._factorise()

    def solve(
        self, rhs: Floats, shortfall: Callable[[Floats], float], *, left: bool, digits: int = 9
    ) -> Floats:
        """Refine z, by `digits` a round, until its `shortfall` is at most 1 or stops falling.

        With `left`, ``z @ matrix = rhs``.
        """
        matrix = self.transposed if left else self.matrix
        best = z = np.zeros(len(rhs))
        least, idle = np.inf, 0
        while len(rhs) and least > 1:
            miss = (rhs - matrix @ z.astype(np.longdouble)).astype(float) if z.any() else rhs
            step: Any = None if self._factor else self._iterate(matrix, miss, 10.0**-digits)
            if self._factor:
                step = self._factor.solve(miss, "T" if left else "N")
            z = z + step
            now = shortfall(z)
            idle = 0 if now < 0.5 * least else idle + 1
            if now < least:
                best, least = z, now
            if least > 1:
                self._tick(2)
            if idle >= 2:
                if self._factor_tried or self._price > 100 * (self._spent + _FIRST_TRY):
                    break
                self._factorise()
                z, idle = best, 0
        return best

    def _iterate(self, matrix: Any, rhs: Floats, reduction: float) -> Floats:
        # The usual shadow, rhs itself, breaks down at once on a periodic chain.
        shadow = np.random.default_rng(self._spent).random(len(rhs))
        z, miss, direction = np.zeros(len(rhs)), rhs.copy(), rhs.copy()
        rho, first = shadow @ miss, np.linalg.norm(rhs)
        best, least, found = z, first, 0
        for k in itertools.count():
            if least <= reduction * first or k > 2 * found + 200:
                break
            self._spent += 1
            if not self._factor_tried and self._spent > _FIRST_TRY and self._spent > self._price:
                self._factorise()
                break
            self._tick(2)
            along = direction / self._diagonal
            image = matrix @ along
            alpha = rho / (shadow @ image)
            miss -= alpha * image
            across = miss / self._diagonal
            second = matrix @ across
            omega = (second @ miss) / (second @ second or 1.0)
            z = z + alpha * along + omega * across
            miss -= omega * second
            size = np.linalg.norm(miss)
            if not size < np.inf:
                break
            if size < least:
                best, least, found = z, size, k
            rho, before = shadow @ miss, rho
            direction = miss + (rho / before) * (alpha / omega) * (direction - omega * image)
        return best

    @cached_property
    def _price(self) -> float:
        """Of a factor, in iterations: a share of the work of a banded one, which bounds it."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        pattern = abs(self.matrix) + abs(self.transposed)
        place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
        widths = place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
        if widths.sum(dtype=float) > _MOST_ENVELOPE:
            return np.inf
        return float(
            np.square(widths, dtype=float).sum() / (30 * self.matrix.nnz + 300 * len(place))
        )

    def _factorise(self) -> None:
        from scipy.sparse.linalg import splu

        self._factor_tried = True
        try:
            # An M-matrix needs no pivoting.
            self._factor = interruptible(lambda: splu(self.transposed.T, diag_pivot_thresh=0.0))
        except (RuntimeError, MemoryError):
            self._factor = None
