"""Entropic transport between point clouds, against POT's Sinkhorn variants and RegOT."""

import functools
import importlib.util

import numpy as np

import fastdual as fd
from bench.report import duration, print_machine, print_table, rounded
from bench.scaling import TOL, entry, judged, own_time, peak_bytes, pot, residual, sinkhorn
from bench.timing import best_time, timed

SPARSE = """
import time, numpy as np, scipy.sparse as sp, fastdual as fd
rng, n = np.random.default_rng(0), {points}
partners = rng.integers(0, n, (n, 20), dtype=np.int32)
partners[:, 0] = np.arange(n)
starts = np.arange(0, 20 * n + 1, 20, dtype=np.int32)
cost = sp.csr_array((rng.random(20 * n), partners.ravel(), starts), shape=(n, n))
fd.optimal_transport(None, None, cost[:3000, :3000], 0.1)
def measured():
    began = time.perf_counter()
    assert fd.optimal_transport(None, None, cost, 0.1).success
    print(time.perf_counter() - began)
"""


def clouds(points, shape="normal"):
    """Equal weights, and squared distances in the plane scaled to a largest of 1."""
    rng = np.random.default_rng(0)
    if shape == "normal":
        one, other = rng.normal(size=(points, 2)), rng.normal(1, (1.5, 0.7), (points, 2))
    else:
        one, other = rng.random((2, points, 2))
    cost = ((one[:, None] - other) ** 2).sum(axis=2)
    return np.full(points, 1 / points), np.full(points, 1 / points), cost / cost.max()


def regot_cell(name, steps, a, b, cost, reg, ours, plan):
    """With costs in the order it wants, and a tolerance on the 2-norm that implies TOL."""
    import regot

    solver, cost, tol = getattr(regot, name), np.asfortranarray(cost), TOL * min(a.min(), b.min())
    seconds, found = timed(lambda: solver(cost, a, b, reg, tol=tol, max_iter=steps))
    missed = residual(found.plan, a, b)
    if missed <= 1.01 * TOL:
        return judged(seconds, found.plan, ours, plan, a, b)
    return f"> {duration(seconds)} (at {missed:.0e} after {found.niter} steps)"


def compare(points, shape, reg):
    a, b, cost = clouds(points, shape)
    seconds, plan = own_time(lambda: fd.optimal_transport(a, b, cost, reg, tol=TOL), a, b)
    rounds = min(sinkhorn(cost, a, b, 1 / reg)[1], 4000)
    peers = {
        "POT `sinkhorn`": lambda: pot(cost, a, b, reg, rounds),
        "POT `sinkhorn_stabilized`": lambda: pot(cost, a, b, reg, rounds, "sinkhorn_stabilized"),
        "POT `sinkhorn_log`": lambda: pot(cost, a, b, reg, min(rounds, 25), "sinkhorn_log"),
        "Sinkhorn loop in NumPy": lambda: sinkhorn(cost, a, b, 1 / reg)[0],
    }
    cells = {name: entry(job, seconds, plan, a, b) for name, job in peers.items()}
    if importlib.util.find_spec("regot"):
        # Each cap is about half a minute. Newton steps are cheaper on a sparser plan.
        newton = 10 if reg > 3e-3 else 40
        most_steps = {"sinkhorn_bcd": rounds + 2, "sinkhorn_splr": 600, "sinkhorn_ssns": newton}
        for name, steps in most_steps.items():
            cells[f"RegOT `{name}`"] = regot_cell(name, steps, a, b, cost, reg, seconds, plan)
    return {"`optimal_transport`": duration(seconds), **cells}


def print_forms(points):
    """Each relaxed form beside plain transport."""
    a, b, cost = clouds(points)
    forms = {
        "Plain": {},
        "`mass=0.8`": {"mass": 0.8},
        "`sigma=0.002`": {"sigma": 0.002},
        "`reg_m=1`": {"reg_m": 1},
        "Quadratic, with `reg` times 100 n": {"regularizer": "quadratic"},
    }
    rows = []
    for name, form in forms.items():
        rows.append([name])
        for reg in (1e-2, 1e-3):
            weight = reg * (100 * points if "regularizer" in form else 1)
            job = functools.partial(fd.optimal_transport, a, b, cost, weight, **form)
            seconds, result = best_time(job, repeat=3, budget=10)
            assert result.success
            rows[-1].append(f"{duration(seconds)}, {result.nfev} passes")
    print_table([f"{points:,} normal points a side", "reg 0.01", "reg 0.001"], rows)


def main(quick: bool, shape: str = "normal"):
    """`shape` is "normal" or "uniform"."""
    print_machine("numpy", "pot", "regot")
    points, regs = (150, [1e-2]) if quick else (2000, [1e-2, 1e-3])
    columns = [compare(points, shape, reg) for reg in regs]
    header = [f"{points:,} {shape} points a side", *(f"reg {reg}" for reg in regs)]
    print_table(header, [[row, *(column[row] for column in columns)] for row in columns[0]])
    print_forms(points)
    points = 5000 if quick else 500_000
    _, peak, (seconds,) = peak_bytes(SPARSE.format(points=points))
    row = [
        f"{points:,} points a side, 20 pairs each",
        duration(seconds),
        f"{rounded(peak / 2**30)} GiB",
    ]
    print_table(["Sparse costs", "Time", "Peak memory of the process"], [row])
