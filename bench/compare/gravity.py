"""The gravity model on Chicago Regional's skim, against POT, AequilibraE and a NumPy loop."""

import numpy as np
from aequilibrae.distribution.cython.ipf_core import ipf_core

import fastdual as fd
from bench import problems
from bench.report import duration, print_machine, print_table, rounded
from bench.scaling import TOL, entry, own_time, peak_bytes, pot, sinkhorn

# Peers get at most this many rounds, which take some ten seconds.
MOST_ROUNDS = 4000

CITY = """
import time, numpy as np, fastdual as fd
rng = np.random.default_rng(0)
x, y = rng.uniform(0, 60, (2, {zones}))
cost = np.empty(({zones}, {zones}))
for i, row in enumerate(cost):
    row[:] = np.hypot(x - x[i], y - y[i])
productions, attractions = rng.lognormal(6, 0.7, (2, {zones}))
fd.gravity(cost[:600, :600], productions[:600], attractions[:600], beta=2, rescale=True)
def measured():
    began = time.perf_counter()
    assert fd.gravity(cost, productions, attractions, beta={beta}, rescale=True).success
    print(time.perf_counter() - began)
"""


def aequilibrae(cost, productions, attractions, beta):
    table = np.exp(-beta * cost)
    ipf_core(table, productions, attractions, MOST_ROUNDS // 3, TOL, warn=False)
    return table


def compare(cost, productions, attractions, beta):
    totals = productions, attractions
    seconds, table = own_time(lambda: fd.gravity(cost, *totals, beta=beta, tol=TOL), *totals)
    rounds = min(sinkhorn(cost, *totals, beta, 6.0)[1], MOST_ROUNDS)
    peers = {
        "POT `sinkhorn`": lambda: pot(cost, *totals, 1 / beta, rounds),
        "AequilibraE `ipf_core`": lambda: aequilibrae(cost, *totals, beta),
        "Sinkhorn loop in NumPy": lambda: sinkhorn(cost, *totals, beta, 6.0)[0],
    }
    cells = {name: entry(job, seconds, table, *totals) for name, job in peers.items()}
    return {"`gravity`": duration(seconds), **cells}


def memory(zones, beta):
    before, after, (seconds,) = peak_bytes(CITY.format(zones=zones, beta=beta))
    return [
        f"{zones:,} zones, beta {beta}",
        duration(seconds),
        rounded((after - before) / 8 / zones**2),
    ]


def main(quick: bool):
    print_machine("numpy", "pot", "aequilibrae")
    name = "town" if quick else problems.chosen("", False, ["regional"])[-1]
    cost, productions, attractions = problems.load_tables(name)
    # POT divides by the totals, so every solver is spared the zones that have no trips.
    origins, destinations = productions > 0, attractions > 0
    cost = np.ascontiguousarray(cost[origins][:, destinations])
    betas = (0.1, 0.5) if quick else (0.1, 0.5, 2.0)
    columns = [compare(cost, productions[origins], attractions[destinations], b) for b in betas]
    header = [f"{name}, {len(cost)} by {cost.shape[1]}", *(f"beta {beta}" for beta in betas)]
    print_table(header, [[row, *(column[row] for column in columns)] for row in columns[0]])
    sizes = [(1000, 0.1)] if quick else [(10_000, 0.1), (10_000, 2.0)]
    print_table(["Generated city", "Time", "Tables of memory"], [memory(*size) for size in sizes])
