"""What `estimate_od` adds to `solve`, when `solve` is handed the finished matrix."""

import tracemalloc

import numpy as np
import scipy.sparse as sp

import fastdual as fd
from bench import problems
from bench.report import duration, print_machine, print_table
from bench.timing import timed


def as_tables(name):
    """A problem as `estimate_od` takes it, with a column for every pair of zones."""
    A, b, prior = problems.load(name)
    cost, productions, attractions = problems.load_tables(name)
    origins, destinations = np.flatnonzero(productions), np.flatnonzero(attractions)
    totals, zones = len(origins) + len(destinations), len(cost)
    # The first rows of A say which pair each column is.
    cells = np.r_[origins * zones, destinations] @ A[:totals]
    table, counted = np.zeros(zones**2), A[totals:]
    table[cells.astype(int)] = prior
    parts = counted.data, cells.astype(np.int32)[counted.indices], counted.indptr
    incidence = sp.csr_array(parts, shape=(counted.shape[0], zones**2))
    sides = {"productions": productions, "attractions": attractions}
    return (table.reshape(zones, zones), incidence, b[totals:]), sides


def peak_megabytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(quick, name="regional"):
    name = "town" if quick else name
    arguments, sides = as_tables(name)
    jobs = {
        "`solve`": problems.load(name).solve,
        "`estimate_od`": lambda: fd.estimate_od(*arguments, **sides),
    }
    runs = [{label: timed(job) for label, job in jobs.items()} for _ in range(4)]
    first, second = (result for _, result in runs[0].values())
    assert first.success and second.success and np.isclose(first.fun, second.fun, rtol=1e-5)
    rows = [
        [label, duration(min(run[label][0] for run in runs)), f"{peak_megabytes(job):,.0f} MB"]
        for label, job in jobs.items()
    ]
    print_machine()
    print_table([name, "Time", "Peak of arrays beyond the input"], rows)
