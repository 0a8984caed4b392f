"""Remark 12: "fgm" against the older "regularized", under the paper's stopping rules."""

import warnings

import numpy as np

import fastdual as fd
from bench import problems
from bench.claims._plots import panels
from bench.claims._simplex import nearest_multipliers, on_simplex
from bench.report import duration, print_table, ratio
from bench.timing import best_time

SECONDS = 30
SHARES = {"town": [0.1, 0.01], "random-small": [0.1], "village": [0.1, 0.01, 0.001]}


def race(problem, share):
    """Each method's (result, seconds), for g within that share of its optimum."""
    y = nearest_multipliers(problem)
    least = problem.value(problem.response(y))
    # An x that misses b by eps / R can be below the optimum by no more than eps.
    rule = {"eps": share * least, "eps_tilde": share * least / np.linalg.norm(y)}
    for kind in fd.methods.FGM, fd.methods.Regularized, fd.methods.Auto:
        problem.solve(kind(**rule), max_iter=300)
        seconds, result = best_time(
            lambda kind=kind: problem.solve(kind(**rule), max_iter=None, time_limit=SECONDS),
            budget=0.5,
        )
        if result.success:
            assert problem.miss(result.x) <= rule["eps_tilde"] * (1 + 1e-9)
            assert abs(problem.value(result.x) - least) <= rule["eps"]
        yield result, seconds


def cell(result, seconds):
    return f"{'' if result.success else '> '}{result.nfev:,} ({duration(seconds)})"


def main(quick):
    network = problems.chosen("", quick, ["barcelona"])[0]
    plan = {"village": [0.1]} if quick else {network: [0.1]} | SHARES
    rows, passes = [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.ConvergenceWarning)  # A run may reach its time limit.
        for name, shares in plan.items():
            problem = on_simplex(name)
            for share in shares:
                (new, new_time), (old, old_time), _ = runs = list(race(problem, share))
                gains = old.nfev / new.nfev, old_time / new_time
                *cells, auto = (cell(*run) for run in runs)
                rows.append(
                    [name, share, *cells, *(ratio(g, not old.success) for g in gains), auto]
                )
                passes.append([result.nfev for result, _ in runs])
    header = "Problem", "Accuracy", '"fgm"', '"regularized"', "Passes", "Time", '"auto"'
    print_table(header, rows)
    with panels("regularized", 1, quick) as (panel,):
        labels = [f"{name}, {share}" for name, share, *_ in rows]
        for method, counts in zip(
            ("fgm", "regularized", "auto"), np.transpose(passes), strict=True
        ):
            panel.semilogx(counts, labels, "o", label=method)
        panel.set(xlabel="passes", ylim=(len(labels) - 0.5, -3))
        panel.grid(axis="y", linewidth=0.3)
