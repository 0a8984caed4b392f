"""One pass against SciPy's best form of it, and a solve against row-scaled L-BFGS-B.

L-BFGS-B stops at the first point with a residual of 1e-6, or after --limit seconds; fastdual must
also close the gap. --pairs is L-BFGS-B's memory. --names is a list such as barcelona,random.
"""

from statistics import geometric_mean

import numpy as np

from bench import problems
from bench.accuracy import TOL, require_solved, residual_and_gap
from bench.report import duration, print_machine, print_table, ratio
from bench.scipy_dual import Pass, best_lbfgsb, fastest_forms
from bench.timing import best_time, best_times

# A pass this small measures the cost of a call from Python.
TOO_SMALL_FOR_PASS_MEAN = ("barcelona",)


def compare_pass(problem, y, forms, budget):
    """Seconds for SciPy, and for fastdual on one thread and on all."""
    theirs, one, every = Pass(problem, forms), problem.solver(threads=1), problem.solver()
    for solver in (one, every):
        np.testing.assert_allclose(problem.b - solver.dual(y)[1], theirs(y)[1], rtol=1e-9)
    return best_times([lambda: theirs(y), lambda: one.dual(y), lambda: every.dual(y)], budget)


def compare_solve(problem, forms, limit, pairs):
    """The table's cells, the ratio, and whether it is only a lower bound."""
    ours, result = best_time(problem.solve, budget=5)
    residual, gap = require_solved(problem, result)
    theirs, run = best_lbfgsb(problem, forms, limit=limit, pairs=pairs)
    # A busy spell of the machine outlasts a short solve, so the two take turns.
    for _ in range(3 if 0.1 < theirs < 3 and limit > 3 else 0):
        ours = min(ours, best_time(problem.solve)[0])
        theirs = min(theirs, best_lbfgsb(problem, forms, limit=limit, pairs=pairs)[0])
    reached = residual_and_gap(problem, run.x, run.y)[0]
    short = not reached <= TOL
    cells = [
        f"{run.ending} after {duration(theirs)}" if short else duration(theirs),
        f"{run.passes:,}",
        f"{reached:.1e}",
        duration(ours),
        f"{result.nfev:,}",
        f"{residual:.1e}",
        f"{gap:.1e}",
        ratio(theirs / ours, short),
    ]
    return cells, theirs / ours, short


def print_passes(times):
    rows = [
        [name, *map(duration, (scipy, one, every)), ratio(one / every), ratio(scipy / every)]
        for name, (scipy, one, every) in times.items()
    ]
    header = ["One pass", "SciPy", "1 thread", "All threads", "Gain from threads", "Speed-up"]
    print_table(header, rows)
    if names := [name for name in times if name not in TOO_SMALL_FOR_PASS_MEAN]:
        mean = geometric_mean(times[name][0] / times[name][2] for name in names)
        print(f"Geometric mean over {', '.join(names)}: {ratio(mean)}\n")


def print_solves(solves):
    header = ["Solve", "L-BFGS-B", "Passes", "Residual", "fastdual", "Passes", "Residual", "Gap"]
    print_table([*header, "Speed-up"], [[name, *solve[0]] for name, solve in solves.items()])
    if names := [name for name in solves if name not in problems.RANDOM]:
        mean = geometric_mean(solves[name][1] for name in names)
        short = any(solves[name][2] for name in names)
        print(f"Geometric mean over {', '.join(names)}: {ratio(mean, short)}\n")


def main(quick, limit=300.0, pairs=10, names=""):
    print_machine()
    passes, solves = {}, {}
    for name in problems.chosen(names, quick):
        problem = problems.load(name)
        y, forms = problem.solve().y, fastest_forms(problem)
        passes[name] = compare_pass(problem, y, forms, 0.1 if quick else 3.0)
        solves[name] = compare_solve(problem, forms, 1.0 if quick else limit, pairs)
    print_passes(passes)
    print_solves(solves)
