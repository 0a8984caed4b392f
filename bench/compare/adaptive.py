"""The adaptive fast gradient method on the road networks, beside the default.

`--draws N` adds N problems to each network, with other shares and draws of its counted links.
"""

import numpy as np

from bench import problems
from bench.accuracy import TOL, require_solved
from bench.report import duration, print_machine, print_table
from bench.timing import best_time


def require_rows_met(problem, result):
    """No target is 0 and nothing is negative, so each row must hold to its own size."""
    require_solved(problem, result)
    np.testing.assert_allclose(problem.b, problem.A @ result.x, rtol=TOL)


def cell(problem, method):
    problems.load("town").solve(method=method)
    seconds, result = best_time(lambda: problem.solve(method=method), budget=1.0)
    require_rows_met(problem, result)
    return f"{result.nfev} ({duration(seconds)})"


def passes_with_fewer_counts(name, draws):
    (A, b, prior), (_, *ends) = problems.load(name), problems.load_tables(name)
    for seed, share in enumerate(np.linspace(0.05, 0.9, draws)):
        kept = np.random.default_rng(seed).random(len(b)) < share
        kept[: np.count_nonzero(ends)] = True
        problem = problems.Problem(A[kept], b[kept], prior)
        result = problem.solve(method="adaptive")
        require_rows_met(problem, result)
        yield result.nfev


def main(quick: bool, names: str = "", draws: int = 0):
    print_machine()
    rows = []
    for name in ["village"] if quick else problems.chosen(names, quick, problems.NETWORKS):
        problem, others = problems.load(name), list(passes_with_fewer_counts(name, draws))
        spread = f"{min(others)} to {max(others)}" if others else ""
        rows.append([name, cell(problem, "adaptive"), spread, cell(problem, "auto")])
    print_table(["Problem", '`"adaptive"`', "With fewer counts", '`"auto"`'], rows)
