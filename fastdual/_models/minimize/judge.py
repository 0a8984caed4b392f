"""What success means for `minimize`, and which of the points seen is the answer."""

import math

import numpy as np

from fastdual._arrays import Floats
from fastdual._models.minimize.minorants import Minorants, Proof
from fastdual._models.minimize.terms import SimpleTerm
from fastdual._oracles.base import Point
from fastdual._oracles.function import FunctionOracle
from fastdual.methods import Method

_ROUNDING = 1e-14
_PATIENCE = 2000
_FIRST_WORK = 300  # Bundles may cost this many steps, and then as much as the method does.


class Prover:
    """Sees every evaluation, and keeps the lowest point and the one with the tightest proof."""

    def __init__(
        self,
        oracle: FunctionOracle,
        term: SimpleTerm,
        x0: Floats,
        method: Method,
        tol: float,
        error: float,
    ) -> None:
        self.oracle, self._term, self._method, self._tol = oracle, term, method, tol
        self._error, self.minorants = error, Minorants(term, len(x0), error)
        self.start = oracle.evaluate(x0)
        h = term.value(self.start.y)
        if not math.isfinite(self.start.value + h):
            raise ValueError("the function and its gradient must be finite at x0")
        first = self.minorants.from_gradient(self.start, h, _radius(self.start.y))
        self.lowest = self.tightest = self._first = first
        self._variation = max(first.gap, self._rise(first))
        self.least_shortfall = self.shortfall(first)  # of `tightest`
        self._next_bundle, self._bundle_value = 10, math.inf
        self._polish_until = math.inf
        self._record, self._record_step = first, 0

    def _rise(self, first: Proof) -> float:
        """F's change over one radius, for a start so good that its gradient says nothing."""
        if first.gap >= max(1.0, abs(first.value)):
            return 0.0
        x, changes = first.point.y, [0.0]
        direction = np.cos(np.arange(len(x)))
        direction *= first.radius / np.linalg.norm(direction)
        for share in 1.0, -1.0, 0.1, -0.1:
            u = x + share * direction
            u = self._term.prox(u, 1e-12) if self._term.prox else u
            changes.append(abs(self.oracle.evaluate(u).value + self._term.value(u) - first.value))
            if 0 < changes[-1] < math.inf:
                return changes[-1]
        return 0.0

    def evaluate(self, x: Floats) -> Point:
        point = self.oracle.evaluate(x)
        if math.isfinite(point.value):
            self.minorants.of_f.append(point)
            proof = self.minorants.from_gradient(point, self._term.value(point.y), _radius(point.y))
            if proof.value <= self.lowest.value:
                self.lowest = proof
                self.least_shortfall = self.shortfall(self.tightest)
            self._offer(proof)
        return point

    def _offer(self, proof: Proof) -> None:
        if (shortfall := self.shortfall(proof)) < self.least_shortfall:
            self.tightest, self.least_shortfall = proof, shortfall

    def _allowed(self, proof: Proof) -> float:
        scale = min(self._variation, max(1.0, abs(proof.value)))
        return self._method.eps or max(self._tol * scale, 1e-300)

    def shortfall(self, proof: Proof) -> float:
        """At most 1 for a success. A proof is no better than a lower point shows it to be."""
        lower = proof.value - self.lowest.value - _ROUNDING * abs(proof.value)
        steep = proof.slope / self._method.eps_tilde if self._method.eps_tilde else 0.0
        return max(max(proof.gap, lower) / self._allowed(proof), steep)

    def done(self, nit: int) -> bool:
        """Whether a proof is in hand, and has had its time to become tighter."""
        if nit >= self._next_bundle and self._polish_until == math.inf:
            self._next_bundle = nit + 10 + nit // 10
            # No proof can succeed while the value still falls by more than it may leave open.
            fall, self._bundle_value = self._bundle_value - self.lowest.value, self.lowest.value
            if self.shortfall(self.lowest._replace(slope=0.0, drop=fall)) <= 1:
                self._try_bundle(_FIRST_WORK + nit)
        if self.least_shortfall > 1:
            self._polish_until = math.inf
            return False
        # A small gap leaves x good only to its square root, and `fun` may be mostly a constant.
        self._polish_until = min(self._polish_until, 1.5 * nit + 50)
        proof = self.tightest
        sharp = proof.drop == 0 or self._term.prox is not None
        tight = sharp and proof.gap <= self._tol * min(1.0, self._first.gap)
        return tight or self._method.eps is not None or nit >= self._polish_until

    def stalled(self, nit: int) -> bool:
        """Whether neither value nor proof has gained in the last two thirds of the steps."""
        noise = self._error + _ROUNDING * abs(self.lowest.value)
        record = self._record
        if self.lowest.value < record.value - noise or self.tightest.gap < 0.5 * record.gap:
            self._record, self._record_step = self.tightest._replace(value=self.lowest.value), nit
        return nit > 3 * self._record_step + _PATIENCE

    def _try_bundle(self, budget: float) -> None:
        """Each probe looks down the mixture's slope, for the plane that the bundle lacks."""
        least, idle = math.inf, 0
        while self.minorants.work <= budget:
            point, radius = self.lowest.point, self.lowest.radius
            proof, gradient = self.minorants.from_bundle(point, self._term.value(point.y), radius)
            self._offer(proof)
            least, idle = (proof.gap, 0) if proof.gap < 0.8 * least else (least, idle + 1)
            spent = idle > 2 or self.minorants.work > budget
            if spent or self.shortfall(proof) <= 1 or not proof.slope:
                return
            step = min(0.25 * self._allowed(proof) / proof.slope, radius) / proof.slope
            self.evaluate(self.minorants.prox(point.y - step * gradient, step))

    def conclusion(self, stalled: bool) -> tuple[Proof, bool, bool]:
        """The answer, whether it succeeds, and whether only finite differences deny it that."""
        # In many dimensions a bundle is dear, and tells little until the value has settled.
        if self.least_shortfall > 1 and (stalled or len(self.start.y) <= 100):
            self._try_bundle(self.minorants.work + _FIRST_WORK * stalled)
        proof = self.tightest
        if not self._passes(proof, stalled):
            # The same planes bound any lower point.
            apart = float(np.linalg.norm(self.lowest.point.y - proof.point.y))
            drop = max(proof.drop + proof.slope * apart - (proof.value - self.lowest.value), 0.0)
            carried = self.lowest._replace(slope=proof.slope, drop=max(drop, self._error))
            sound = proof.value - self.lowest.value <= proof.gap
            return (
                (carried if sound and carried.gap < self.lowest.gap else self.lowest),
                False,
                False,
            )
        proof = proof._replace(slope=proof.slope + self.oracle.doubt(proof.point))
        success = self._passes(proof, stalled)
        return proof, success, not success

    def _passes(self, proof: Proof, stalled: bool) -> bool:
        if self.shortfall(proof) <= 1:
            return True
        # In a function of great size, the gradient's rounding error can exceed an absolute `tol`.
        gap = max(proof.gap, proof.value - self.lowest.value)
        floor = min(self._tol, _ROUNDING) * self._variation
        return stalled and self._method.eps is None and gap <= floor


def _radius(x: Floats) -> float:
    return max(1.0, math.sqrt(x @ x))
