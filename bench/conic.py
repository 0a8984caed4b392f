"""The problem as an exponential cone program, for Clarabel and SCS called directly.

With x = prior * u it is: minimise prior @ (t - u), subject to A x = b and t >= u log u. Rows are
divided by b and the objective by the prior's mean, so that the solvers see numbers near 1.
"""

import numpy as np
import scipy.sparse as sp


def _program(problem):
    """Costs of (u, t), and M and h, where h - M (u, t) is m zeros and then each (-t, u, 1)."""
    A, b, prior = problem
    m, n = A.shape
    rows = sp.diags_array(1 / b) @ A @ sp.diags_array(prior)
    each = sp.eye_array(n)
    cones = [sp.kron(each, sp.csr_array(column)) for column in ([[0], [-1], [0]], [[1], [0], [0]])]
    M = sp.csc_matrix(sp.block_array([[rows, None], cones]))
    h = np.r_[np.ones(m), np.tile([0.0, 0.0, 1.0], n)]
    return np.r_[-prior, prior] / prior.mean(), M, h


def _answer(problem, primal, dual):
    _, b, prior = problem
    x = prior * np.maximum(np.asarray(primal)[: len(prior)], 0)
    return x, np.asarray(dual)[: len(b)] * prior.mean() / b


def clarabel(problem, tol):
    """The solver's status, x and y."""
    import clarabel

    cost, M, h = _program(problem)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_rel = settings.tol_gap_abs = tol
    m, n = problem.A.shape
    cones = [clarabel.ZeroConeT(m), *[clarabel.ExponentialConeT()] * n]
    no_quadratic = sp.csc_matrix((2 * n, 2 * n))
    found = clarabel.DefaultSolver(no_quadratic, cost, M, h, cones, settings).solve()
    return str(found.status), *_answer(problem, found.x, found.z)


def scs(problem, tol):
    """The solver's status, x and y."""
    import scs

    cost, M, h = _program(problem)
    m, n = problem.A.shape
    settings = {"eps_abs": tol, "eps_rel": tol, "max_iters": 2**30, "verbose": False}
    found = scs.solve({"A": M, "b": h, "c": cost}, {"z": m, "ep": n}, **settings)
    return found["info"]["status"], *_answer(problem, found["x"], found["y"])
