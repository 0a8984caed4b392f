"""Remark 11: primal against dual coordinate descent on PageRank, and the cost of a step."""

import time

import numpy as np
import scipy.sparse as sp

import fastdual as fd
from bench.claims._plots import panels
from bench.compare.pagerank import public_graph, random_graph
from bench.report import duration, print_table, ratio, rounded
from bench.timing import best_time
from fastdual._oracles.coordinates import ColumnSteps, RowSteps

SIDES = "primal", "dual"
PUBLIC = {"wiki-Vote": ".txt", "cs-stanford": ".mtx"}


def paper_rows(graph, damping=0.85):
    """``(G.T - I) x = 0`` and ``sum(x) = 1``, unscaled.

    A last column holds the rank that jumps. It has unit length, like the others to within a
    factor of 2, so that it does not dominate the norm of x.
    """
    n, out = graph.shape[0], graph.sum(axis=1)
    follow = sp.diags_array(damping / np.maximum(out, 1)) @ graph
    blocks = [[follow.T - sp.eye_array(n), np.full((n, 1), n**-0.5)], [np.ones((1, n)), None]]
    return sp.block_array(blocks, format="csr"), np.append(np.zeros(n), 1.0)


def stepper(side, objective, A, b):
    """The steps of `Coordinate`, without its driver.

    On the primal side the penalty is so large that the objective is the paper's ``|A x - b|**2``.
    """
    problem, (m, n) = fd.Solver(objective, A, b, threads=1)._problem, A.shape
    if side == "dual":
        lines = RowSteps(problem.oracle, problem.rows)
        lines.restart(np.zeros(m), problem.oracle.curvature(np.zeros(m)) + 1e-300)
    else:
        lines = ColumnSteps(problem.oracle, problem.rows)
        lines.restart(np.zeros(n), np.zeros(m), np.full(m, 1e14))
    return lines


def descend(side, A, b, rounds):
    """The least ``|A x - b|`` so far after each round of steps, with no restarts."""
    lines, rng, misses = stepper(side, fd.Quadratic(), A, b), np.random.default_rng(0), []
    while len(misses) < rounds:
        reached = lines.run(rng.integers(0, lines.count, lines.count))
        misses.append(np.linalg.norm(A @ (-A.T @ reached if side == "dual" else reached) - b))
    return np.minimum.accumulate(misses)


def shipped(side, graph):
    began = time.perf_counter()
    result = fd.pagerank(graph, method=fd.methods.Coordinate(side=side))
    assert result.success
    return f"{duration(time.perf_counter() - began)} ({result.nit:,})"


def sides(quick):
    graphs = {"random": random_graph(100 if quick else 10_000)}
    if not quick:
        graphs |= {name: public_graph(name + end) for name, end in PUBLIC.items()}
    for side in SIDES:
        shipped(side, random_graph(50))
    rounds, table = 100 if quick else 500, []
    with panels("coordinate", len(graphs), quick) as axes:
        for panel, (name, graph) in zip(axes, graphs.items(), strict=True):
            A, b = paper_rows(graph)
            cells = []
            for side in SIDES:
                misses = descend(side, A, b, rounds)
                panel.loglog(np.arange(1, rounds + 1), misses, label=side)
                cells.append(f"{misses[-1]:.1e}")
            panel.set(title=name, xlabel="steps / n", ylabel="norm(A x - b)")
            table.append((name, *cells, *(shipped(side, graph) for side in SIDES)))
    header = "Graph", "Primal, as in the paper", "Dual, as in the paper"
    print_table((*header, "Primal, in `pagerank`", "Dual, in `pagerank`"), table)


def regular_matrices(n, each=8):
    """Two matrices with `each` entries a row and column: scattered, and in blocks of 1000."""
    rng, block = np.random.default_rng(n), 1000
    rows = np.tile(np.arange(n), each)
    scattered = np.concatenate([rng.permutation(n) for _ in range(each)])
    local = rng.permuted(rows.reshape(-1, block), axis=1).ravel()
    values = rng.uniform(0.5, 1.5, n * each)
    return [sp.csr_array((values, (rows, to)), shape=(n, n)) for to in (scattered, local)]


def step_time(side, A, among, steps):
    """Nanoseconds a step, drawn from the first `among` rows or columns."""
    lines = stepper(side, fd.Quadratic(), A, A @ np.linspace(1, 2, A.shape[1]))
    order = np.random.default_rng(1).integers(0, among, steps)
    lines._steps(order[:10])

    def job():
        lines._theta = 1 / lines.count
        lines._steps(order)

    return best_time(job, 5, 0.5)[0] / steps * 1e9


def step_costs(quick):
    sizes, steps = ((1000, 2000), 2000) if quick else ((1000, 10_000, 100_000, 1_000_000), 100_000)
    columns = []
    for n in sizes:
        scattered, local = regular_matrices(n)
        cases = (scattered, n), (local, 1000)
        columns.append([step_time(side, *case, steps) for side in SIDES for case in cases])
    names = [f"{side}, {kind}" for side in SIDES for kind in ("anywhere", "within one block")]
    apart = 1 if quick else 2
    table = [
        (
            name,
            *(f"{rounded(cost)} ns" for cost in costs),
            ratio(max(np.divide(costs[apart:], costs[:-apart]))),
        )
        for name, costs in zip(names, zip(*columns, strict=True), strict=True)
    ]
    print_table(("Steps", *(f"n = {n:,}" for n in sizes), "Worst over 100-fold"), table)


def main(quick):
    sides(quick)
    step_costs(quick)
