"""Soft rows and bands against equalities, a warm solve against a cold one, and a tiny problem."""

import numpy as np
import scipy.sparse as sp

import fastdual as fd
from bench import problems
from bench.accuracy import require_solved
from bench.report import duration, print_machine, print_table, ratio
from bench.scipy_dual import lbfgsb
from bench.timing import best_time, best_times, timed


def other_rows(name):
    A, b, prior = problems.load(name)
    noisy = b * (1 + 0.1 * np.random.default_rng(0).standard_normal(len(b)))
    kinds = {
        "equalities": {"b": b},
        "10% noise, as soft rows with sigma 10%": {"b": noisy, "sigma": 0.1 * b},
        "bands of 5%": {"lower": 0.95 * b, "upper": 1.05 * b},
    }
    jobs = [lambda rows=rows: fd.solve(fd.Entropy(prior), A, **rows) for rows in kinds.values()]
    assert all(job().success for job in jobs)
    times = best_times(jobs, budget=3 if len(b) > 1000 else 0.1)
    for kind, seconds in list(zip(kinds, times, strict=True))[1:]:
        yield f"{name}, {kind}", seconds, "equalities", times[0]


def warm(name):
    problem, rng, times = problems.load(name), np.random.default_rng(0), []
    solver = problem.solver()
    solver.solve()

    def again(prior):
        solver.update(objective=fd.Entropy(prior))
        return solver.solve()

    for _ in range(5):
        changed = problem._replace(
            prior=problem.prior * rng.uniform(0.99, 1.01, len(problem.prior))
        )
        seconds, result = timed(lambda changed=changed: again(changed.prior))
        require_solved(changed, result)
        times.append(seconds)
    cold = best_time(changed.solve, 3)[0]
    yield f"{name}, after a 1% change to the prior", np.median(times), "a cold solve", cold


def tiny(density):
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.random((20, 500)) * (rng.random((20, 500)) < density))
    problem = problems.Problem(A, A @ rng.lognormal(size=500), np.ones(500))
    require_solved(problem, problem.solve())
    ours, peer = best_times([problem.solve, lambda: lbfgsb(problem, ("csr", "csr"))], budget=1)
    yield f"20 by 500, {density:.0%} filled", ours, "row-scaled L-BFGS-B", peer


def main(quick: bool):
    first, second = problems.chosen("", quick, ["sketch30", "sketch100"])[:2]
    cases = [*other_rows(first), *warm(first if quick else second), *tiny(0.2), *tiny(1.0)]
    print_machine()
    print_table(
        ["Case", "Time", "Against", "Its time", "Its time / ours"],
        [(case, duration(t), other, duration(u), ratio(u / t)) for case, t, other, u in cases],
    )
