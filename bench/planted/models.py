"""Problems for the other models. Most are judged as the programs that they solve."""

import numpy as np
import pandas as pd

import fastdual as fd
from bench.planted import objectives
from bench.planted.programs import judged_directly, labeller, magnitudes, with_rows


def calibrate(rng):
    n, count = rng.integers(20, 80), rng.integers(1, 4)
    stratum = rng.permutation(n) % count
    weights = magnitudes(rng, stratum) * rng.lognormal(0, 0.5, n) * (rng.random(n) > 0.1)
    levels = [stratum, rng.integers(0, 3, n) + 3 * stratum * (rng.random() < 0.5)]
    numeric = rng.normal(rng.choice([0, 3]), 1, (rng.integers(0, 3), n))
    A = np.vstack([*(np.unique(level)[:, None] == level for level in levels), numeric])
    distance, bounds = rng.choice(["raking", "linear", "logit"]), (0.3, 3.0)
    low, high, some = *np.outer(bounds, weights), np.where(weights > 0, weights, 1)
    p = {
        "raking": objectives.entropy(weights, 1.0, low, high),
        "linear": objectives.quadratic(weights, 1 / some, low, high),
        "logit": objectives.logit(weights, 0.7 * 2 / 2.7, low, high),
    }[distance]
    with_rows(p, A, rng.normal(0, 0.3, len(A)))
    p.low, p.high = p.low * (1 - 1e-15), p.high * (1 + 1e-15)
    if rng.random() < 0.3 and (most := A[0] @ high) > 0:
        p.lower[0], p.feasible = most * (1 + 10.0 ** rng.uniform(-3, 0)), False
    totals, given = p.lower, {"distance": distance, "bounds": bounds}
    if p.feasible and rng.random() < 0.3:
        kind, width = rng.integers(3, size=len(A)), 0.1 * abs(A) @ abs(p.x)
        p.sigma = np.sqrt(width) * (kind == 1)
        totals, width = totals - p.sigma**2 * p.y, width * (kind == 2)
        p.lower, p.upper = totals - width * (p.y > 0), totals + width * (p.y < 0)
        given |= {"sigma": p.sigma, "lower": p.lower, "upper": p.upper}
    X = A.T.copy()
    X[weights == 0, len(A) - len(numeric) :] = 10.0 ** rng.uniform(0, 12)
    label = labeller(rng, len(A), rng.random() < 0.2)
    X = pd.DataFrame(X, columns=label(0.0).index) if hasattr(label, "names") else X
    given |= {name: label(given[name]) for name in ("sigma", "lower", "upper") if name in given}
    p.solve = lambda **options: fd.calibrate(X, label(totals), weights, **given, **options)
    return p


def least_squares(rng):
    m, n, unit = rng.integers(1, 8), rng.integers(2, 30), 10.0 ** rng.uniform(-6, 9)
    A, y, mu = rng.normal(0, unit, (m, n)), rng.normal(0, 0.3 * unit, m), unit**2
    prior = magnitudes(rng, np.arange(n) % 2)
    p = with_rows(objectives.entropy(prior / (prior @ np.exp(-A.T @ y / mu)), mu), A, y)
    p.total, p.sigma, p.lower, p.upper = 1.0, np.ones(m), p.lower - y, p.lower - y
    known = {"mu": mu}
    if rng.random() < 0.5:
        known = {"misfit": np.linalg.norm(y)}
        p.sigma, p.cones = np.zeros(m), [fd.Cone(np.arange(m), known["misfit"])]
    p.solve = lambda **options: fd.entropy_least_squares(
        A, p.lower, prior=prior, **known, **options
    )
    return p


def pagerank(rng):
    n, damping = rng.integers(2, 30), rng.choice([0.5, 0.85, 0.99])
    links = magnitudes(rng, np.arange(n * n) % 3).reshape(n, n) * (rng.random((n, n)) < 3 / n)
    weights = magnitudes(rng, np.arange(n) % 2)
    landing, out = weights / weights.sum(), links.sum(axis=1, keepdims=True)
    G = damping * np.where(out > 0, links / (out + (out == 0)), landing)
    ranks = np.linalg.solve(np.eye(n) - G.T, (1 - damping) * landing)
    label = labeller(rng, n, rng.random() < 0.3)
    if hasattr(label, "names"):
        links = pd.DataFrame(links, label(0.0).index, label.names)
    return judged_directly(
        lambda **options: fd.pagerank(
            links, damping=damping, personalization=label(weights), **options
        ),
        lambda x, tol, y: None if abs(x - ranks).sum() <= tol else "the ranks are wrong",
    )


def minimize(rng):
    n, unit = rng.integers(1, 8), 10.0 ** rng.uniform(-6, 9)
    center, weight = rng.normal(0, 1, n), unit * rng.lognormal(0, 1, n)
    least = weight @ np.minimum(center, 0) ** 2

    def both(x):
        return weight @ (x - center) ** 2, 2 * weight * (x - center)

    def fault(x, tol, y):
        close = x.min() >= 0 and both(x)[0] - least <= tol * max(1, least) + 1e-13 * weight.sum()
        return None if close else "x is no minimum"

    return judged_directly(
        lambda threads, **options: fd.minimize(
            both, np.ones(n), jac=True, bounds=(0, None), **options
        ),
        fault,
    )


def solve_oracle(rng):
    """A linear objective on a simplex, at whose planted prices a few vertices tie."""
    m, n = rng.integers(1, 3), rng.integers(4, 9)
    units = 10.0 ** rng.uniform(-6, 9, m + 1)
    A, y = units[1:, None] * rng.uniform(0.1, 1, (m, n)), units[0] * rng.normal(0, 1, m) / units[1:]
    cost = units[0] * (3 + rng.uniform(0.1, 1, n) * (np.arange(n) > m)) - y @ A
    best = np.append(rng.dirichlet(np.ones(m + 1)), np.zeros(n - m - 1))
    b, feasible = A @ best, rng.random() < 0.7
    if not feasible:
        b[0] = A[0].max() * (1 + 10.0 ** rng.uniform(-3, 0))

    def oracle(y):
        j = np.argmin(cost + y @ A)
        return np.eye(n)[j], A[:, j], cost[j]

    def fault(x, tol, y):
        met = (
            x.min() >= 0 and abs(x.sum() - 1) < 1e-12 and (abs(A @ x - b) <= 1.001 * tol * b).all()
        )
        return (
            None
            if met and cost @ (x - best) <= tol * abs(cost) @ best + 1e-9 * units[0]
            else "x is wrong"
        )

    return judged_directly(
        lambda threads, **options: fd.solve_oracle(oracle, b, **options), fault, feasible
    )
