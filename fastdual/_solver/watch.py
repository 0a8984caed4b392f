"""When to look for a proof of infeasibility."""

import math

from fastdual._oracles.base import Point
from fastdual._solver.problem import Certificate, Refuter


class Watch:
    """Checks at growing intervals, and only while the residual is not falling."""

    def __init__(self, refuter: Refuter, start: Point, tol: float, slow: bool = False) -> None:
        self._refuter, self._tol = refuter, tol
        self._start = self._before = self._latest = start
        # A gradient method may need several times its steps so far to halve a residual.
        self._due, self._spacing = (50, 4.0) if slow else (6, 0.5)
        self._idle = 0
        self._least = self._least_before = math.inf
        self._slight: Certificate | None = None
        self._slight_until = math.inf

    def observe(
        self, nit: int, point: Point, residual: float, seconds: float
    ) -> Certificate | None:
        if math.isfinite(point.value):
            self._latest = point
        self._least = min(self._least, residual)
        if nit >= self._slight_until:
            return self._slight
        if nit < self._due:
            return None
        stuck = self._least > 0.5 * self._least_before and residual > 0
        self._idle = self._idle + 1 if stuck else 0
        before, self._before = self._before, self._latest
        self._due, self._least_before = nit + max(4, int(nit * self._spacing)), self._least
        if self._slight or not (stuck and self._refuter.suspects(before, self._latest, self._idle)):
            return None
        proof = self._refuter.refute(before, self._latest, seconds)
        if proof and proof.margin <= self._tol:
            # Rows that disagree by less than the tolerance may yet be met to it.
            self._slight, self._slight_until = proof, 3 * nit + 50
            return None
        return proof

    def last_look(self, stalled: bool, seconds: float) -> Certificate | None:
        if self._slight:
            return self._slight
        for before in self._before, self._start:
            worth = before is not self._latest and self._refuter.suspects(before, self._latest, 0)
            if (worth or (stalled and before is self._start)) and (
                proof := self._refuter.refute(before, self._latest, seconds)
            ):
                return proof
        return None
