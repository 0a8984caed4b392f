"""The Maros-Meszaros problems with a diagonal Hessian, beside Clarabel at its defaults."""

import warnings

import numpy as np
import scipy.sparse as sp

import fastdual as fd
from bench import qp_set
from bench.report import duration, print_machine, print_table
from bench.timing import timed

LIMIT = 10.0
CURVES = [np.sqrt, np.square, np.exp, lambda t: np.sin(np.pi * t), lambda t: np.cos(4 * np.pi * t)]


def clarabel(program):
    import clarabel

    rows = sp.vstack([program.A, sp.eye_array(len(program.cost))], format="csr")
    lower, upper = np.r_[program.lower, program.bounds[0]], np.r_[program.upper, program.bounds[1]]
    equal = lower == upper
    tops, bottoms = ~equal & (upper < np.inf), ~equal & (lower > -np.inf)
    matrix = sp.csc_matrix(sp.vstack([rows[equal], rows[tops], -rows[bottoms]]))
    limits = np.r_[upper[equal], upper[tops], -lower[bottoms]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(limits) - equal.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, LIMIT
    hessian = sp.csc_matrix(sp.diags_array(program.weight))
    found = clarabel.DefaultSolver(hessian, program.cost, matrix, limits, cones, settings).solve()
    return str(found.status), np.array(found.x)


def fastdual(program):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.ConvergenceWarning)
        result = program.solve(tol=1e-9, time_limit=LIMIT)
    return str(result.status), result.x


def relatives(quick):
    """They have no published optima. The residual is checked here, and the gap by the solver."""
    cells, m = (20, 200) if quick else (200, 10_000)
    groups = {f"CONT-050 on {cells} by {cells}": [qp_set.boundary_control(cells)]}
    for order, rows in (1, m), (2, m), (3, m // 5), (3, m), (4, m // 5):
        groups[f"LISWET, order {order}, {rows:,} rows"] = [
            qp_set.chain(curve, order, rows) for curve in CURVES[: 1 if quick else None]
        ]
    for name, programs in groups.items():
        times = []
        for program in programs:
            seconds, (status, x) = timed(lambda program=program: fastdual(program))
            times += [seconds] * bool(status == "optimal" and program.residual(x) <= 1e-9)
        shown = map(duration, (np.median(times), max(times))) if times else ("", "")
        yield name, f"{len(times)} of {len(programs)}", *shown


def main(quick: bool):
    optima = qp_set.published_optima()
    for name in ["HS118"] if quick else ["HS118", "CONT-050", "BOYD1", "HUESTIS", "YAO"]:
        fastdual(qp_set.load(name))
    rows, reached = [], {fastdual: 0, clarabel: 0}
    for name in ["HS21", "HS118"] if quick else optima:
        program = qp_set.load(name)
        row = [name, "{} x {}".format(*program.A.shape)]
        for solver in reached:
            seconds, (status, x) = timed(lambda solver=solver, program=program: solver(program))
            error = abs(program.value(x) / optima[name] - 1)
            reached[solver] += error <= 1e-5 and seconds <= LIMIT
            row += [status, f"{error:.0e}", duration(seconds)]
        rows.append(row)
    print_machine("clarabel")
    print_table(["Problem", "Size", "fastdual", "Error", "Time", "Clarabel", "Error", "Time"], rows)
    print(f"Within 1e-5 of the optimum: fastdual {reached[fastdual]}, Clarabel {reached[clarabel]}")
    print_table(["Relatives", "Solved", "Median time", "Longest"], list(relatives(quick)))
