"""Seeded problems with a planted solution or a planted conflict, judged in plain NumPy."""

import warnings

import numpy as np

from bench.planted import judge, models, programs

# Each kind of problem, and its share of the seeds.
KINDS = {
    programs.program: 0.56,
    models.balance: 0.11,
    models.gravity: 0.05,
    models.transport: 0.06,
    models.calibrate: 0.1,
    models.estimate_od: 0.06,
    models.least_squares: 0.025,
    models.pagerank: 0.025,
    models.minimize: 0.005,
    models.solve_oracle: 0.005,
}


def draw(seed):
    rng = np.random.default_rng(seed)
    kind = list(KINDS)[rng.choice(len(KINDS), p=list(KINDS.values()))]
    problem = kind(rng)
    problem.kind = kind.__name__
    return problem


def plain_programs(seeds):
    """Feasible problems of one magnitude, for the methods that have no metric."""
    drawn = (programs.program(np.random.default_rng(seed), mixed=False) for seed in seeds)
    return [problem for problem in drawn if problem.feasible]


def verdict(seed, tol=1e-6):
    """The kind of problem, and "right", "false: <why>" or "none: <status>"."""
    with warnings.catch_warnings(action="ignore"):
        problem = draw(seed)
        result = problem.solve(tol=tol, max_iter=5000, threads=1)
        if result.status not in ("optimal", "infeasible"):
            truth = "feasible" if problem.feasible else "infeasible"
            return problem.kind, f"none: {result.status} on a problem that is {truth}"
        fault = judge.fault(problem, result, tol)
    return problem.kind, f"false: {fault}" if fault else "right"
