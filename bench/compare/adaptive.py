"""The adaptive fast gradient method on the road networks, beside the default."""

from bench import problems
from bench.accuracy import require_solved
from bench.report import duration, print_machine, print_table
from bench.timing import best_time


def cell(problem, method):
    problems.load("town").solve(method=method)
    seconds, result = best_time(lambda: problem.solve(method=method), budget=1.0)
    require_solved(problem, result)
    return f"{result.nfev} ({duration(seconds)})"


def main(quick: bool, names: str = ""):
    print_machine()
    rows = []
    for name in ["village"] if quick else problems.chosen(names, quick, problems.NETWORKS):
        problem = problems.load(name)
        rows.append([name, cell(problem, "adaptive"), cell(problem, "auto")])
    print_table(["Problem", '`"adaptive"`', '`"auto"`'], rows)
