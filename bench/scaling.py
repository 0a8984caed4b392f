"""What the comparisons on two-way tables share: the check of a table, and Sinkhorn's iteration."""

import subprocess
import sys
import time
import warnings

import numpy as np
import ot

from bench.data import ROOT
from bench.report import duration, ratio
from bench.timing import best_time

TOL = 1e-6


def residual(x, rows, columns):
    """The worst margin's error, relative to its size."""
    sums, wanted = np.append(x.sum(axis=1), x.sum(axis=0)), np.append(rows, columns)
    return np.max(np.abs(sums - wanted) / np.maximum(sums, x.mean()))


def sinkhorn(cost, rows, columns, beta, seconds=20.0):
    """A plain NumPy loop: the table, and its rounds. The totals must be positive."""
    kernel, u, end = np.exp(-beta * cost), np.ones(len(rows)), time.perf_counter() + seconds
    sums, rounds = u @ kernel, 0
    while True:
        v = columns / sums
        u = rows / (kernel @ v)
        sums, rounds = u @ kernel, rounds + 1
        if not np.max(np.abs(columns / (sums * v) - 1)) > TOL or time.perf_counter() > end:
            kernel *= u[:, None]
            kernel *= v
            return kernel, rounds


def pot(cost, rows, columns, reg, rounds, method="sinkhorn"):
    """POT stops on a 2-norm. It is given just the rounds that reach TOL, which favours it."""
    return ot.sinkhorn(rows, columns, cost, reg, method, numItermax=rounds, stopThr=0, warn=False)


def entry(job, ours, table, rows, columns):
    """A peer's time, and its ratio to `ours`. A peer that reaches TOL must have found `table`."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        seconds, x = best_time(job)
        return judged(seconds, x, ours, table, rows, columns)


def judged(seconds, x, ours, table, rows, columns):
    missed = residual(x, rows, columns)
    if not np.isfinite(missed):
        return "fails"
    if missed > 1.01 * TOL:
        return f"> {duration(seconds)} ({ratio(seconds / ours, at_least=True)})"
    if np.abs(x - table).sum() > 1000 * TOL * table.sum():
        raise RuntimeError("a peer met the margins with another table")
    return f"{duration(seconds)} ({ratio(seconds / ours)})"


def own_time(job, rows, columns):
    """The seconds that `job` takes once compiled, and its table, which is checked."""
    job()
    seconds, result = best_time(job, repeat=7)
    if not (missed := residual(result.x, rows, columns)) <= TOL:
        raise RuntimeError(f"fastdual ended at a residual of {missed:.1e}")
    return seconds, result.x


def peak_bytes(script):
    """A new process's memory before the `measured()` of `script`, its peak, and what it prints."""
    tail = (
        "from bench.processes import resident\n"
        "before = resident('VmRSS')\nmeasured()\nprint(before, resident('VmHWM'))"
    )
    command = [sys.executable, "-c", f"{script}\n{tail}"]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, cwd=ROOT)
    *printed, before, after = map(float, done.stdout.split())
    return before, after, printed
