"""Time, passes and memory of sparse solves. Cases on road networks are skipped without data."""

import functools

import numpy as np

from bench import problems
from bench.accuracy import require_solved
from bench.data import QUICK
from bench.processes import solve_memory

NAMES = ["town"] if QUICK else ["town", "city", *problems.REFERENCE]


# These are cached because asv calls `setup` before every sample.
@functools.cache
def _prepared(name, threads):
    problem = problems.load(name)
    solver = problem.solver(threads=threads)
    y = np.random.default_rng(0).normal(0, 0.01, len(problem.b))
    solver.dual(y)
    return solver, y


@functools.cache
def _solved(name):
    problem = problems.load(name)
    result = problem.solve()
    require_solved(problem, result)
    return problem, result


class Pass:
    params = (NAMES, [2] if QUICK else [1, 2])
    param_names = ("problem", "threads")
    repeat = (5, 20, 2.0)

    def setup(self, name, threads):
        self.solver, self.y = _prepared(name, threads)

    def time_pass(self, name, threads):
        self.solver.dual(self.y)


class Solve:
    params = (NAMES,)
    param_names = ("problem",)
    repeat = (3, 10, 3.0)

    def setup(self, name):
        self.problem, self.result = _solved(name)

    def time_set_up(self, name):
        self.problem.solver()

    def time_solve(self, name):
        self.problem.solve()

    def track_passes(self, name):
        return self.result.nfev

    def track_peak_memory(self, name):
        return solve_memory(name)

    track_passes.unit = "passes"
    track_peak_memory.unit = "bytes"
