"""Two ways to make the rows' term smooth enough for quasi-Newton steps."""

from typing import Any, NamedTuple

import numpy as np

from fastdual._arrays import Flags, Floats
from fastdual._kernels import steps
from fastdual._oracles.base import Point
from fastdual._problem.rows import Rows


class Reading(NamedTuple):
    """The function being minimised, at a point."""

    point: Point
    value: float
    size: float  # of the terms summed in `value`
    slope: Floats


class Face(NamedTuple):
    """A region around a point on which that function is smooth."""

    at: Reading
    free: Flags  # the other rows stay where they are
    sign: Floats  # that each multiplier keeps; 0 for either
    target: Floats


class Orthants:
    """The exact term of rows with bounds, which is a quadratic within each orthant."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    def enter(self, point: Point) -> Face:
        out, free = np.empty((3, len(point.y))), np.empty(len(point.y), dtype=bool)
        value, size = steps.face(point.y, point.gradient, self.rows.bounds, out, free)
        at = Reading(point, point.value + value, abs(point.value) + size, out[2])
        return Face(at, free, out[1], out[0])

    def read(self, face: Face, point: Point) -> Reading:
        slope = np.empty(len(point.y))
        value, size = steps.within(point.y, point.gradient, face.target, self.rows.variance, slope)
        return Reading(point, point.value + value, abs(point.value) + size, slope)

    def curvature(self, y: Floats) -> tuple[Floats, Any]:
        """The diagonal of the term's Hessian, and the `Request.coupling` for the rest."""
        return self.rows.variance, None


class Envelope:
    """``max_v y @ v - |v - anchor|**2 / (2 rho)`` over the bounds and cones: a Moreau envelope.

    Minimising with it, then moving `anchor` to the maximiser, is the method of multipliers.
    """

    def __init__(self, rows: Rows, anchor: Floats, rho: Floats) -> None:
        self.rows, self._anchor, self._rho = rows, anchor, rho
        self._exact = (rows.lower == rows.upper) & ~rows.in_cone
        self._give = rows.variance / (rows.variance + rho)

    def _split(self, y: Floats) -> tuple[Floats, Floats]:
        """The maximiser v, and the multipliers that it implies, at which h is finite."""
        rows = self.rows
        pushed = self._anchor + self._rho * y
        held = np.clip(pushed, rows.lower, rows.upper)
        z = np.where(self._exact, y, (pushed - held) / (self._rho + rows.variance))
        if rows.cones:
            cone = rows.cones.rows
            held[cone] = rows.cones.projection(pushed[cone])
            z[cone] = rows.cones.excess(pushed[cone]) / self._rho[cone]
        return held + rows.variance * z, z

    def anchor_and_multipliers(self, y: Floats) -> tuple[Floats, Floats]:
        v, z = self._split(y)
        return v, self.rows.admit(z)  # Rounding can leave z outside a cone, where F is infinite.

    def enter(self, point: Point) -> Face:
        nothing = np.zeros(len(point.y))
        return Face(self.read(None, point), ~self.rows.absent, nothing, nothing)

    def read(self, face: Face | None, point: Point) -> Reading:
        y, absent = point.y, self.rows.absent
        v, z = self._split(y)
        pulled = np.where(self._exact, 0.0, (v - self._anchor) ** 2 / self._rho)
        shares = y * v - 0.5 * (pulled + self.rows.variance * z * z)
        size = abs(point.value) + float(np.abs(shares).sum())
        slope = np.where(absent, 0.0, point.gradient + v)
        return Reading(point, point.value + float(shares.sum()), size, slope)

    def curvature(self, y: Floats) -> tuple[Floats, Any]:
        rows, pushed = self.rows, self._anchor + self._rho * y
        inside = (rows.lower < pushed) & (pushed < rows.upper)
        diagonal = np.where(self._exact, rows.variance, self._rho * np.where(inside, 1, self._give))
        if rows.cones is None:
            return diagonal, None
        cone = rows.cones.rows
        within, (i, j, values) = rows.cones.jacobian(pushed[cone])
        diagonal[cone] = self._rho[cone] * within
        return diagonal, (cone[i], cone[j], self._rho[cone[i]] * values)


Term = Orthants | Envelope
