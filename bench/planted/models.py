"""Problems for the models. Most are judged as the program that they are documented to solve."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import scipy.sparse as sp

import fastdual as fd
from bench.planted import objectives
from bench.planted.programs import labeller, magnitudes, with_rows


def _sums(shape, kept):
    """The rows that sum a table down to each of those tuples of axes."""
    cells = np.indices(shape).reshape(len(shape), -1)
    groups = [np.ravel_multi_index(cells[list(k)], [shape[a] for a in k]) for k in kept]
    return np.vstack([np.arange(group.max() + 1)[:, None] == group for group in groups]) * 1.0


def _table(rng, shape):
    """A seed in blocks, with zeros, whose lines have magnitudes of their own; and its blocks."""
    count = rng.integers(1, 1 + min(3, *shape[:2]))
    rows, columns = (rng.permutation(size) % count for size in shape[:2])
    sizes = magnitudes(rng, np.append(rows, columns))
    seed = np.sqrt(np.outer(sizes[: shape[0]], sizes[shape[0] :])) * (rows[:, None] == columns)
    seed = (seed.T * rng.lognormal(0, 1, shape).T).T * (rng.random(shape) >= rng.choice([0, 0.3]))
    return seed, rows, columns


def _two_way(rng, make):
    """Margins for the objective that `make` gives a seed. Some move from one block to another."""
    m, n = shape = rng.integers(2, 13, 2)
    seed, rows, columns = _table(rng, shape)
    A, y = _sums(shape, [(0,), (1,)]), rng.normal(0, 0.7, m + n)
    p = with_rows(make(seed), A, y, block=np.repeat(rows, n), row_block=np.append(rows, columns))
    masses = np.bincount(rows, p.lower[:m])
    if len(masses) > 1 and masses.min() > 0 and rng.random() < 0.4:
        pair = rng.permutation(len(masses))[:2]
        giver, taker = (rows == block for block in pair)
        moved = masses[pair].min() * 10.0 ** rng.uniform(-3, -0.3)
        change = taker / p.lower[:m][taker].sum() - giver / p.lower[:m][giver].sum()
        p.lower = p.upper = p.lower * np.append(1 + moved * change, np.ones(n))
        p.feasible, p.certified = False, True
    elif rng.random() < 0.15 and masses.min() > 0:
        p.lower = p.upper = p.lower.astype(np.float32).astype(float)
    return p, seed


def _given(rng, table, allowed, margins):
    """A table and its two margins as a user might hold them: dense, sparse or labelled."""
    form, (m, n) = rng.choice(["dense", "sparse", "labelled"], p=[0.5, 0.3, 0.2]), table.shape
    row, column = (labeller(rng, size, form == "labelled") for size in (m, n))
    if form == "sparse":
        table = sp.csr_array((table[allowed], np.nonzero(allowed)), shape=(m, n))
    if form == "labelled":
        table = pd.DataFrame(table, row(0.0).index, column(0.0).index)
    return table, row(margins[:m]), column(margins[m:])


def balance(rng):
    if rng.random() < 0.75:
        p, seed = _two_way(rng, lambda seed: objectives.entropy(seed.ravel()))
        table, rows, columns = _given(rng, seed, seed > 0, p.lower)
        p.solve = lambda **options: fd.balance(table, {0: rows, 1: columns}, **options)
        return p
    shape, kept = tuple(rng.integers(2, 5, 3)), [(0, 1), (0, 2), (1, 2)]
    seed, A = _table(rng, shape)[0], _sums(shape, kept)
    p = with_rows(objectives.entropy(seed.ravel()), A, rng.normal(0, 0.5, len(A)))
    table = p.x.reshape(shape)
    margins = {axes: table.sum(axis=3 - sum(axes)) for axes in kept}
    p.solve = lambda **options: fd.balance(seed, margins, **options)
    return p


def _priced(rng):
    """A table whose magnitudes are in its margins, and its costs in units of the weight."""
    costs = []

    def make(seed):
        costs.append(np.where(seed > 0, rng.uniform(0, rng.choice([3, 30]), seed.shape), np.inf))
        lines = [np.sqrt(seed.max(axis=axis)) for axis in (1, 0)]
        return objectives.entropy((np.outer(*lines) * np.exp(-costs[0])).ravel())

    return _two_way(rng, make)[0], costs[0]


def gravity(rng):
    (p, cost), beta = _priced(rng), 10.0 ** rng.uniform(-2, 1)
    allowed, known = cost < np.inf, {"beta": beta}
    if p.feasible and p.x.any() and rng.random() < 0.3:
        row = np.where(allowed, cost / beta, 0).ravel()
        known, p.y = {"mean_cost": row @ p.x / p.x.sum()}, np.append(p.y, beta)
        margins, p.A, p.block = p.lower, np.vstack([p.A, row]), 0 * p.block
        p.lower = p.upper = np.append(margins, known["mean_cost"] * margins[: len(cost)].sum())
        p.sigma, p.dust = np.zeros(len(p.A)), np.zeros(len(p.A), dtype=bool)
        p.row_block = np.zeros(len(p.A), dtype=int)
    given = _given(rng, cost / beta, allowed, p.lower[: sum(cost.shape)])
    p.solve = lambda **options: fd.gravity(*given, **known, **options)
    return p


def transport(rng):
    (p, cost), reg = _priced(rng), 10.0 ** rng.uniform(-3, 1)
    table, a, b = _given(rng, cost * reg, cost < np.inf, p.lower)
    p.solve = lambda **options: fd.optimal_transport(a, b, table, reg, **options)
    return p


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
        "logit": objectives.logit(weights, 1.0, low, high),
    }[distance]
    with_rows(p, A, rng.normal(0, 0.3, len(A)))
    p.low, p.high = p.low * (1 - 1e-15), p.high * (1 + 1e-15)
    if rng.random() < 0.3 and (most := A[0] @ high) > 0:
        p.lower[0], p.feasible = most * (1 + 10.0 ** rng.uniform(-3, 0)), False
    X = A.T.copy()
    X[weights == 0, len(A) - len(numeric) :] = 10.0 ** rng.uniform(0, 12)
    label = labeller(rng, len(A), rng.random() < 0.2)
    X = pd.DataFrame(X, columns=label(0.0).index) if hasattr(label, "names") else X
    given = {"distance": distance, "bounds": bounds}
    p.solve = lambda **options: fd.calibrate(X, label(p.lower), weights, **given, **options)
    return p


def estimate_od(rng):
    zones, links = rng.integers(2, 8), rng.integers(1, 10)
    prior = _table(rng, (zones, zones))[0]
    shares = (rng.random((links, zones**2)) < 0.2) * rng.choice([0.3, 1], (links, zones**2))
    ends = rng.random() < 0.5
    A = np.vstack([shares, _sums(prior.shape, [(0,), (1,)])[: 2 * zones * ends]])
    p = with_rows(objectives.entropy(prior.ravel()), A, rng.normal(0, 0.4, len(A)))
    if rng.random() < 0.4:
        p.sigma[:links] = np.sqrt(0.2 * p.lower[:links] * rng.random(links))
        p.lower = p.upper = p.lower - p.sigma**2 * p.y
    counts, sigma = p.lower[:links], p.sigma[:links]
    if rng.random() < 0.3 and counts[0] > 0 and not sigma[0]:
        again = counts[0] * (1 + 10.0 ** rng.uniform(-3, 0))
        shares, counts, sigma = np.vstack([shares, shares[0]]), [*counts, again], [*sigma, 0]
        p.feasible = False
    sides = zip(("productions", "attractions"), p.lower[links:].reshape(2, -1), strict=True)
    given = {"sigma": sigma, **(dict(sides) if ends else {})}
    p.solve = lambda **options: fd.estimate_od(prior, shares, counts, **given, **options)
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


def _directly(solve, fault, feasible=True):
    return SimpleNamespace(solve=solve, fault=fault, feasible=feasible, certified=False)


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
    return _directly(
        lambda **options: fd.pagerank(
            links, damping=damping, personalization=label(weights), **options
        ),
        lambda x, tol: None if abs(x - ranks).sum() <= tol else "the ranks are wrong",
    )


def minimize(rng):
    n, unit = rng.integers(1, 8), 10.0 ** rng.uniform(-6, 9)
    center, weight = rng.normal(0, 1, n), unit * rng.lognormal(0, 1, n)
    least = weight @ np.minimum(center, 0) ** 2

    def both(x):
        return weight @ (x - center) ** 2, 2 * weight * (x - center)

    def fault(x, tol):
        close = x.min() >= 0 and both(x)[0] - least <= tol * max(1, least) + 1e-13 * weight.sum()
        return None if close else "x is no minimum"

    return _directly(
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

    def fault(x, tol):
        met = (
            x.min() >= 0 and abs(x.sum() - 1) < 1e-12 and (abs(A @ x - b) <= 1.001 * tol * b).all()
        )
        return (
            None
            if met and cost @ (x - best) <= tol * abs(cost) @ best + 1e-9 * units[0]
            else "x is wrong"
        )

    return _directly(
        lambda threads, **options: fd.solve_oracle(oracle, b, **options), fault, feasible
    )
