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
