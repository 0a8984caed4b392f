"""Projections on the polyhedra of Netlib's linear programs, under both objectives.

Every verdict is checked in NumPy, and each "infeasible" by HiGHS. A seed other than 0 draws the
points that are projected.
"""

import warnings

import numpy as np

import fastdual as fd
from bench import netlib
from bench.report import duration, print_machine, print_table
from bench.timing import timed

LIMIT = 10.0


def main(quick: bool, seed: int = 0):
    warnings.simplefilter("ignore", fd.ConvergenceWarning)
    for name in ["afiro"] if quick else ["afiro", "boeing1", "ganges"]:
        for entropy in False, True:
            netlib.load(name, entropy).solve()
    rows, times, right = [], [], 0
    for name in ["afiro", "agg"] if quick else netlib.names():
        cells = []
        for entropy in False, True:
            projection = netlib.load(name, entropy, seed)
            seconds, result = timed(lambda given=projection: given.solve(time_limit=LIMIT))
            confirmed = projection.confirms(result)
            right += confirmed
            times.append(seconds)
            cells += [f"{result.status}{'' if confirmed else ' (wrong)'}", duration(seconds)]
        rows.append([name, "{} x {}".format(*projection.A.shape), *cells])
    print_machine()
    print_table(["Problem", "Size", "Quadratic", "Time", "Entropy", "Time"], rows)
    print(f"{right} of {len(times)} verdicts are right.", end=" ")
    print(f"The median time is {duration(np.median(times))}, and the worst {duration(max(times))}.")
    if right < len(times):
        raise SystemExit(1)
