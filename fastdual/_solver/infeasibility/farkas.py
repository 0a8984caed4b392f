"""Checking a Farkas vector, and mending one that is nearly right.

y proves infeasibility if the least ``y @ A x`` in the domain exceeds the most that the rows allow.
"""

from functools import cached_property
from typing import Any

import numpy as np

from fastdual._arrays import Flags, Floats, Integers
from fastdual._linalg.metrics.base import Request
from fastdual._oracles.sparse import SparseOracle
from fastdual._problem.rows import Rows
from fastdual._solver.problem import Certificate

# A slope this small beside its own terms is rounding, and counts as 0 against an open bound.
_ROUNDING = 1e-12
_CG_STEPS = 200


class Farkas:
    def __init__(self, oracle: SparseOracle, rows: Rows) -> None:
        self.oracle, self.rows, self.team = oracle, rows, oracle.team
        self.low, self.high = (
            np.broadcast_to(side, oracle.packed.n) for side in (oracle.low, oracle.high)
        )
        self.largest = np.where(oracle.largest > 0, oracle.largest, 1.0)

    @cached_property
    def A(self) -> Any:
        """Without the columns that are fixed at 0."""
        A = self.oracle.packed.by_rows()
        A.data[((self.low == 0) & (self.high == 0))[A.indices]] = 0.0
        return A

    def around(self, row: int) -> Integers:
        """The rows that have no columns but those of `row`'s neighbours.

        Dependent rows that disagree have a proof there, though y may run off along all at once.
        """
        A = abs(self.A) if self.oracle.packed.negative.any() else self.A
        reached = 1.0 * (np.arange(A.shape[0]) == row)
        neighbours = self.team.sum(A @ (reached @ A)) > 0
        return np.flatnonzero(self.team.sum(A @ (neighbours @ A == 0)) == 0)

    def admit(self, y: Floats, negligible: float = 0.0) -> Floats:
        """y without soft rows, barred signs and negligible entries; its largest term is 1."""
        y = self.rows.admit(np.where(self.rows.variance > 0, 0.0, y))
        weight = np.abs(y) * self.largest
        largest = weight.max(initial=0.0)
        if not 0 < largest < np.inf:
            return np.zeros_like(y)
        return self.rows.admit(np.where(weight > negligible * largest, y / largest, 0.0))

    def _slopes(self, y: Floats) -> tuple[Floats, Floats]:
        """``A.T @ y`` and ``|A.T| @ |y|``."""
        support = np.flatnonzero(y)
        part = self.A[support]
        slopes = y[support] @ part
        np.abs(part.data, out=part.data)
        return slopes, np.abs(y[support]) @ part

    def extremes(self, slopes: Floats) -> tuple[Floats, Flags]:
        """The x that minimises ``slopes @ x``, with 0 where it is unbounded, and where that is."""
        x = np.where(slopes > 0, self.low, np.where(slopes < 0, self.high, 0.0))
        unbounded = np.isinf(x)
        x[unbounded] = 0.0
        return x, unbounded

    def check(self, y: Floats) -> Certificate | None:
        if not y.any():
            return None
        slopes, terms = self._slopes(y)
        x, unbounded = self.extremes(slopes)
        stray = self.team.max(np.max(np.abs(slopes[unbounded]) / terms[unbounded], initial=0.0))
        # A far bound that only rounding pushes against says nothing of the conflict's size.
        pushed = np.where(np.abs(slopes) > _ROUNDING * terms, x, np.clip(0.0, self.low, self.high))
        least, size, felt = self.team.sum((slopes @ x, terms @ np.abs(x), terms @ np.abs(pushed)))
        held = np.where(y > 0, self.rows.upper, np.where(y < 0, self.rows.lower, 0.0))
        excess, targets = least - self.rows.support(y), np.abs(y) @ np.abs(held) + 1e-300
        if stray <= _ROUNDING and excess / (size + targets) > max(1e-11, 1e4 * stray):
            return Certificate(y, min(float(excess / (min(size, felt) + targets)), 1.0))
        return None

    def mend(self, y: Floats, budget: float) -> Certificate | None:
        """A certificate near y, which may have the wrong slope on some unbounded columns."""
        for negligible in 1e-3, 1e-6, 1e-10:
            near = self.admit(y, negligible)
            proof = self.check(near) or self.check(self._covered(near))
            if proof:
                return proof
        oracle = self.oracle
        price = min(oracle.metrics.cost(oracle.size, budget), _CG_STEPS * 3 * oracle.pass_work)
        for negligible in (1e-3, 1e-9) if 6 * price < budget else ():
            near = self.admit(y, negligible)
            for _ in range(3):
                near = self.admit(self._flattened(near), 1e-11)
                if proof := self.check(near):
                    return proof
        return None

    def _covered(self, y: Floats) -> Floats:
        """y plus just enough of the rows of one sign, which raise every slope that they touch."""
        packed, rows = self.oracle.packed, self.rows
        usable = (rows.variance == 0) & ~rows.in_cone
        plus = usable & (packed.negative == 0) & (rows.upper < np.inf)
        minus = usable & (packed.positive == 0) & (rows.lower > -np.inf)
        cover = (plus.astype(float) - minus) / self.largest
        slopes, terms = self._slopes(y)
        short = self.extremes(slopes)[1] & (slopes < 0)
        for allowed in y != 0, usable:
            lift = self._slopes(cover * allowed)[0]
            needed = (1e-14 * terms[short] - slopes[short]) / lift[short]
            amount = self.team.max(needed.max(initial=0.0))
            if amount < np.inf:
                return self.admit(y + amount * cover * allowed)
        return y

    def _flattened(self, y: Floats) -> Floats:
        """y, projected so that slopes near 0 on unbounded columns become 0."""
        from scipy.sparse.linalg import LinearOperator, cg

        held = np.zeros(len(y), dtype=bool)
        if self.rows.cones:
            # A little room in each radius row lets the cone's other rows move.
            held[self.rows.cones.tips] = True
            y = np.where(held, y * (1 + 1e-4), y)
        oracle, (slopes, terms) = self.oracle, self._slopes(y)
        open_ended = np.isinf(self.low) | np.isinf(self.high)
        flat = self.extremes(slopes)[1] | (open_ended & (np.abs(slopes) < 1e-4 * terms))
        hessian = oracle.weigh(flat.astype(float))
        diagonal = hessian.diagonal
        free = (y != 0) & (diagonal > 0) & ~held
        size = int(free.sum())
        if size == 0:
            return y
        cheap = oracle.metrics.cost(size, 0.0) < _CG_STEPS * 3 * oracle.pass_work
        factor = hessian.factor(Request(free, diagonal, 1e-9, True)) if cheap else None

        def widened(v: Floats) -> Floats:
            out = np.zeros(len(y))
            out[free] = v
            return out

        def gram(v: Floats) -> Floats:
            return hessian.matvec(v)[free]

        if factor:
            for _ in range(4):
                y = y - widened(factor.solve(gram(y)))
            return y
        operator = LinearOperator((size, size), lambda v: gram(widened(v)), dtype=float)
        scaling = LinearOperator((size, size), lambda v: v / diagonal[free], dtype=float)
        return y - widened(cg(operator, gram(y), rtol=1e-7, maxiter=_CG_STEPS, M=scaling)[0])
