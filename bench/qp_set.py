"""The Maros-Meszaros quadratic programs whose Hessian is diagonal and positive."""

import csv
from typing import NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

import fastdual as fd
from bench.data import data_path


class Program(NamedTuple):
    weight: np.ndarray
    cost: np.ndarray
    constant: float
    A: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray
    bounds: tuple

    def value(self, x):
        return self.weight @ x**2 / 2 + self.cost @ x + self.constant

    def residual(self, x):
        """Of the rows, as fastdual defines it."""
        product, magnitudes = self.A @ x, abs(self.A)
        floor = magnitudes.max(axis=1).toarray().ravel() * np.abs(x).mean()
        violation = np.abs(product - np.clip(product, self.lower, self.upper))
        return np.max(violation / np.maximum(np.maximum(magnitudes @ np.abs(x), floor), 1e-300))

    def solve(self, **options):
        objective = fd.Quadratic(cost=self.cost, weight=self.weight, bounds=self.bounds)
        return fd.solve(objective, self.A, lower=self.lower, upper=self.upper, **options)


def published_optima():
    with data_path("qp", "optima.csv").open() as stream:
        return {row["name"]: float(row["optimum"]) for row in csv.DictReader(stream)}


def load(name):
    stored = scipy.io.loadmat(data_path("qp", f"{name}.mat"))
    cost, constant, lower, upper = (stored[key].astype(float).ravel() for key in "qrlu")
    lower[lower <= -1e19], upper[upper >= 1e19] = -np.inf, np.inf
    A, m = sp.csr_array(stored["A"].astype(float)), len(lower) - len(cost)
    weight, bounds = stored["P"].diagonal().astype(float), (lower[m:], upper[m:])
    return Program(weight, cost, constant[0], A[:m], lower[:m], upper[:m], bounds)


def boundary_control(cells):
    """CONT-050 on any grid: steer Poisson's equation from the boundary, under a cap."""
    side, h = cells - 1, 1 / cells
    line, same = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side)), sp.eye(side)
    ends = same.tocsc()[:, [0, -1]]
    inner = sp.kron(line, same) + sp.kron(same, line)
    A = sp.csr_array(sp.hstack([inner, -sp.kron(ends, same), -sp.kron(same, ends)]))
    A.eliminate_zeros()
    t, counts = np.arange(1, cells) * h, [side**2, 4 * side]
    wanted = np.r_[3 + 5 * np.outer(t * (t - 1), t * (t - 1)).ravel(), np.zeros(4 * side)]
    weight, high = np.repeat([h**2, 0.01 * h], counts), np.repeat([3.5, 10.0], counts)
    source = np.full(side**2, 20 * h**2)
    return Program(weight, -weight * wanted, 0.0, A, source, source, (0 * high, high))


def chain(curve, order, m):
    """LISWET on any curve: the nearest points to a rippled one with no negative differences."""
    n = m + order
    points = curve(np.linspace(0, 1, n)) + 0.1 * np.sin(np.arange(1, n + 1))
    signs = np.poly(np.ones(order))[::-1]
    A = sp.diags_array(signs, offsets=range(order + 1), shape=(m, n), format="csr")
    rows, free = (np.zeros(m), np.full(m, np.inf)), np.full(n, np.inf)
    return Program(np.ones(n), -points, points @ points / 2, A, *rows, (-free, free))
