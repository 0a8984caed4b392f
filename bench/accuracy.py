"""The check that every solver's answer gets. It uses NumPy and SciPy alone."""

import numpy as np
from scipy.special import kl_div

TOL = 1e-6


def residual_and_gap(problem, x, y):
    """The worst row's relative violation, and the duality gap relative to the objective."""
    A, b, prior = problem
    with np.errstate(all="ignore"):
        size = np.maximum(abs(A) @ abs(x), largest_entries(A) * np.mean(abs(x)))
        objective = kl_div(x, prior).sum()
        dual = -b @ y - np.sum(prior * np.expm1(-(A.T @ y)))
        return float(np.max(abs(A @ x - b) / size)), float(abs(objective - dual) / objective)


def largest_entries(A):
    """Of each row of a CSR array with no empty row."""
    starts = A.indptr[:-1]
    return np.maximum(np.maximum.reduceat(A.data, starts), -np.minimum.reduceat(A.data, starts))


def require_solved(problem, result):
    """The checked figures of a fastdual result. No time is reported for a wrong answer."""
    residual, gap = residual_and_gap(problem, result.x, result.y)
    if not (result.success and residual <= TOL and gap <= TOL):
        raise AssertionError(f"{result.status}, with residual {residual:.1e} and gap {gap:.1e}")
    return residual, gap
