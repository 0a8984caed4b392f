"""Random problems with a planted solution or conflict, and verdicts checked in plain NumPy.

`python -m tests.solver.planted 5000` makes a long run.
"""

import collections
import math
import sys
import time
import warnings
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, xlogy

import fastdual as fd


def cosh_value(x, center, weight):
    return weight * (math.cosh(x - center) - 1)


def cosh_derivative(x, center, weight):
    return weight * math.sinh(x - center)


def draw_objective(rng, n):
    """The objective, with its g, its x at given slopes, its domain and a typical weight."""
    kind = rng.choice(["entropy", "quadratic", "logit", "separable"], p=[0.45, 0.3, 0.15, 0.1])
    size = 10.0 ** rng.uniform(-6, 6) if rng.random() < 0.3 and kind != "separable" else 1.0
    unit = 10.0 ** rng.uniform(-3, 3) if rng.random() < 0.3 else 1.0
    weight = unit * (rng.lognormal(0, 1, n) if rng.random() < 0.5 else np.ones(n))
    center = size * rng.lognormal(0, rng.choice([0.3, 2]), n)
    cost = unit * rng.normal(0, 1, n) * (rng.random() < 0.5)
    low = np.where(rng.random(n) < 0.5, center * rng.uniform(0, 1, n), -np.inf)
    high = np.where(rng.random(n) < 0.5, center * rng.uniform(1, 3, n), np.inf)
    if rng.random() < 0.5:
        low, high = np.full(n, -np.inf if rng.random() < 0.5 else 0.0), np.full(n, np.inf)
    if kind == "entropy":
        prior = center * (rng.random(n) > rng.choice([0, 0.2]))
        low, high = np.maximum(low, 0) * (prior > 0), np.where(prior > 0, high, 0)

        def respond(s):
            return np.clip(prior * np.exp(np.minimum(-s / weight, 600)), low, high)

        def g(x):
            return weight * (xlogy(x, x) - xlogy(x, prior + (prior == 0)) - x + prior)

        make = fd.Entropy, {"prior": prior, "weight": weight, "bounds": (low, high)}
    elif kind == "quadratic":
        weight = weight / size

        def respond(s):
            return np.clip(center - s / weight, low, high)

        def g(x):
            return weight * (x - center) ** 2 / 2

        make = fd.Quadratic, {"center": center, "weight": weight, "bounds": (low, high)}
    elif kind == "logit":
        low = center * rng.uniform(-1, 0.9, n) * (rng.random() < 0.5)
        high = center * rng.uniform(1.1, 3, n)

        def respond(s):
            return low + (high - low) * expit(np.log((center - low) / (high - center)) - s / weight)

        def g(x):
            below, above = np.maximum(x - low, 0), np.maximum(high - x, 0)
            parts = xlogy(below, below / (center - low)) + xlogy(above, above / (high - center))
            return weight * parts

        make = fd.Logit, {"prior": center, "weight": weight, "bounds": (low, high)}
    else:
        cost = np.zeros(n)

        def respond(s):
            return np.clip(center + np.arcsinh(-s / weight), low, high)

        def g(x):
            return weight * (np.cosh(x - center) - 1)

        def separable(cost):
            given = [center, weight]
            return fd.Separable(cosh_value, cosh_derivative, parameters=given, bounds=(low, high))

        make = separable, {}
    return SimpleNamespace(
        kind=kind, unit=unit, cost=cost, low=low, high=high, respond=respond, g=g, make=make
    )


def draw_matrix(rng):
    m, n = int(10 ** rng.uniform(0, 1.8)), int(10 ** rng.uniform(0.1, 2.2))
    values = rng.choice(["ones", "positive", "signed", "signs"])
    A = {
        "ones": np.ones((m, n)),
        "positive": rng.lognormal(0, 1, (m, n)),
        "signed": rng.normal(0, 1, (m, n)),
        "signs": rng.choice([-1.0, 1.0], (m, n)),
    }[values] * (rng.random((m, n)) < rng.choice([0.1, 0.3, 0.8]))
    if m > 2 and rng.random() < 0.3:
        A[-1] = A[0] + A[1] * rng.integers(0, 2)
    return A


def draw_rows(rng, A, unit):
    """Each row's kind, and multipliers of the sign that it needs."""
    m = len(A)
    kinds = ["equal", "upper", "lower", "band", "slack", "soft", "soft band"]
    shares = rng.dirichlet(np.ones(7) / 2) if rng.random() < 0.7 else np.eye(7)[0]
    kind = rng.choice(kinds, m, p=shares).astype(object)
    y = unit * rng.normal(0, rng.choice([0.2, 1.5]), m)
    y /= np.sqrt(np.maximum((A * A).sum(axis=0).max(), 1))
    y = np.select([kind == "upper", kind == "lower", kind == "slack"], [abs(y), -abs(y), 0 * y], y)
    groups = []
    if m >= 2 and rng.random() < 0.2:
        order = rng.permutation(m)[: rng.integers(2, m + 1)]
        for rows in np.array_split(order, rng.integers(1, 1 + min(3, len(order) // 2))):
            kind[rows] = "cone"
            y[rows] *= rng.random() < 0.8
            pointed = rng.random() < 0.5
            if pointed:
                y[rows[-1]] = -np.linalg.norm(y[rows[:-1]])
            groups.append((rows[:-1], rows[-1]) if pointed else (rows, None))
    return kind, y, groups


def bound_rows(rng, kind, y, groups, product, sizes, unit):
    """Bounds, sigmas and cones under which `product` and y are optimal."""
    width = sizes * 10.0 ** rng.uniform(-2, 0, len(y))
    soft = (kind == "soft") | (kind == "soft band")
    sigma = np.where(soft, np.sqrt(width / unit), 0.0)
    held = product - sigma**2 * y
    banded = (kind == "band") | (kind == "soft band") | (kind == "slack")
    lower = np.where(kind == "upper", -np.inf, held - width * (banded & (y >= 0)))
    upper = np.where(kind == "lower", np.inf, held + width * (banded & (y <= 0)))
    cones = []
    for rows, tip in groups:
        radius, length = width[rows].mean(), np.linalg.norm(y[rows])
        lower[rows] = upper[rows] = product[rows] - radius * y[rows] / (length or 1)
        if tip is not None:
            lower[tip] = upper[tip] = product[tip] - radius / 2
        cones.append(fd.Cone(rows, radius / (1 if tip is None else 2), tip))
    return lower, upper, sigma, cones


def draw(seed):
    rng = np.random.default_rng(seed)
    A = draw_matrix(rng)
    m, n = A.shape
    p = draw_objective(rng, n)
    kind, y, groups = draw_rows(rng, A, p.unit)
    p.x = p.respond(A.T @ y + p.cost)
    if p.kind != "separable" and rng.random() < 0.2:
        # The same solution, a long way from y = 0.
        far = p.unit * 10.0 ** rng.uniform(1, 4) * rng.normal(0, 1, m) * (kind == "equal")
        p.cost = p.cost - A.T @ far
    p.total = p.x.sum() if p.kind == "entropy" and p.x.any() and rng.random() < 0.2 else None
    sizes = np.maximum(abs(A) @ abs(p.x), abs(p.x).mean() or 1.0)
    p.lower, p.upper, p.sigma, p.cones = bound_rows(rng, kind, y, groups, A @ p.x, sizes, p.unit)
    p.A, p.feasible = A, rng.random() < 0.65
    if not p.feasible:
        plant_conflict(rng, p, sizes)
    scales = 10.0 ** rng.uniform(-6, 6, len(p.A)) if rng.random() < 0.3 else np.ones(len(p.A))
    scales[:m][kind == "cone"] = 1.0
    p.A, p.lower, p.upper = p.A * scales[:, None], p.lower * scales, p.upper * scales
    p.sigma = p.sigma * scales
    return p


def support(p, y):
    """The largest y @ v for v within the rows' bounds and cones."""
    value = y @ np.where(y > 0, p.upper, np.where(y < 0, p.lower, 0))
    for cone in p.cones:
        length = np.linalg.norm(y[cone.rows])
        if cone.radius_row is not None:
            if length > -y[cone.radius_row] * (1 + 1e-9):
                return np.inf
            length = -y[cone.radius_row]
        value += cone.radius * length
    return value


def plant_conflict(rng, p, sizes):
    """Add a row that asks for more than some others, with the bounds on x, allow."""
    m, n = p.A.shape
    y = rng.normal(0, 1, m) * (rng.random(m) < rng.choice([2, 5, 20]) / m) * (p.sigma == 0)
    y[((y > 0) & np.isinf(p.upper)) | ((y < 0) & np.isinf(p.lower))] *= -1
    for cone in p.cones:
        if cone.radius_row is not None:
            y[cone.radius_row] = -np.linalg.norm(y[cone.rows]) * 1.01
    slopes = rng.normal(0, 1, n) * (rng.random(n) < rng.choice([0, 0.1, 0.5]))
    ends = np.where(slopes > 0, p.low, p.high)
    slopes[np.isinf(ends)], ends[np.isinf(ends)] = 0.0, 0.0
    most = support(p, y) - slopes @ ends
    scale = abs(y) @ sizes + abs(slopes) @ abs(ends) + abs(most) + sizes.min()
    target = most + scale * 10.0 ** rng.uniform(-3, 0)
    p.A, p.sigma = np.vstack([p.A, y @ p.A - slopes]), np.append(p.sigma, 0.0)
    p.lower = np.append(p.lower, target)
    p.upper = np.append(p.upper, target if rng.random() < 0.6 else np.inf)


def solve(p, **options):
    make, arguments = p.make
    objective = make(cost=p.cost, **arguments, **({"total": p.total} if p.total else {}))
    rows = {"lower": p.lower, "upper": p.upper, "sigma": p.sigma, "cones": p.cones}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.ConvergenceWarning)
        return fd.solve(objective, sp.csr_array(p.A), **rows, **options)


def objective_value(p, x):
    product = p.A @ x
    miss = (product - np.clip(product, p.lower, p.upper))[p.sigma > 0] / p.sigma[p.sigma > 0]
    return (p.g(x) + p.cost * x).sum() + miss @ miss / 2


def dual_bound(p, y):
    """A lower bound on the optimum, from y alone."""
    slopes, shift = p.A.T @ y + p.cost, 0.0
    if p.total:
        low, high = -1e9 * p.unit, 1e9 * p.unit
        for _ in range(120):
            shift = (low + high) / 2
            low, high = (shift, high) if p.respond(slopes + shift).sum() > p.total else (low, shift)
    x = p.respond(slopes + shift)
    inner = (p.g(x) + (slopes + shift) * x).sum() - shift * (p.total or 0)
    return inner - support(p, y) - (p.sigma * y) @ (p.sigma * y) / 2


def check_solution(p, result, tol):
    x, product = result.x, p.A @ result.x
    assert np.all((p.low <= x) & (x <= p.high)), "x is out of bounds"
    assert not p.total or abs(x.sum() - p.total) <= tol * p.total, "the total is missed"
    sizes = np.maximum(abs(p.A) @ abs(x), abs(p.A).max(axis=1) * abs(x).mean())
    violation = abs(product - np.clip(product, p.lower, p.upper)) * (p.sigma == 0)
    for cone in p.cones:
        rows, tip = list(cone.rows), [] if cone.radius_row is None else [cone.radius_row]
        radius = cone.radius + (product - p.lower)[tip].sum()
        outside = np.linalg.norm((product - p.lower)[rows]) - radius
        size = np.linalg.norm(np.maximum(sizes, abs(p.lower))[rows + tip])
        assert outside <= math.sqrt(2) * tol * size, "a cone is violated"
        violation[rows + tip] = 0
    assert np.all(violation <= 1.001 * tol * sizes), "a row is violated"
    fun = objective_value(p, x)
    halved = 0.0 if p.kind == "separable" else p.g(np.clip(x / 2, p.low, p.high))
    terms = (abs(p.g(x)) + abs(halved) + abs(p.cost * x)).sum()
    terms += p.unit * abs(x).sum() + abs(result.y) @ sizes
    allowed = 1.001 * tol * abs(fun) + 1e-10 * terms
    assert abs(fun - result.fun) <= 1e-9 * abs(fun) + 1e-10 * terms, "fun is not g(x)"
    assert abs(fun - dual_bound(p, result.y)) <= allowed, "the gap is too large"
    assert fun <= objective_value(p, p.x) + allowed, "the planted x is better"


def check_certificate(p, result):
    y = result.certificate
    assert np.array_equal(result.conflict, np.flatnonzero(y)), "the conflict is not y's support"
    assert not y[p.sigma > 0].any(), "a soft row is blamed"
    slopes = p.A.T @ y
    slopes[abs(slopes) <= 1e-11 * (abs(p.A.T) @ abs(y))] = 0.0
    if p.total:
        order = np.argsort(slopes)
        room = np.minimum(p.high - p.low, p.total)[order]
        poured = np.clip(p.total - p.low.sum() - (np.cumsum(room) - room), 0, room)
        least = slopes @ p.low + slopes[order] @ poured
    else:
        least = slopes @ np.where(slopes > 0, p.low, np.where(slopes < 0, p.high, 0))
    assert least > support(p, y), "the certificate proves nothing"


def verdict(seed, tol=1e-6):
    """ "right" or the status that decided nothing. A false verdict fails an assertion."""
    p = draw(seed)
    result = solve(p, tol=tol, max_iter=5000)
    if result.status == "optimal":
        assert p.feasible, "an infeasible problem was solved"
        check_solution(p, result, tol)
    elif result.status == "infeasible":
        assert not p.feasible, "a feasible problem was called infeasible"
        check_certificate(p, result)
    else:
        return f"{result.status}, {'feasible' if p.feasible else 'infeasible'}"
    return "right"


def main(count, first=0):
    tally, slowest = collections.Counter(), 0.0
    for seed in range(first, first + count):
        began = time.perf_counter()
        try:
            outcome = verdict(seed)
        except Exception as error:
            outcome = f"FAULT: {error!r:.80}"
        slowest = max(slowest, time.perf_counter() - began)
        tally[outcome] += 1
        if outcome != "right":
            print(seed, outcome, flush=True)
    print(dict(tally), f"slowest {slowest:.1f} s")
    return any(outcome.startswith("FAULT") for outcome in tally)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
