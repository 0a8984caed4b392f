"""One problem of a family, and the check of an answer to it, in NumPy and SciPy alone."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import kl_div

import fastdual as fd
from bench.accuracy import TOL


class Instance(NamedTuple):
    """Minimise ``KL(x, prior) + cost @ x`` subject to ``lower <= A x <= upper``."""

    A: Any
    prior: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    sigma: Any = None  # if given, every row is soft
    cost: Any = 0.0
    bounds: Any = None
    # For scripts alone: each column's row, in each set of rows that partitions the columns.
    margins: tuple = ()
    # And for each margin of a full table, its shape before, along and after the summed axis.
    axes: tuple = ()

    def solve(self, **options):
        objective = fd.Entropy(self.prior, cost=self.cost, bounds=self.bounds)
        rows = {"lower": self.lower, "upper": self.upper, "sigma": self.sigma}
        return fd.solve(objective, self.A, **rows, **options)

    def error(self, x, y):
        """The larger of the worst hard row's relative violation and the relative duality gap."""
        A, product = self.A, self.A @ x
        miss = np.abs(product - np.clip(product, self.lower, self.upper))
        with np.errstate(all="ignore"):
            slopes = A.T @ y + self.cost
            best = np.clip(self.prior * np.exp(-slopes), *(self.bounds or (0, np.inf)))
            primal = np.sum(kl_div(x, self.prior) + self.cost * x)
            dual = np.sum(kl_div(best, self.prior) + slopes * best)
            dual -= y @ np.where(y > 0, self.upper, self.lower)
            if self.sigma is not None:
                primal += np.sum((miss / self.sigma) ** 2) / 2
                return abs(1 - (dual - np.sum((self.sigma * y) ** 2) / 2) / primal)
            # The terms of a row whose target is 0 may all vanish, so it has a floor.
            sizes = np.maximum(abs(A) @ x, np.where(self.upper == 0, x.mean(), 0.0))
            return float(np.max([*(miss / sizes)[miss > 0], abs(1 - dual / primal)]))

    def require_solved(self, result):
        """No time is reported for a wrong answer."""
        if not ((error := self.error(result.x, result.y)) <= TOL and result.success):
            raise AssertionError(f"{result.status}, with an error of {error:.1e}")


def equalities(A, prior, b, **rest):
    return Instance(A, prior, b, b, **rest)


def sparse(rows, columns, values=1.0, shape=None):
    """Entries at the same place add up."""
    places = np.asarray(rows, dtype=np.int32), np.asarray(columns, dtype=np.int32)
    return sp.csr_array((np.full(len(rows), values, dtype=float), places), shape=shape)


def with_margins(labels, prior, truth, **rest):
    """One row for each value of each array of labels, which sums `truth` over its columns."""
    margins, m = [], 0
    for label in labels:
        values, rows = np.unique(label, return_inverse=True)
        margins.append(m + rows)
        m += len(values)
    A = sparse(np.concatenate(margins), np.tile(np.arange(len(prior)), len(margins)))
    b = np.ones(m) if truth is None else A @ truth
    return equalities(A, prior, b, margins=tuple(margins), **rest)
