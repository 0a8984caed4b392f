"""The benchmark problems in the paper's form: entropy on the unit simplex."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax, xlogy

import fastdual as fd
from bench import problems


class Simplex(NamedTuple):
    A: Any
    b: np.ndarray
    prior: np.ndarray

    def solve(self, method, **options):
        objective = fd.Entropy(self.prior, total=1)
        return fd.solve(objective, self.A, self.b, method=method, threads=1, **options)

    def value(self, x):
        return xlogy(x, x / self.prior).sum()

    def response(self, y):
        return softmax(np.log(self.prior) - self.A.T @ y)

    def miss(self, x):
        return np.linalg.norm(self.A @ x - self.b)


def on_simplex(name):
    problem = problems.load(name)
    A, prior = problem.A, problem.prior / problem.prior.sum()
    # Any x on the simplex gives a b that is feasible to rounding.
    x = problem.solve(tol=1e-10, threads=1).x
    return Simplex(A, A @ (x / x.sum()), prior)


def nearest_multipliers(problem):
    """The solution of least norm: no part of it only shifts all exponents alike."""
    y = problem.solve("auto", tol=1e-10).y
    mean = problem.A.mean(axis=1)
    scatter = (problem.A @ problem.A.T).toarray() - problem.A.shape[1] * np.outer(mean, mean)
    values, vectors = np.linalg.eigh(scatter)
    kept = vectors[:, values > 1e-11 * values[-1]]
    return kept @ (kept.T @ y)
