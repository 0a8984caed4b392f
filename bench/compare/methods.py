"""Every method by name alone, to the default tolerance: the table of docs/methods.md."""

import warnings

import fastdual as fd
from bench import problems
from bench.report import duration, print_machine, print_table
from bench.timing import best_time

NAMES = [
    "auto",
    "newton",
    "lbfgs",
    "cg",
    "adaptive",
    "fgm",
    "universal",
    "restarted",
    "strongly-convex",
    "regularized",
]


def cell(problem, method):
    problem.solve(method=method, max_iter=300, threads=1)  # long enough to compile the batches
    seconds, result = best_time(
        lambda: problem.solve(method=method, time_limit=10, threads=1), budget=0.2
    )
    return f"{'' if result.success else '> '}{result.nfev:,} ({duration(seconds)})"


def main(quick: bool):
    loaded = {name: problems.load(name) for name in (["village"] if quick else problems.SMALL)}
    print_machine()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.ConvergenceWarning)
        rows = [[f'`"{m}"`', *(cell(problem, m) for problem in loaded.values())] for m in NAMES]
    print_table(["Method", *loaded], rows)
