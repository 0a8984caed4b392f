"""Projections on the polyhedra of Netlib's linear programs, and a check of each verdict.

The check uses NumPy and SciPy alone. Entropy keeps x nonnegative, which empties some polyhedra.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.special import kl_div

import fastdual as fd
from bench.accuracy import TOL
from bench.data import data_path


class Projection(NamedTuple):
    """Of `point`: by relative entropy, or else by squared distance."""

    A: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray
    low: np.ndarray
    high: np.ndarray
    point: np.ndarray
    entropy: bool

    def solve(self, **options):
        kind = fd.Entropy if self.entropy else fd.Quadratic
        objective = kind(self.point, bounds=(self.low, self.high))
        return fd.solve(objective, self.A, lower=self.lower, upper=self.upper, **options)

    def value(self, x):
        return np.sum(kl_div(x, self.point) if self.entropy else (x - self.point) ** 2 / 2)

    def residual(self, x):
        """Only a row that is held to 0 has a floor under its size."""
        product, magnitudes = self.A @ x, abs(self.A)
        target = np.clip(product, self.lower, self.upper)
        floor = magnitudes.max(axis=1).toarray().ravel() * np.abs(x).mean() * (target == 0)
        sizes = np.maximum(magnitudes @ np.abs(x), floor)
        return np.max(np.abs(product - target) / np.maximum(sizes, 1e-300))

    def gap(self, x, y):
        slopes = self.A.T @ y
        with np.errstate(over="ignore"):
            free = self.point * np.exp(-slopes) if self.entropy else self.point - slopes
        best = np.clip(free, self.low, self.high)
        held = np.select([y > 0, y < 0], [self.upper, self.lower])
        primal, dual = self.value(x), self.value(best) + slopes @ best - y @ held
        return abs(primal - dual) / max(primal, 1e-12)

    def is_empty(self):
        """As HiGHS finds."""
        rows, limits = sp.vstack([self.A, -self.A], format="csr"), np.r_[self.upper, -self.lower]
        kept = np.flatnonzero(limits < np.inf)
        bounds = np.c_[self.low, self.high]
        return linprog(0 * self.point, rows[kept], limits[kept], bounds=bounds).status == 2

    def confirms(self, result, tol=TOL):
        if not result.success:
            return result.status == "infeasible" and self.is_empty()
        x = result.x
        inside = np.all((self.low <= x) & (x <= self.high))
        return bool(inside and self.residual(x) <= tol and self.gap(x, result.y) <= tol)


def names():
    return sorted(path.stem for path in data_path("netlib").glob("*.npz"))


def load(name, entropy, seed=0):
    """With a seed of 0 the point is 1 for entropy and the origin otherwise. Others draw it."""
    with np.load(data_path("netlib", f"{name}.npz")) as stored:
        lower, upper, low, high = (stored[key] for key in ("lower", "upper", "low", "high"))
        arrays = stored["data"], stored["indices"], stored["indptr"]
    A = sp.csc_array(arrays, shape=(len(lower), len(low))).tocsr()
    noise = np.random.default_rng(seed).normal(size=len(low)) * (seed != 0)
    if entropy:
        bounds = np.maximum(low, 0), np.maximum(high, 0)
        return Projection(A, lower, upper, *bounds, np.exp(noise), True)
    return Projection(A, lower, upper, low, high, noise, False)
