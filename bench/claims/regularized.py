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


def race(problem, share):
    """Each method's (result, seconds), for g within that share of its optimum."""
    y = nearest_multipliers(problem)
    least = problem.value(problem.response(y))
    # An x that misses b by eps / R can be below the optimum by no more than eps.
    rule = {"eps": share * least, "eps_tilde": share * least / np.linalg.norm(y)}
    for kind in fd.methods.FGM, fd.methods.Regularized, fd.methods.Auto:
        problem.solve(kind(**rule), max_iter=2)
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
    names = ["village"] if quick else problems.chosen("", quick, ["barcelona"])
    names = dict.fromkeys(names if quick else [*names[:1], "town", "village", "random-small"])
    shares, rows = [0.1] if quick else [0.1, 0.03, 0.01], []
    with panels("regularized", 1, quick) as (panel,), warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.ConvergenceWarning)  # A run may reach its time limit.
        for name in names:
            problem, gains = on_simplex(name), []
            for share in shares:
                (new, new_time), (old, old_time), auto = runs = list(race(problem, share))
                gain = old.nfev / new.nfev
                gains.append(gain if old.success else np.nan)
                ratios = [ratio(r, not old.success) for r in (gain, old_time / new_time)]
                cells = [cell(*run) for run in runs[:2]]
                rows.append([name, f"{share:g}", *cells, *ratios, cell(*auto)])
            panel.loglog(shares, gains, "o-", label=name)
        panel.set(
            xlabel="relative accuracy", ylabel='passes of "regularized" / "fgm"', ylim=(1, 1e3)
        )
        panel.set_xticks(shares, map(str, shares))
        panel.set_xticks([], minor=True)
        panel.invert_xaxis()
    header = "Problem", "Accuracy", '"fgm"', '"regularized"', "Passes", "Time", '"auto"'
    print_table(header, rows)
