"""Newton's equations by conjugate gradients, which mend whatever a factor lacks."""

import numpy as np

from fastdual._arrays import Flags, Floats
from fastdual._linalg.hessian import Hessian
from fastdual._linalg.metrics.base import Factor, Request

_RIDGE = 1e-13
# A trace of the ridge stays in the equations, as dependent rows have no curvature at all.
_TRACE = 1e-3
_MOST_STEPS = 50
# The least that the error must fall by. After a factor that is exact, more is nearly free.
_EXACT_ACCURACY = 1e-5
_SIMILAR = 0.3  # the most that the diagonal may have changed for an old factor to be tried


class NormalEquations:
    """``(hessian + diag(shift)) v = right`` on the `free` rows, for one Hessian after another.

    A factor is in single precision, and is kept for later Hessians, while the further steps that
    this takes cost less than it saves.
    """

    def __init__(self, free: Flags, pass_work: float) -> None:
        self._free, self._pass_work = free, pass_work
        self._factor: Factor | None = None
        self._factored = np.zeros(len(free))  # the diagonal that it was made with
        self._precise = self._fresh = False
        self._price = self._spent = 0.0
        self._ridge = _RIDGE

    def update(self, hessian: Hessian, shift: Floats) -> bool:
        """Go on to this matrix; false if it has no factor."""
        diagonal = hessian.diagonal + shift
        self._hessian, self._diagonal = hessian, np.where(diagonal > 0, diagonal, 1.0)
        self._shift = np.where(diagonal > 0, shift, 1.0)
        similar = np.abs(self._factored / self._diagonal - 1)[self._free].max(initial=0) < _SIMILAR
        if similar and self._spent < 0.3 * self._price:
            self._fresh, self._spent = False, 0.0
            return True
        self._precise |= self._fresh and self._spent > 0.5 * self._price
        return self._renew()

    def _renew(self) -> bool:
        self._factor = None  # before the next takes its memory
        self._factor = self._hessian.factor(
            Request(self._free, self._diagonal, self._ridge, self._precise, shift=self._shift)
        )
        self._price = self._hessian.metrics.cost(int(self._free.sum()), 0.0)
        self._factored, self._fresh, self._spent = self._diagonal, True, 0.0
        return self._factor is not None

    def solve(self, right: Floats, accuracy: float) -> tuple[Floats, Floats]:
        """v, which is 0 on the other rows, and what is left of `right`."""
        v, rest = np.zeros(len(right)), right.copy()
        while self._factor and not self._iterate(self._factor, v, rest, accuracy):
            self._precise |= self._fresh
            self._renew()
        return v, rest

    def _iterate(self, factor: Factor, v: Floats, rest: Floats, accuracy: float) -> bool:
        """Reduce `rest` in place; false if a better factor should take over."""
        free, direction = self._free, np.zeros(len(v))
        best = self._fresh and (self._precise or factor.ridge < 1e-9)
        if factor.exact:
            accuracy = _EXACT_ACCURACY if best else 0.1 * accuracy
        goal, before = 0.0, np.inf
        shift = self._shift + _TRACE * self._ridge * self._diagonal
        for k in range(_MOST_STEPS):
            part = rest[free]
            guided = factor.solve(part)
            energy = float(part @ guided)
            if not goal < energy < np.inf:
                break
            if k == 2 and best and factor.exact and factor.ridge <= self._ridge:
                self._ridge *= 0.01  # it hides directions that matter
            if not best and self._spent > 0.7 * self._price:
                return False
            direction[free] = guided + energy / before * direction[free]
            image = self._hessian.matvec(direction) + shift * direction
            self._spent += self._pass_work + factor.work
            length = energy / (float(direction @ image) or np.nan)
            if not 0 < length < np.inf:
                break
            v += length * direction
            rest -= length * image
            goal, before = goal or accuracy**2 * energy, energy
        return True
