"""Many small solves: `fastdual.kernels` in a `prange` loop, against a Python loop over `solve`."""

import numba
import numpy as np
import scipy.sparse as sp

from bench.accuracy import TOL, residual_and_gap
from bench.problems import Problem
from bench.processes import first_and_next
from bench.report import duration, print_machine, print_table, ratio
from bench.timing import best_time
from fastdual import kernels

ROWS, COLUMNS = 15, 300


@numba.njit(parallel=True, cache=True)
def solve_all(indptr, indices, data, priors, targets):
    ys, xs = np.empty(targets.shape), np.empty(priors.shape)
    for k in numba.prange(len(targets)):
        ys[k, :] = 0.0
        kernels.solve_entropy(indptr, indices, data, priors[k], targets[k], ys[k], xs[k], TOL, 100)
    return xs, ys


def compare(count, density):
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.random((ROWS, COLUMNS)) * (rng.random((ROWS, COLUMNS)) < density))
    priors = rng.lognormal(0, 1, (count, COLUMNS))
    targets = np.ascontiguousarray(priors * rng.lognormal(0, 1, priors.shape) @ A.T)
    problems = [Problem(A, b, prior) for b, prior in zip(targets, priors, strict=True)]
    solve_all(A.indptr, A.indices, A.data, priors[:1], targets[:1]), problems[0].solve()
    inside, (xs, ys) = best_time(lambda: solve_all(A.indptr, A.indices, A.data, priors, targets))
    outside, results = best_time(lambda: [problem.solve() for problem in problems], 3)
    worst = max(max(residual_and_gap(*each)) for each in zip(problems, xs, ys, strict=True))
    assert worst <= TOL and all(result.success for result in results)
    apart = np.abs(xs / [result.x for result in results] - 1).max()
    times = duration(inside), duration(outside), ratio(outside / inside)
    return [f"{density:.0%}", *times, f"{apart:.0e}"]


def first_call():
    A, b = sp.csr_array(np.ones((1, 2))), np.ones((1, 1))
    solve_all(A.indptr, A.indices, A.data, np.ones((1, 2)), b)


def main(quick: bool):
    print_machine()
    rows = [compare(20 if quick else 500, density) for density in (0.1, 0.3, 1.0)]
    print_table(["Nonzeros", "`prange`", "Loop over `solve`", "Ratio", "x differs by"], rows)
    if not quick:
        waits = first_and_next("from bench.compare.kernels import first_call; first_call()")
        print_table(["First process, which compiles", "Next process"], [map(duration, waits)])
