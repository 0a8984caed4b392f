"""Asymmetric tables, and checks of them that use only NumPy."""

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp


def city(m, n, seed=0, barred=0.0):
    """Costs between random points, and totals that the allowed pairs can meet."""
    rng = np.random.default_rng(seed)
    origins, destinations = rng.uniform(0, 30, (m, 1, 2)), rng.uniform(0, 30, (n, 2))
    cost = np.linalg.norm(origins - destinations, axis=2) + rng.uniform(0.5, 2, (m, n))
    cost[rng.random((m, n)) < barred] = np.inf
    trips = np.outer(rng.lognormal(0, 1, m), rng.lognormal(0, 1, n)) * (cost < np.inf)
    return cost, trips.sum(axis=1), trips.sum(axis=0)


def dense(x):
    return x.toarray() if sp.issparse(x) else x


def listed(cost):
    """The finite costs as a sparse matrix, zeros included."""
    where = np.nonzero(cost < np.inf)
    return sp.csr_array((cost[where], where), shape=cost.shape)


def margin_error(x, rows, columns):
    x = dense(x)
    pairs = [(x.sum(axis=1), rows), (x.sum(axis=0), columns)]
    errors = [abs(s - t) / np.maximum(s, x.mean()) for s, t in pairs if t is not None]
    return np.concatenate(errors).max()


def assert_scaled(result, exponents, rows, columns, tol=1e-6, weight=1.0):
    """x meets the margins and has the form that y says, which together prove it optimal."""
    assert result.success
    assert margin_error(result.x, rows, columns) <= tol * (1 + 1e-6) + 1e-15
    (m, n), y = exponents.shape, result.y / weight
    u, y = (np.zeros(m), y) if rows is None else (y[:m], y[m:])
    v = np.zeros(n) if columns is None else y[:n]
    rebuilt = np.exp(exponents - u[:, None] - v)
    np.testing.assert_allclose(dense(result.x), rebuilt, rtol=1e-7, atol=1e-200)


def sinkhorn(exponents, rows, columns, rounds=2000):
    v = np.zeros(len(columns))
    for _ in range(rounds):
        u = np.log(rows) - logsumexp(exponents + v, axis=1)
        v = np.log(columns) - logsumexp(exponents + u[:, None], axis=0)
    return np.exp(exponents + u[:, None] + v)


def assert_refuted(result, allowed, rows, columns):
    """No allowed cell lowers the certificate's left side, yet its right side is negative."""
    assert result.status == "infeasible"
    u, v = np.split(result.certificate, [len(rows)])
    assert (u[:, None] + v)[allowed].min(initial=0) >= -1e-9 * abs(u).max()
    assert u @ rows + v @ columns < 0
    assert list(result.conflict) == list(np.flatnonzero(result.certificate))
