"""Timing on a machine that is not quite quiet."""

import time


def timed(job):
    """The seconds that one call takes, and what it returns."""
    began = time.perf_counter()
    value = job()
    return time.perf_counter() - began, value


def best_time(job, repeat=5, budget=2.0):
    """The least seconds of up to `repeat` calls, and what the last one returned.

    It stops repeating once `budget` seconds are spent. Compile first, by a call of your own.
    """
    times = []
    while not times or (len(times) < repeat and sum(times) < budget):
        seconds, value = timed(job)
        times.append(seconds)
    return min(times), value
