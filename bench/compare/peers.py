"""fastdual against SciPy, Clarabel, SCS, POT and AequilibraE, as tables and a plot.

Every answer to a sparse problem must pass the same check: a residual and a relative gap of 1e-6.
Clarabel and SCS are run at tighter and tighter tolerances until theirs does, and only that last
run is timed. A run is ended after --limit seconds. --plot is the picture to write.
The tables are those of the `gravity` comparison, on the last network.
"""

import importlib
import tempfile
from pathlib import Path

import numpy as np

from bench import conic, problems
from bench.accuracy import TOL, require_solved, residual_and_gap
from bench.compare import gravity
from bench.data import ROOT
from bench.outcomes import Outcome, draw, print_outcomes
from bench.processes import isolated
from bench.report import print_machine
from bench.scipy_dual import best_lbfgsb, fastest_forms
from bench.timing import best_time, timed

CONIC = {"Clarabel": conic.clarabel, "SCS": conic.scs}


def judged(problem, seconds, x, y, ending):
    error = np.max(residual_and_gap(problem, x, y))
    return Outcome(seconds, None if error <= TOL else f"{ending} at {error:.0e}")


def run_lbfgsb(problem, forms, scaled, limit):
    seconds, run = best_lbfgsb(problem, forms, scaled=scaled, gap=True, limit=limit)
    if run.ending == "timed out":
        return Outcome.late(limit)
    return judged(problem, seconds, run.x, run.y, "stalled")


def timed_conic(solver, problem, tol):
    importlib.import_module(solver.__name__)  # Before the clock starts.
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


def gravity_outcomes(name, betas):
    for peer in ("ot", "aequilibrae.distribution.cython.ipf_core"):
        importlib.import_module(peer)  # An import takes seconds, and is no part of a solve.
    cost, productions, attractions = problems.load_tables(name)
    origins, destinations = productions > 0, attractions > 0
    tables = cost[np.ix_(origins, destinations)], productions[origins], attractions[destinations]
    for beta in betas:
        (_, ours), *peers = gravity.compare(*tables, beta).items()
        cells = {"fastdual": ours, **{label.replace("`", ""): cell for label, cell in peers}}
        yield f"{name}, beta {beta}", {label: Outcome.read(cell) for label, cell in cells.items()}


def main(quick, limit=30.0, names="", plot="docs/peers.png"):
    print_machine("clarabel", "scs", "pot", "aequilibrae")
    chosen = problems.chosen(names or "village" * quick, quick)
    limit = min(limit, 1.0) if quick else limit
    network = [name for name in chosen if name not in problems.RANDOM][-1:]
    betas = (0.1,) if quick else (0.1, 0.5)
    panels = {"Sparse problems": {name: sparse_outcomes(name, limit) for name in chosen}}
    for name in network:
        panels["Gravity model"] = dict(gravity_outcomes(name, betas))
    for title, cases in panels.items():
        print_outcomes(title, cases)
    with tempfile.TemporaryDirectory() as scratch:
        draw(panels, Path(scratch, "peers.png") if quick else ROOT / plot)
