"""fastdual against SciPy, Clarabel, SCS, POT and AequilibraE, as tables and a plot.

Every answer to a sparse problem must pass the same check: a residual and a relative gap of 1e-6.
Clarabel and SCS are run at tighter and tighter tolerances until theirs does, and only that last
run is timed. A run is ended after --limit seconds. --plot is the picture to write.
"""

import importlib
import tempfile
from pathlib import Path

from bench import conic, problems
from bench.accuracy import TOL, require_solved, residual_and_gap
from bench.data import ROOT
from bench.outcomes import Outcome, draw, print_outcomes
from bench.processes import isolated
from bench.report import print_machine
from bench.scipy_dual import best_lbfgsb, fastest_forms
from bench.timing import best_time, timed

CONIC = {"Clarabel": conic.clarabel, "SCS": conic.scs}


def judged(problem, seconds, x, y, ending):
    error = max(residual_and_gap(problem, x, y), key=lambda e: e if e == e else float("inf"))
    return Outcome(seconds, None if error <= TOL else f"{ending} at {error:.0e}")


def run_lbfgsb(problem, forms, scaled, limit):
    seconds, run = best_lbfgsb(problem, forms, scaled=scaled, gap=True, limit=limit)
    if run.ending == "timed out":
        return Outcome.late(limit)
    return judged(problem, seconds, run.x, run.y, "stalled")


def timed_conic(solver, problem, tol):
    importlib.import_module(solver.__name__)
    return timed(lambda: solver(problem, tol))


def run_conic(solver, problem, limit):
    if not importlib.util.find_spec(solver.__name__):
        return Outcome(0.0, "not installed")
    for tol in (1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-12):
        try:
            seconds, (status, x, y) = isolated(timed_conic, solver, problem, tol, limit=limit)
        except TimeoutError:
            return Outcome.late(limit)
        except RuntimeError as error:
            return Outcome(0.0, f"failed: {str(error).partition(':')[0]}")
        outcome = judged(problem, seconds, x, y, f"failed: {status}")
        if not outcome.failure or status.lower() != "solved":
            break
    return outcome


def sparse_outcomes(name, limit):
    problem = problems.load(name)
    problem.solve()
    seconds, result = best_time(problem.solve, budget=5)
    require_solved(problem, result)
    forms = fastest_forms(problem)
    return {
        "fastdual": Outcome(seconds),
        "L-BFGS-B, rows scaled": run_lbfgsb(problem, forms, True, limit),
        "L-BFGS-B": run_lbfgsb(problem, forms, False, limit),
        **{label: run_conic(solver, problem, limit) for label, solver in CONIC.items()},
    }


def main(quick, limit=30.0, names="", plot="docs/peers.png"):
    print_machine("clarabel", "scs", "pot", "aequilibrae")
    chosen = problems.chosen(names or "village" * quick, quick)
    limit = min(limit, 1.0) if quick else limit
    panels = {"Sparse problems": {name: sparse_outcomes(name, limit) for name in chosen}}
    for title, cases in panels.items():
        print_outcomes(title, cases)
    with tempfile.TemporaryDirectory() as scratch:
        draw(panels, Path(scratch, "peers.png") if quick else ROOT / plot)
