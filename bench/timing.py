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
    times, end = [], time.perf_counter() + budget
    while not times or (len(times) < repeat and time.perf_counter() < end):
        seconds, value = timed(job)
        times.append(seconds)
    return min(times), value


def best_times(jobs, budget=2.0, rounds=3):
    """The least seconds of each short job. They take turns, so that noise falls on all alike."""
    share = budget / rounds / len(jobs)
    turns = [[best_time(job, 10_000, share)[0] for job in jobs] for _ in range(rounds)]
    return [min(times) for times in zip(*turns, strict=True)]
