"""Small problems whose answers come from closed forms or from Clarabel."""

from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from scipy.special import softmax, xlogy

import fastdual as fd


def planted_simplex(seed=0, m=4, n=15, total=1.0, weight=1.0):
    """Entropy on a simplex, with its unique y, and F, x(y) and g in plain NumPy."""
    rng = np.random.default_rng(seed)
    A, prior, y = rng.random((m, n)) ** 2, rng.uniform(0.5, 2, n), rng.normal(0, 2, m)

    def respond(y):
        return total * softmax(np.log(prior) - A.T @ y / weight)

    def g(x):
        return weight * np.sum(xlogy(x, x / prior) - x + prior)

    L = total / weight * (A * A).sum(axis=0).max()
    return _planted(fd.Entropy(prior, weight=weight, total=total), A, y, respond, g, L)


def planted_quadratic(seed=0, m=6, n=9):
    rng = np.random.default_rng(seed)
    A, center, y = rng.normal(0.5, 1, (m, n)), rng.normal(size=n), rng.normal(0, 2, m)
    mu, *_, L = np.linalg.eigvalsh(A @ A.T)
    p = _planted(
        fd.Quadratic(center),
        A,
        y,
        lambda y: center - A.T @ y,
        lambda x: (x - center) @ (x - center) / 2,
        L,
    )
    p.mu = mu
    return p


def _planted(objective, A, y, respond, g, L):
    b = A @ respond(y)
    p = SimpleNamespace(A=A, b=b, y=y, x=respond(y), respond=respond, g=g, L=L)
    p.F = lambda y: y @ (b - A @ respond(y)) - g(respond(y))
    p.solve = lambda method, **options: fd.solve(objective, A, b, method=method, **options)
    return p


def path_of(p, method, steps, **options):
    """The y and x of each of the first iterations."""
    seen = []

    def record(progress):
        seen.append((progress.y, progress.x))
        return progress.nit >= steps

    p.solve(method, callback=record, tol=1e-15, **options)
    assert len(seen) == steps
    return [np.array(sequence) for sequence in zip(*seen, strict=True)]


def clarabel_projection(center, A, b, equal, above, cone, radius):
    """The x >= 0 nearest to `center` with equalities, rows <= b, and rows within a ball of b."""
    import clarabel

    n = len(center)
    M = np.vstack([A[equal], A[above], -np.eye(n), np.zeros((1, n)), A[cone]])
    h = np.r_[b[equal], b[above], np.zeros(n), radius, b[cone]]
    cones = [
        clarabel.ZeroConeT(len(equal)),
        clarabel.NonnegativeConeT(len(above) + n),
        clarabel.SecondOrderConeT(1 + len(cone)),
    ]
    return _clarabel(sp.eye(n), -center, M, h, cones)


def clarabel_entropy(prior, A, lower, upper, total):
    """By exponential cones: t >= x log(x / prior) is (-t, x, prior) in the cone."""
    import clarabel

    m, n = A.shape
    rows = np.vstack([np.ones(n), A, -A])
    each = np.eye(n)
    cones = np.hstack([np.kron(each, [[0], [-1], [0]]), np.kron(each, [[1], [0], [0]])])
    M = np.vstack([np.hstack([rows, 0 * rows]), cones])
    h = np.r_[total, upper, -lower, np.kron(prior, [0, 0, 1])]
    kinds = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(2 * m)]
    kinds += [clarabel.ExponentialConeT()] * n
    return _clarabel(sp.csc_matrix((2 * n, 2 * n)), np.repeat([-1.0, 1.0], n), M, h, kinds)[:n]


def _clarabel(P, q, M, h, cones):
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    P, M = sp.csc_matrix(P), sp.csc_matrix(M)
    found = clarabel.DefaultSolver(P, q, M, h, cones, settings).solve()
    assert str(found.status) in ("Solved", "AlmostSolved")
    return np.array(found.x)
