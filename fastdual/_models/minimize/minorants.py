"""Planes under ``F = f + h``, which prove how far a point can be from the minimum."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels.threads import one_blas_thread
from fastdual._models.minimize.terms import SimpleTerm
from fastdual._oracles.base import Point

_EPSILON = float(np.finfo(float).eps)
_BUNDLE_BYTES = 64 * 2**20
_ROUNDS = 6


class Proof(NamedTuple):
    """``F(u) >= value - drop - slope * norm(u - x)`` for all u, where x is the point's."""

    point: Point
    value: float  # F(x)
    slope: float
    drop: float
    radius: float

    @property
    def gap(self) -> float:
        """The most by which a point within `radius` of x can be lower."""
        return self.drop + self.slope * self.radius


def _plane(at: Floats, value: float, slope: Floats) -> Point:
    return Point(at, value, slope, 0.0)


def _drop(plane: Point, x: Floats, value: float) -> float:
    """How far the plane is below `value` at x."""
    return value - plane.value - float(plane.gradient @ (x - plane.y))


class Minorants:
    """The latest planes under f, from its gradients, and under h, from its proximal steps."""

    def __init__(self, term: SimpleTerm, n: int, error: float) -> None:
        self._term, self._error = term, error
        self.work = 0.0  # of the bundles so far, in steps of a method on a cheap function
        most = max(3, min(4 * n + 40, 400, _BUNDLE_BYTES // (64 * n)))
        self.of_f: deque[Point] = deque(maxlen=most)
        self._of_h: deque[Point] = deque(maxlen=most // 2)
        self._mixtures: deque[Point] = deque(maxlen=max(1, most // 10))

    def prox(self, v: Floats, step: float) -> Floats:
        if self._term.prox is None:
            return v
        u = self._term.prox(v, step)
        self._of_h.append(_plane(u, math.nan, (v - u) / step))
        return u

    def from_gradient(self, point: Point, h: float, radius: float) -> Proof:
        """`h` is the term's value at the point."""
        return self._prove(point, h, radius, point.gradient, 0.0)[0]

    def _prove(
        self, point: Point, h: float, radius: float, gradient: Floats, drop: float
    ) -> tuple[Proof, Point | None]:
        """Add, to a plane under f, the plane under h that a proximal step along it finds."""
        x, size, plane = point.y, math.sqrt(gradient @ gradient), None
        if self._term.prox:
            step = radius / max(size, 1e-30 * radius)
            u = self._term.prox(x - step * gradient, step)
            plane = _plane(u, self._term.value(u), (x - u) / step - gradient)
            drop += max(_drop(plane, x, h), 0.0)
            size = float(np.linalg.norm(x - u) + _EPSILON * np.linalg.norm(x)) / step
        return Proof(point, point.value + h, size, drop + self._error, radius), plane

    def from_bundle(self, point: Point, h: float, radius: float) -> tuple[Proof, Floats]:
        """At a kink no gradient is small, but a mixture of nearby ones is. Returns that too."""
        x, best, mixture = point.y, self.from_gradient(point, h, radius), None
        planes = [point, *self.of_f, *self._mixtures]
        under_f = _columns(planes, x, point.value, radius)
        # A plane above the function is rounding or a want of convexity, and proves no more for it.
        under_f[-1] = np.abs(under_f[-1])
        of_h = [p._replace(value=self._term.value(p.y)) for p in self._of_h]
        proof = best._replace(drop=math.inf)
        for _ in range(_ROUNDS):
            with one_blas_thread():
                weights = _least_mixture(under_f, _columns(of_h, x, h, radius))
            if weights is None:
                break
            self.work += 2 * np.count_nonzero(weights) * (1 + min(under_f.shape) / 50)
            mixed, earlier = under_f @ weights, proof.gap
            gradient, drop = mixed[:-1] / radius, float(mixed[-1])
            proof, plane = self._prove(point, h, radius, gradient, drop)
            if proof.gap < best.gap:
                best, mixture = proof, _plane(x, point.value - drop, gradient)
            if plane is None or proof.gap > 0.9 * earlier:
                break
            of_h.append(plane)
        if mixture:
            self._mixtures.append(mixture)
        return best, (mixture or point).gradient


def _columns(planes: Sequence[Point], x: Floats, value: float, radius: float) -> Floats:
    """Each plane's slope times the radius, and then its drop."""
    out = np.empty((len(planes), len(x) + 1))
    for row, plane in zip(out, planes, strict=True):
        row[:-1], row[-1] = radius * plane.gradient, _drop(plane, x, value)
    return out[np.isfinite(out).all(axis=1)].T


def _least_mixture(under_f: Floats, under_h: Floats) -> Floats | None:
    """Weights for f's planes which, with a mixture of h's, leave the least slope and drop."""
    columns, count = np.hstack([under_f, under_h]), under_f.shape[1]
    if len(columns) > columns.shape[1]:
        columns = np.asarray(np.linalg.qr(columns, mode="r"))
    of_f = np.arange(columns.shape[1]) < count
    sums = np.array([of_f] if of_f.all() else [of_f, ~of_f], dtype=float)
    system = np.vstack([columns / (np.median(np.linalg.norm(columns, axis=0)) or 1.0), sums])
    if not np.isfinite(np.linalg.norm(system)):
        return None
    target = np.r_[np.zeros(len(columns)), np.ones(len(sums))]
    weights = nonnegative_least_squares(system, target)[:count]
    return weights / weights.sum() if weights.sum() > 0 else None


def nonnegative_least_squares(A: Floats, b: Floats) -> Floats:
    """SciPy's `nnls` 1.17 can abort the process on dependent columns, which are the rule here."""
    from scipy.optimize import lsq_linear

    return np.asarray(lsq_linear(A, b, (0, np.inf), "bvls", tol=1e-15).x.clip(0))
