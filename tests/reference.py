"""Checks and answers that owe nothing to fastdual: plain NumPy, and Clarabel."""

import clarabel
import numpy as np
import scipy.sparse as sp


def problem(m=6, n=25, seed=0, signed=False, density=0.6):
    """A dense A, a b that a positive x meets, and a prior."""
    rng = np.random.default_rng(seed)
    A = rng.uniform(-2 if signed else 0.2, 3, (m, n)) * (rng.random((m, n)) < density)
    prior = rng.uniform(0.5, 2, n)
    return A, A @ (prior * rng.uniform(0.6, 1.8, n)), prior


def large_problem(m=300, n=60_000, each=5, seed=0):
    """The same with a sparse A that is large enough for threads."""
    rng = np.random.default_rng(seed)
    where = rng.integers(0, m, n * each), np.repeat(np.arange(n), each)
    A = sp.csr_array((rng.uniform(0.2, 3, n * each), where), shape=(m, n))
    prior = rng.uniform(0.5, 2, n)
    return A, A @ (prior * np.exp(A.T @ rng.normal(0, 0.1, m))), prior


def residual(A, x, lower, upper=None):
    A = sp.csr_array(A)
    product = A @ x
    violation = np.abs(product - np.clip(product, lower, lower if upper is None else upper))
    sizes = np.maximum(abs(A) @ np.abs(x), abs(A).max(axis=1).toarray() * np.abs(x).mean())
    return np.max(violation / np.maximum(sizes, 1e-300), initial=0.0)


def entropy(x, prior=1.0, cost=0.0, weight=1.0):
    ratio = np.divide(x, prior, out=np.ones_like(x), where=x > 0)
    return np.sum(weight * (x * np.log(ratio) - x + prior) + np.where(x > 0, cost, 0) * x)


def assert_entropy_optimal(result, A, b, prior=1.0, cost=0.0, weight=1.0, tol=1e-6):
    """x is feasible, and y proves that no x is much better."""
    assert result.status == "optimal"
    assert residual(A, result.x, b) <= tol
    with np.errstate(divide="ignore"):
        x = np.exp(np.log(prior) - (A.T @ result.y + cost) / weight)
    np.testing.assert_allclose(result.x, x, rtol=1e-6, atol=1e-12 * x.max())
    value, bound = entropy(result.x, prior, cost, weight), np.sum(weight * (prior - x))
    assert abs(value - bound + result.y @ b) <= 1.01 * tol * abs(value) + 1e-11 * x.sum()


def assert_refuted(result, A, lower, upper, low=0.0, high=np.inf):
    assert result.status == "infeasible"
    A, y = np.asarray(A, dtype=float), result.certificate
    assert result.conflict.tolist() == np.flatnonzero(y).tolist()
    slopes = y @ A
    slopes[np.abs(slopes) <= 1e-11 * (np.abs(y) @ np.abs(A))] = 0
    least = slopes @ np.where(slopes > 0, low, np.where(slopes < 0, high, 0))
    assert least > y @ np.where(y > 0, upper, np.where(y < 0, lower, 0))


def conic(A, lower, upper, *, sigma=0.0, cones=(), total=None, bounds=None, **terms):
    """Clarabel's x and optimum. `terms` has cost, weight, and one of prior, center or logit.

    A cone is (rows, radius, radius row or None). `logit` is the prior of the logit objective.
    """
    m, n = A.shape
    lower, upper, sigma = (np.broadcast_to(v, m) for v in (lower, upper, sigma))
    cost, weight = np.full(n, terms.get("cost", 0.0)), np.full(n, terms.get("weight", 1.0))
    low, high = (np.full(n, side, dtype=float) for side in bounds or (-np.inf, np.inf))
    # The variables are x, two epigraphs a column, and each row's slack.
    X, T, U, S = np.split(np.eye(3 * n + m), [n, 2 * n, 3 * n])
    rows, none = A @ X + sigma[:, None] * S, np.zeros(3 * n + m)
    P, q, constant, blocks = S.T @ S, cost @ X, 0.0, []

    def add(kind, *pairs):
        """Each pair is (coefficients, constant) of one entry of a vector in the cone."""
        blocks.append((kind, *map(np.array, zip(*pairs, strict=True))))

    def between(row, least, most):
        if least == most:
            add(clarabel.ZeroConeT(1), (row, -least))
        for sign, side in (1, least), (-1, most):
            if least < most and np.isfinite(side):
                add(clarabel.NonnegativeConeT(1), (sign * row, -sign * side))

    exponential = clarabel.ExponentialConeT()
    if "center" in terms:
        center = np.full(n, terms["center"])
        P = P + X.T * weight @ X + T.T @ T + U.T @ U
        q, constant = q - weight * center @ X, weight @ center**2 / 2
    elif "prior" in terms:
        prior = np.full(n, terms["prior"])
        P, q, constant = P + U.T @ U, q + weight @ (T - X), weight @ prior
        for j in range(n):
            add(exponential, (-T[j], 0), (X[j], 0), (none, prior[j]))
    else:
        prior, q = np.full(n, terms["logit"]), q + weight @ (T + U)
        for j in range(n):
            add(exponential, (-T[j], 0), (X[j], -low[j]), (none, prior[j] - low[j]))
            add(exponential, (-U[j], 0), (-X[j], high[j]), (none, high[j] - prior[j]))
    for j in range(n if "logit" not in terms else 0):
        between(X[j], low[j], high[j])
    if total is not None:
        between(X.sum(axis=0), total, total)
    plain = set(range(m))
    for members, radius, tip in cones:
        head = (none, radius) if tip is None else (rows[tip], radius - lower[tip])
        kind = clarabel.SecondOrderConeT(len(members) + 1)
        add(kind, head, *((rows[i], -lower[i]) for i in members))
        plain -= {*members, tip}
    for i in plain:
        between(rows[i], lower[i], upper[i])

    kinds, coefficients, constants = zip(*blocks, strict=True)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    G, h = sp.csc_matrix(-np.vstack(coefficients)), np.concatenate(constants)
    solved = clarabel.DefaultSolver(sp.csc_matrix(P), q, G, h, list(kinds), settings).solve()
    assert "Solved" in str(solved.status)
    return np.array(solved.x[:n]), solved.obj_val + constant
