"""Problems for `solve`: independent blocks of any size, for every objective and kind of row."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.sparse as sp

import fastdual as fd
from bench.planted import objectives
from bench.planted.judge import support


def magnitudes(rng, block):
    """From 1e-6 to 1e9: one for each block, or now and then one for each entry."""
    each = rng.uniform(-6, 9, block.max(initial=0) + 1)[block]
    spread = rng.choice([0, 2, 15], p=[0.6, 0.25, 0.15])
    low = np.clip(each - spread / 2, -6, 9 - spread)
    return 10.0 ** (low + spread * rng.random(len(block)))


def labeller(rng, size, on):
    """A function that makes a Series of a vector: in order the first time, and then shuffled."""
    if not on:
        return lambda values: values
    names, calls = pd.Index([f"n{k}" for k in rng.permutation(size)]), []

    def label(values):
        calls.append(rng.permutation(size) if calls else np.arange(size))
        return pd.Series(np.broadcast_to(values, size)[calls[-1]], names[calls[-1]])

    label.names = names
    return label


def with_rows(p, A, y, *, block=None, row_block=None, certified=None):
    """The objective `p`, under the equalities that make y and its x optimal."""
    m, n = A.shape
    p.A, p.y, p.x, p.feasible, p.certified = A, y, p.respond(A.T @ y + p.cost), True, certified
    p.lower = p.upper = A @ p.x
    p.sigma, p.cones, p.dust = np.zeros(m), [], np.zeros(m, dtype=bool)
    p.block = np.zeros(n, dtype=int) if block is None else block
    p.row_block = np.zeros(m, dtype=int) if row_block is None else row_block
    return p


def judged_directly(solve, fault, feasible=True):
    """A problem with a test of its own: ``fault(x, tol, y)`` says what is wrong, or gives None."""
    return SimpleNamespace(solve=solve, fault=fault, feasible=feasible, certified=False)


def draw_objective(rng, block, dead, size):
    """The objective, and a typical slope for each block."""
    kind = rng.choice(["entropy", "quadratic", "logit", "separable"], p=[0.45, 0.3, 0.15, 0.1])
    n = len(block)
    unit = np.full(block.max() + 1, 10.0 ** rng.uniform(-3, 3) if rng.random() < 0.3 else 1.0)
    weight = unit[0] * (rng.lognormal(0, 1, n) if rng.random() < 0.5 else np.ones(n))
    center = size * rng.lognormal(0, rng.choice([0.3, 2]), n)
    cost = unit[0] * rng.normal(0, 1, n) * (rng.random() < 0.5)
    low = np.where(rng.random(n) < 0.5, center * rng.uniform(0, 1, n), -np.inf)
    high = np.where(rng.random(n) < 0.5, center * rng.uniform(1, 3, n), np.inf)
    if rng.random() < 0.5:
        low, high = np.full(n, -np.inf if rng.random() < 0.5 else 0.0), np.full(n, np.inf)
    if kind == "logit":
        low = center * rng.uniform(-1, 0.9, n) * (rng.random() < 0.5)
        high = center * rng.uniform(1.1, 3, n)
    low[dead] = high[dead] = 0.0
    if kind == "entropy":
        return objectives.entropy(center * ~dead, weight, low, high, cost), unit, True
    if kind == "logit":
        return objectives.logit(center * ~dead, weight, low, high, cost), unit, False
    if kind == "separable":
        return objectives.separable(center * ~dead, weight, size, low, high), unit, False
    if rng.random() < 0.5:
        return objectives.quadratic(center, weight / size, low, high, cost), unit, False
    typical = 10.0 ** (np.bincount(block, np.log10(size)) / np.bincount(block))
    return (
        objectives.quadratic(center, weight, low, high, cost * typical[block]),
        unit * typical,
        False,
    )


def draw_matrix(rng):
    m, n = int(10 ** (0.2 + 1.2 * rng.random() ** 2)), int(10 ** (0.3 + 1.5 * rng.random() ** 2))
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
    if m >= 2 and rng.random() < 0.1:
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


def plant_zero_targets(rng, p, kind):
    """Turn some rows, without moving ``A.T @ y + cost``, until their terms cancel."""
    for i in np.flatnonzero((kind != "cone") & (rng.random(len(kind)) < 0.3)):
        j = np.argmax(abs(p.A[i] * p.x))
        if np.count_nonzero(p.A[i] * p.x) > 1:
            before, p.A[i, j] = p.A[i, j], 0.0
            p.A[i, j] = -(p.A[i] @ p.x) / p.x[j]
            p.cost = p.cost - (np.arange(len(p.x)) == j) * (p.A[i, j] - before) * p.y[i]
            yield i


def add_row(p, row, lower, upper, *, block=0, sigma=0.0, dust=False):
    p.A = np.vstack([p.A, row])
    added = {"lower": lower, "upper": upper, "sigma": sigma, "dust": dust, "row_block": block}
    for name, value in {**added, "y": 0.0}.items():
        setattr(p, name, np.append(getattr(p, name), value))


def plant_conflict(rng, p, sizes):
    """Add a row that asks for more than some others of one block, with the bounds on x, allow."""
    (m, n), block = p.A.shape, rng.integers(p.block.max() + 1)
    own = (p.row_block == block) & (p.sigma == 0)
    y = rng.normal(0, 1, m) * (rng.random(m) < rng.choice([2, 5, 20]) / (own.sum() or 1)) * own
    y[((y > 0) & np.isinf(p.upper)) | ((y < 0) & np.isinf(p.lower))] *= -1
    for cone in p.cones:
        if cone.radius_row is not None:
            y[cone.radius_row] = -np.linalg.norm(y[cone.rows]) * 1.01
    slopes = rng.normal(0, 1, n) * (rng.random(n) < rng.choice([0, 0.1, 0.5])) * (p.block == block)
    ends = np.where(slopes > 0, p.low, p.high)
    slopes[np.isinf(ends)], ends[np.isinf(ends)] = 0.0, 0.0
    most, row = support(p, y) - slopes @ ends, y @ p.A - slopes
    scale = abs(y) @ sizes + abs(slopes) @ (abs(ends) + abs(p.x)) + abs(most)
    target = most + (scale or sizes.max()) * 10.0 ** rng.uniform(-3, 0)
    add_row(p, row, target, target if rng.random() < 0.6 else np.inf, block=block)
    p.feasible, p.planted_row = False, m


def program(rng, mixed=True):
    """Unless `mixed`, it is one block whose x is near 1."""
    parts = [
        draw_matrix(rng) for _ in range(rng.choice([1, 2, 3], p=[0.4, 0.4, 0.2]) if mixed else 1)
    ]
    row_block, block = (np.repeat(range(len(parts)), [A.shape[k] for A in parts]) for k in (0, 1))
    dead = rng.random(len(block)) < rng.choice([0, 0.2])
    size = magnitudes(rng, block) if mixed else np.ones(len(block))
    p, unit, takes_total = draw_objective(rng, block, dead, size)
    kinds, ys, groups = zip(
        *(draw_rows(rng, *pair) for pair in zip(parts, unit, strict=True)), strict=True
    )
    firsts = np.searchsorted(row_block, range(len(parts)))
    groups = [
        (rows + first, None if tip is None else tip + first)
        for first, own in zip(firsts, groups, strict=True)
        for rows, tip in own
    ]
    kind, A = np.concatenate(kinds), scipy.linalg.block_diag(*parts)
    with_rows(p, A, np.concatenate(ys), block=block, row_block=row_block, certified="with y")
    priced = p.cost.any() or takes_total
    zeros = list(plant_zero_targets(rng, p, kind)) if priced and rng.random() < 0.3 else []
    if priced and rng.random() < 0.2:
        # The same solution, a long way from y = 0.
        far = unit[row_block] * 10.0 ** rng.uniform(1, 4) * rng.normal(0, 1, len(A))
        p.cost, p.y = p.cost - A.T @ (far * (kind == "equal")), p.y + far * (kind == "equal")
    product, sizes = A @ p.x, abs(A) @ abs(p.x)
    level = np.bincount(block, abs(p.x) + abs(p.center)) / np.bincount(block)
    product[zeros], sizes = 0.0, np.where(sizes > 0, sizes, level[row_block] + 1e-6)
    sizes[zeros] = np.maximum(sizes, level[row_block])[zeros]
    bounded = bound_rows(rng, kind, p.y, groups, product, sizes, unit[row_block])
    p.lower, p.upper, p.sigma, p.cones = bounded
    if rng.random() < 0.3:
        plant_conflict(rng, p, np.maximum(sizes, level[row_block] * (product == 0)))
    if takes_total and p.x.any() and rng.random() < 0.2:
        p.total, p.block, p.row_block = p.x.sum(), 0 * p.block, 0 * p.row_block
    disguise(rng, p, dead)
    return p


def far_from_prior(rng):
    """Only a feasible x is planted. The objective knows little or nothing of its magnitudes."""
    parts = [draw_matrix(rng) for _ in range(rng.integers(1, 4))]
    row_block, block = (np.repeat(range(len(parts)), [A.shape[k] for A in parts]) for k in (0, 1))
    A, size = scipy.linalg.block_diag(*parts), magnitudes(rng, block)
    (m, n), near = A.shape, size * rng.lognormal(0, 1.5, len(block))
    live = rng.random(n) >= rng.choice([0, 0.2])
    x = size * rng.lognormal(0, 1, n) * (rng.random(n) >= rng.choice([0, 0.3])) * live
    high = np.where(live, np.inf, 0)
    p = [
        objectives.entropy(1.0 * live),
        objectives.entropy(near * live),
        objectives.quadratic(0 * x, 1.0, 0.0, high),
        objectives.quadratic(near, 1.0, 0.0, high),
        objectives.quadratic(np.ones(n), 1.0, -high, high),
        objectives.logit((x + size) * live, 1.0, 0 * x, 2 * (x + size) * live),
    ][rng.integers(6)]
    with_rows(p, A, np.zeros(m), block=block, row_block=row_block, certified="with y")
    kind, width = rng.integers(4, size=m) * (rng.random() < 0.5), 0.3 * rng.random(m) * (abs(A) @ x)
    p.lower = np.where(kind == 1, -np.inf, A @ x - width * (kind == 3))
    p.upper = np.where(kind == 2, np.inf, A @ x + width * (kind == 3))
    p.x, p.optimal = x, False  # So y alone proves a result optimal.
    disguise(rng, p, ~live)
    return p


def disguise(rng, p, dead):
    """Changes that leave the answer as it is."""
    scales = 10.0 ** rng.uniform(-3, 3, len(p.A)) if rng.random() < 0.3 else np.ones(len(p.A))
    for cone in p.cones:
        scales[[*cone.rows, *[cone.radius_row] * (cone.radius_row is not None)]] = 1.0
    p.A, p.lower, p.upper = p.A * scales[:, None], p.lower * scales, p.upper * scales
    p.sigma, p.y = p.sigma * scales, p.y / scales
    if rng.random() < 0.5:
        p.A[:, dead] = 10.0 ** rng.uniform(0, 9) * (rng.random((len(p.A), dead.sum())) < 0.5)
    if rng.random() < 0.1:
        dust = np.spacing(abs(np.clip(0, p.lower, p.upper)).max()) * rng.uniform(-2, 2)
        add_row(p, 1.0 * dead, dust, dust, dust=True)
    if rng.random() < 0.1:
        add_row(p, 1.0 * dead, *[10.0 ** rng.uniform(0, 9)] * 2, sigma=1.0)
    if not p.feasible and not abs(p.A[(i := p.planted_row)]) @ (p.low < p.high):
        # On a row that nothing reaches, much less would be rounding.
        p.lower[i] = max(p.lower[i], 1e-13 * abs(np.clip(0, p.lower, p.upper)).max())
        p.upper[i] = max(p.upper[i], p.lower[i])

    def solve(**options):
        labelled = rng.random() < 0.1
        column, row = (labeller(rng, size, labelled) for size in p.A.shape[::-1])
        objective = p.make(column, p.cost, **({"total": p.total} if p.total else {}))
        rows = {"lower": row(p.lower), "upper": row(p.upper), "sigma": row(p.sigma)}
        return fd.solve(objective, sp.csr_array(p.A), **rows, cones=p.cones, **options)

    p.solve = solve
